"""Z, the columns of the random effects. Nothing else knows how it is stored.

A term gives row i the values zᵢ of its q columns, at the row's one level or shared among several by the weights of a
membership matrix. If the term's levels are related, Z includes their root L, so that its effects are independent.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from formulaic.utils.sparse import categorical_encode_series_to_sparse_csc_matrix
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.linalg.memory import memory_limit
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.z.few_values import FewValues
from rmixed.linalg.z.gram import Cross, EffectLayout, Gram, Pair, meetings

_PAIR_BYTES = 64


@dataclass(frozen=True, eq=False)
class TermColumns:
    """One term's (n, q) `values`, and its `membership`: each row's level, or a sparse (n, n_levels) CSR array.

    In new rows, the level −1 is one that the fit has not seen. With a membership matrix, `unseen` has each row's sum of
    squared weights on such levels. `feeds` has, for each column, the place of the linear predictor that it adds to. It
    is None if all add to the first.
    """

    values: Array
    membership: Any
    n_levels: int
    relation: LevelRelation | None = None
    unseen: Array | None = None
    feeds: Indices | None = None

    @property
    def has_one_level_a_row(self) -> bool:
        return isinstance(self.membership, np.ndarray)

    @property
    def pieces(self) -> tuple[TermColumns, ...]:
        """Terms whose Z add up to this one's. Within each, all of a row's columns are at the same levels."""
        return (self,)

    @property
    def masks(self) -> tuple[Any, ...]:
        """For each piece, which of the (q, ·) columns it has."""
        return (True,)

    @property
    def is_plain(self) -> bool:
        """Whether each row has one level, and the levels are independent."""
        return self.has_one_level_a_row and self.relation is None

    @property
    def magnitude(self) -> float:
        """The power of 16 that is nearest to the standard deviation that effects of variance 1 give a row's levels."""
        variance = 1.0 if self.relation is None else self.relation.unit
        if not self.has_one_level_a_row:
            variance *= float(self.membership.data @ self.membership.data) / max(len(self.values), 1)
        return 16.0 ** round(math.log(variance, 256)) if variance else 1.0

    def row_levels(self, purpose: str) -> Indices:
        """Each row's level, for a `purpose` that has no meaning with multiple membership, and is then refused."""
        if not self.has_one_level_a_row:
            raise OptionError(f"{purpose} needs one level a row, but a row of an mm() term belongs to several.")
        return self.membership

    def clusters(self, purpose: str) -> Indices:
        """As `row_levels`, for a purpose that also takes the levels to be independent."""
        if self.relation is not None:
            raise OptionError(
                f"{purpose} needs independent levels, but related= or a term over places makes this model's levels "
                "correlated."
            )
        return self.row_levels(purpose)

    @cached_property
    def indicators(self) -> Any:
        """The weight of each level in each row, as a sparse (n, n_levels) array."""
        if not self.has_one_level_a_row:
            return self.membership
        levels = pd.Categorical.from_codes(self.membership, pd.RangeIndex(self.n_levels))
        return sparse.csr_array(categorical_encode_series_to_sparse_csc_matrix(levels)[1])

    @property
    def unseen_share(self) -> Array:
        """What levels that the fit has not seen add to each row's variance, for effects of variance 1.

        Such a level is unrelated to the others, and as variable as they are on average.
        """
        if self.has_one_level_a_row:
            squares = (self.membership < 0).astype(float)
        else:
            squares = np.zeros(len(self.values)) if self.unseen is None else self.unseen
        return squares * self.relation.variances.mean() if self.relation and squares.any() else squares

    def feeding(self, place: int = 0) -> TermColumns:
        """With zeros in the columns that add to any other predictor than this one."""
        if self.feeds is None and not place:
            return self
        return replace(self, values=self.values * (self.feeds == place), feeds=None)

    def contribution(self, effects: Array, place: int = 0) -> Array:
        """What the levels' (n_levels, q) effects add to one predictor of each row. An unseen level adds nothing."""
        if self.feeds is not None or place:
            return self.feeding(place).contribution(effects)
        if not self.has_one_level_a_row:
            return np.einsum("nq,nq->n", self.values, self.membership @ effects)
        if len(effects) == 1:
            return self.values @ effects[0] * (self.membership >= 0)
        return np.einsum("nq,nq->n", self.values, effects.take(self.membership, axis=0)) * (self.membership >= 0)

    def draw_effects(self, factor: Array, rng: np.random.Generator) -> Array:
        """New (n_levels, q) effects, whose covariance within a level is factor · factorᵀ."""
        effects = rng.standard_normal((self.n_levels, factor.shape[1])) @ factor.T
        return effects if self.relation is None else self.relation.correlate(effects.T).T

    def with_values(self, values: Array) -> TermColumns:
        """Other columns at the same levels."""
        return TermColumns(values, self.membership, self.n_levels, self.relation, self.unseen, self.feeds)

    def at_unseen_levels(self) -> TermColumns:
        """The same rows, if none of their levels had been seen."""
        if self.has_one_level_a_row:
            return replace(self, membership=np.full(len(self.values), -1))
        unseen = (0.0 if self.unseen is None else self.unseen) + self.membership.power(2).sum(axis=1)
        return replace(self, membership=sparse.csr_array(self.membership.shape), unseen=unseen)

    def take(self, rows: Any) -> TermColumns:
        unseen = None if self.unseen is None else self.unseen[rows]
        return replace(self, values=self.values[rows], membership=self.membership[rows], unseen=unseen)

    def followed_by(self, other: TermColumns) -> TermColumns:
        """The rows of both, without what the other's have at unseen levels."""
        if self.has_one_level_a_row and other.has_one_level_a_row:
            membership = np.append(self.membership, other.membership.clip(0))
            values = other.values * (other.membership >= 0)[:, None]
        else:
            membership, values = sparse.csr_array(sparse.vstack([self.indicators, other.indicators])), other.values
        return TermColumns(np.vstack([self.values, values]), membership, self.n_levels, self.relation, None, self.feeds)

    def without_empty_levels(self) -> tuple[TermColumns, Any]:
        """The term, and a mask of the levels that it keeps. Related levels all stay, since they tell of the others."""
        if self.relation is not None:
            return self, np.ones(self.n_levels, bool)
        kept = np.bincount(self.indicators.indices, minlength=self.n_levels) > 0
        membership = (kept.cumsum() - 1)[self.membership] if self.has_one_level_a_row else self.membership[:, kept]
        return replace(self, membership=membership, n_levels=int(kept.sum())), kept

    def to_sparse(self) -> Any:
        """The (n, n_levels · q) matrix that multiplies the levels' effects, level by level as in lme4."""
        weights, width = self.indicators, self.values.shape[1]
        data = weights.data[:, None] * np.repeat(self.values, np.diff(weights.indptr), axis=0)
        parts = data.ravel(), (weights.indices[:, None] * width + np.arange(width)).ravel(), weights.indptr * width
        return sparse.csr_array(parts, shape=(len(self.values), self.n_levels * width))


