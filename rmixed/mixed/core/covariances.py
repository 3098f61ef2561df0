"""The random terms' covariances as one point on a product manifold.

Terms that share a grouping factor are merged into one factor with a block-diagonal Ψ, and factors are ordered by
their number of effects, most first. Lists "by term" follow that order here; `order` gives each one's place in the
schema. A point's parts are the terms, and then the criterion's extra blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.formula.design import Schema
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.systems.rotated import rotated
from rmixed.linalg.triangles import triangle
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.structures import structure_of
from rmixed.mixed.core.structures.unstructured import Unstructured

Item = TypeVar("Item")

# Below this a whitened variance is only the floor that a `RelativeFactor` puts under its zeros.
_ZERO_VARIANCE = 1e-36


def terms_by_group(schema: Schema) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for i, term in enumerate(schema.terms):
        groups.setdefault(term.group, []).append(i)
    return groups


class Covariances:
    """`members` lists each factor's terms; `places` gives each term's factor and its columns there."""

    def __init__(self, schema: Schema, whiteners: Sequence[Array], metric: str = "bures") -> None:
        self._schema, self._whiteners, self.metric = schema, whiteners, metric
        effects = [len(term.levels) * whitener.shape[1] for term, whitener in zip(schema.terms, whiteners, strict=True)]
        factors = sorted(terms_by_group(schema).values(), key=lambda members: -sum(effects[i] for i in members))
        self.order = [i for members in factors for i in members]
        self.terms = [schema.terms[i] for i in self.order]
        self.whiteners = [whiteners[i] for i in self.order]
        self.structures = [
            structure_of(term).whitened(whitener.shape[1], metric)
            for term, whitener in zip(self.terms, self.whiteners, strict=True)
        ]
        self.members = [[self.order.index(i) for i in members] for members in factors]
        self.places: list[tuple[int, slice]] = []
        for factor, members in enumerate(self.members):
            start = 0
            for t in members:
                self.places.append((factor, slice(start, start := start + self.structures[t].order)))

    @property
    def unstructured(self) -> bool:
        """Whether each factor's Ψ is free to be any positive semidefinite matrix."""
        return len(self.members) == len(self.terms) and all(isinstance(s, Unstructured) for s in self.structures)

    @property
    def correlation_patterns(self) -> int:
        """The number of terms with a pattern of correlation, whose ρ often has more than one optimum."""
        return sum(structure.has_pattern for structure in self.structures)

    def in_metric(self, metric: str) -> Covariances:
        return self if metric == self.metric else Covariances(self._schema, self._whiteners, metric)

    def in_schema_order(self, by_term: Sequence[Item]) -> tuple[Item, ...]:
        return tuple([by_term[self.order.index(i)] for i in range(len(self.order))])

    def columns(self, random: RandomDesign, values: Sequence[Array], weights: Array | None = None) -> RandomDesign:
        """Whitened Z by factor, from each term's levels and its (q, n) values in the schema's order.

        `weights` are those that its cross-products will be taken with.
        """
        merged = []
        for members in self.members:
            together = np.empty((self.places[members[-1]][1].stop, random.n_rows))
            for t in members:
                np.dot(self.whiteners[t].T, values[self.order[t]], out=together[self.places[t][1]])
            merged.append(random[self.order[members[0]]].with_values(together.T))
        return rotated(RandomDesign(merged, random.n_rows), weights)

    def whiten(self, factors: Sequence[Array]) -> list[Array]:
        """Square whitened factors by term, from factors in the user's columns and the schema's order."""
        whitened = []
        for i, whitener in zip(self.order, self.whiteners, strict=True):
            scales = np.abs(whitener).max(axis=1, keepdims=True)
            scales[scales == 0] = 1.0
            factor = np.linalg.lstsq(whitener / scales, factors[i] / scales, rcond=1e-15)[0]
            wide = np.hstack([factor, np.zeros((len(factor), len(factor)))])
            whitened.append(triangle(wide.T).T)
        return whitened

    def space(self, factors: Sequence[Array], extra: Sequence[Any] = ()) -> ProductSpace:
        """The point nearest to these whitened factors, with a criterion's extra blocks after them."""
        return ProductSpace([*(s.nearest(factor) for s, factor in zip(self.structures, factors, strict=True)), *extra])

    def roots(self, space: ProductSpace) -> list[RelativeFactor]:
        """Λ by term."""
        return [structure.root(part) for structure, part in zip(self.structures, space.parts, strict=False)]

    def bases(self, space: ProductSpace) -> list[Array]:
        """The change of Ψ along each coordinate, by term."""
        return [structure.basis(part) for structure, part in zip(self.structures, space.parts, strict=False)]

    def merged_roots(self, roots: Sequence[RelativeFactor]) -> Sequence[RelativeFactor]:
        """From terms to factors."""
        if len(self.members) == len(roots):
            return roots
        return [RelativeFactor.block_diagonal([roots[t] for t in members]) for members in self.members]

    def merged_bases(self, bases: Sequence[Array]) -> Sequence[Array]:
        """From terms to factors."""
        if len(self.members) == len(bases):
            return bases
        merged = []
        for members in self.members:
            order, padded = self.places[members[-1]][1].stop, []
            for t in members:
                padded.append(np.zeros((*bases[t].shape[:-2], order, order)))
                padded[-1][..., self.places[t][1], self.places[t][1]] = bases[t]
            merged.append(np.concatenate(padded, axis=-3))
        return merged

    def by_term(self, matrices: Sequence[Array]) -> Sequence[Array]:
        """From factors to terms: the diagonal blocks of (..., q, q) matrices."""
        if len(self.members) == len(self.places):
            return matrices
        return [matrices[factor][..., at, at] for factor, at in self.places]

    def modes(self, tables: Sequence[Array]) -> tuple[Array, ...]:
        """From each factor's whitened (..., q, m) effects to each term's (..., m, q), in the schema's order."""
        pairs = zip(self.places, self.whiteners, strict=True)
        return self.in_schema_order([(w @ tables[factor][..., at, :]).swapaxes(-1, -2) for (factor, at), w in pairs])

    def variances(self, stacks: Sequence[Array], scale: float = 1.0) -> dict[str, Array]:
        """From each factor's whitened (q, q, m) relative covariances to (m, q, q) ones in the user's columns."""
        by_group = {}
        for members, stack in zip(self.members, stacks, strict=True):
            whitener = scale * block_diag(*(self.whiteners[t] for t in members))
            stack = np.where(np.abs(stack) < _ZERO_VARIANCE, 0.0, stack)
            by_group[self.terms[members[0]].group] = whitener @ stack.transpose(2, 0, 1) @ whitener.T
        return {group: by_group[group] for group in terms_by_group(self._schema)}