class _Incidence(NamedTuple):
    """Each time that a row falls in one of `size` slots, which are levels or pairs of levels, and with what weight.

    `rows` and `weights` are None where each row falls once, with weight 1.
    """

    slots: Indices
    size: int
    rows: Indices | None = None
    weights: Any = None

    @property
    def is_one_slot(self) -> bool:
        """Whether all rows fall together, as those of smooths do. Sums are then plain matrix products."""
        return self.size == 1 and self.rows is None

    def sum(self, by_row: Array) -> Array:
        by_visit = by_row if self.rows is None else by_row[self.rows] * self.weights
        return np.bincount(self.slots, by_visit, self.size).astype(float, copy=False)

    def gather(self, by_slot: Array, n_rows: int) -> Array:
        """The adjoint of `sum`, along the last axis."""
        if self.is_one_slot:
            return np.broadcast_to(by_slot, (*by_slot.shape[:-1], n_rows))
        if self.rows is None:
            return by_slot.take(self.slots, axis=-1)
        matrix = sparse.coo_array((self.weights, (self.rows, self.slots)), shape=(n_rows, self.size))
        flat = by_slot.reshape(int(np.prod(by_slot.shape[:-1])), self.size)
        return (matrix @ flat.T).T.reshape(*by_slot.shape[:-1], n_rows)

    def products(self, left: Array, right: Array, symmetric: bool = False) -> Array:
        """The sums of leftₐ·rightᵦ, for (·, n) arrays."""
        if self.is_one_slot:
            return (left @ right.T)[..., None]
        sums, product = np.empty((len(left), len(right), self.size)), np.empty(right.shape[1])
        for a, x in enumerate(left):
            for b, y in enumerate(right):
                sums[a, b] = sums[b, a] if symmetric and b < a else self.sum(np.multiply(x, y, out=product))
        return sums

    def bilinear(self, left: Array, stack: Array, right: Array) -> Array:
        """leftᵢᵀ·stack·rightᵢ over each row's slots."""
        if self.is_one_slot:
            return np.einsum("an,an->n", left, stack[..., 0] @ right)
        total = np.zeros(left.shape[1])
        for x, row in zip(left, stack, strict=True):
            total += x * np.einsum("bn,bn->n", self.gather(row, len(x)), right)
        return total


class _Incidences(NamedTuple):
    """As an `_Incidence`, for terms of several pieces. Each part counts only for the columns of its two masks."""

    parts: list[tuple[Any, _Incidence, Any]]
    is_one_slot: bool = False

    def gather(self, by_slot: Array, n_rows: int) -> Any:
        return sum(own.gather(by_slot * right, n_rows) for _, own, right in self.parts)

    def products(self, left: Array, right: Array, symmetric: bool = False) -> Any:
        return sum(own.products(left * a, right * b) for a, own, b in self.parts)

    def bilinear(self, left: Array, stack: Array, right: Array) -> Any:
        return sum(own.bilinear(left * a, stack, right * b) for a, own, b in self.parts)


def _masked_pairs(left: TermColumns, right: TermColumns) -> Iterator[tuple[Any, TermColumns, TermColumns, Any]]:
    for (a, one), (b, other) in product(*(zip(own.masks, own.pieces, strict=True) for own in (left, right))):
        yield a, replace(one, membership=one.indicators), other, b


def _own_incidence(term: TermColumns, power: int) -> Any:
    if len(term.pieces) > 1 and power == 1:
        return _Incidences([(True, _own_incidence(own, 1), b) for own, b in zip(term.pieces, term.masks, strict=True)])
    if len(term.pieces) > 1:
        shared = [(a, one.indicators.multiply(other.indicators), b) for a, one, other, b in _masked_pairs(term, term)]
        return _Incidences(
            [(a, _own_incidence(TermColumns(term.values, own, term.n_levels), 1), b) for a, own, b in shared]
        )
    if term.has_one_level_a_row:
        return _Incidence(term.membership, term.n_levels)
    entries = term.membership.tocoo()
    return _Incidence(entries.col, term.n_levels, entries.row, entries.data**power)


def _joint_incidence(left: TermColumns, right: TermColumns, same: bool) -> tuple[Indices, Indices, Any]:
    """The pairs of levels that meet in some row. Within one term, the first of a pair is the lower."""
    levels = left.n_levels, right.n_levels
    if len(left.pieces) * len(right.pieces) > 1:
        found = [(a, *_joint_incidence(one, other, same), b) for a, one, other, b in _masked_pairs(left, right)]
        first, second = (np.concatenate([own[side] for own in found]) for side in (1, 2))
        first, second, slots = meetings(first, second, levels)
        each = zip(found, np.split(slots, np.cumsum([len(own[1]) for own in found])), strict=False)
        parts = [(a, own._replace(slots=at[own.slots], size=len(first)), b) for (a, _, _, own, b), at in each]
        return first, second, _Incidences(parts)
    if left.has_one_level_a_row and right.has_one_level_a_row:
        first, second, slots = meetings(left.membership, right.membership, levels)
        return first, second, _Incidence(slots, len(first))
    own, other = left.indicators.tocoo(), right.indicators
    partners = np.diff(other.indptr)[own.row]
    if (needed := _PAIR_BYTES * float(partners.sum())) > memory_limit():
        raise DataError(
            f"the rows belong to so many levels each that their pairs would take {needed / 2**30:,.1f} GiB of memory. "
            "Predict fewer rows at a time, or give a field neighbours = 20."
        )
    a = np.repeat(np.arange(own.nnz), partners)
    b = np.arange(len(a)) + np.repeat(other.indptr[own.row] + partners - partners.cumsum(), partners)
    if same:
        a, b = (entries[own.col[a] < other.indices[b]] for entries in (a, b))
    first, second, slots = meetings(own.col[a], other.indices[b], levels)
    return first, second, _Incidence(slots, len(first), own.row[a], own.data[a] * other.data[b])


@dataclass(eq=False)
class RandomDesign:
    """The terms side by side; there may be none. Its products are for rows whose levels have all been seen."""

    terms: tuple[TermColumns, ...]
    n_rows: int

    def __init__(self, terms: Iterable[TermColumns], n_rows: int) -> None:
        self.terms, self.n_rows = tuple(terms), n_rows
        shapes = [(term.values.shape[1], term.n_levels) for term in self.terms]
        self.layout = EffectLayout(shapes, [term.relation for term in self.terms])

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator[TermColumns]:
        return iter(self.terms)

    def __getitem__(self, term: int) -> TermColumns:
        return self.terms[term]

    def take(self, rows: Any) -> RandomDesign:
        """The rows that a slice, a mask or positions choose."""
        return RandomDesign([term.take(rows) for term in self], np.empty((self.n_rows, 0))[rows].shape[0])

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Self:
        """The same rows, with other relations for some terms. What is known of the rows' levels is shared."""
        other = copy.copy(self)
        vars(other).pop("parts", None)
        terms = [replace(term, relation=relations[t]) if t in relations else term for t, term in enumerate(self)]
        RandomDesign.__init__(other, terms, self.n_rows)
        return other

    def to_sparse(self) -> Any:
        """Each term's `to_sparse`, side by side."""
        return sparse.csr_array(sparse.hstack([sparse.csr_array((self.n_rows, 0)), *(t.to_sparse() for t in self)]))

    @cached_property
    def _own(self) -> list[tuple[Array, _Incidence, _Incidence]]:
        """Each term's (q, n) values, and its incidence with their weights and with the squares of those."""
        return [(term.values.T, _own_incidence(term, 1), _own_incidence(term, 2)) for term in self]

    @cached_property
    def _few(self) -> list[FewValues | None]:
        return [FewValues.of(t.values, t.membership, t.n_levels) if t.has_one_level_a_row else None for t in self]

    @cached_property
    def _joint(self) -> dict[Pair, tuple[Indices, Indices, _Incidence]]:
        pairs = combinations_with_replacement(range(len(self)), 2)
        return {
            (j, k): _joint_incidence(self[j], self[k], j == k)
            for j, k in pairs
            if j < k or not self[j].has_one_level_a_row
        }

    def gram(self, weights: Array | None = None) -> Gram:
        """ZᵀWZ. Its pattern does not depend on the weights."""
        if len(self) == 1 and (few := self._few[0]):
            return Gram((few.gram(weights),), {}, self.layout.relations)
        weighted = [values if weights is None else values * weights for values, _, _ in self._own]
        own = zip(self._few, weighted, self._own, strict=True)
        diagonal = tuple(
            [few.gram(weights) if few else sums.products(left, z, symmetric=True) for few, left, (z, _, sums) in own]
        )
        cross = {}
        for (j, k), (first, second, incidence) in self._joint.items():
            blocks = incidence.products(weighted[j], self._own[k][0])
            cross[j, k] = Cross(first, second, blocks, (self[j].n_levels, self[k].n_levels))
        return Gram(diagonal, cross, self.layout.relations)

    def project(self, columns: Any) -> Array:
        """ZᵀM, one row for each row of the dense or sparse (k, n) array Mᵀ."""
        if not self.terms:
            return np.zeros((columns.shape[0], 0))
        if sparse.issparse(columns):
            by_level = (columns @ self._matrix).toarray()
        elif len(columns) > 8 and not any(incidence.is_one_slot for _, incidence, _ in self._own):
            by_level = np.ascontiguousarray(columns @ self._matrix)
        else:
            own = zip(self._few, self._own, strict=True)
            tables = [few.project(columns) if few else sums.products(columns, z) for few, (z, sums, _) in own]
            by_level = EffectLayout.join(tables)
        return self.layout.adjoint(by_level)

    @cached_property
    def _matrix(self) -> Any:
        """Z without any root, with its columns as the layout has them."""
        whole, every = self.to_sparse(), np.arange(float(self.layout.total))
        places = np.concatenate([table.T.ravel() for table in self.layout.split(every)]).astype(np.intp)
        return sparse.csr_array((whole.data, places[whole.indices], whole.indptr), shape=whole.shape)

    def expand(self, effects: Array) -> Array:
        """Zb for a (..., total) array of effects."""
        total = np.zeros((*effects.shape[:-1], self.n_rows))
        for table, few, (z, incidence, _) in zip(self.layout.by_level(effects), self._few, self._own, strict=True):
            total += few.expand(table) if few else np.einsum("...an,an->...n", incidence.gather(table, self.n_rows), z)
        return total

    def quadratic_forms(self, matrix: Gram) -> Array:
        """zᵢᵀ·matrix·zᵢ for every row, for a covariance of the levels' effects with the pattern of `gram()`."""
        total = np.zeros(self.n_rows)
        for stack, few, (values, _, squared) in zip(matrix.diagonal, self._few, self._own, strict=True):
            total += few.quadratic_forms(stack) if few else squared.bilinear(values, stack, values)
        for (j, k), (_, _, incidence) in self._joint.items():
            total += 2 * incidence.bilinear(self._own[j][0], matrix.cross[j, k].values, self._own[k][0])
        return total
