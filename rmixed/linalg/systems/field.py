"""One field and no other random term. The places' mean responses z have the covariance V = ψA + K⁻¹.

K = ZᵀZ is diagonal. Then logdet H = logdet V + logdet K, the scores are V⁻¹z, and the effects are z − K⁻¹V⁻¹z. So
only V is factored, whole or by Vecchia's approximation, which suits V better than it does A and needs no solver.

Here a vector of effects holds the places' own effects, and not independent ones. G = ψA is therefore no multiple of
I, and `spread` is A.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rmixed._typing import Array
from rmixed.linalg.factored import MOST_EFFECTS_CHEAP, Factored, RelativeFactor, System
from rmixed.linalg.fields.field import FieldRelation
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.solvers.interface import not_definite
from rmixed.linalg.systems.sparse import SparseSystem
from rmixed.linalg.threads import threaded_blas
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.random_design import RandomDesign

_STEP = 1e-6


def lone_field(random: RandomDesign, solver: str) -> FieldRelation | None:
    """The relation, if a `FieldSystem` serves the design. A series has a quicker system, in which A⁻¹ is banded."""
    if len(random) != 1 or solver not in ("auto", "exact") or not isinstance(own := random[0].relation, FieldRelation):
        return None
    if own.kernel.is_series or not random[0].has_one_level_a_row:
        return None
    return own if np.bincount(random[0].membership, minlength=random[0].n_levels).all() else None


class FieldSystem(System):
    """The `gram` has no relation."""

    batched = False

    def __init__(self, gram: Gram, relation: FieldRelation) -> None:
        self.gram, self.relation, self.counts = gram, relation, gram.diagonal[0][0, 0]
        places, neighbours = len(self.counts), relation.kernel.neighbours
        self.name = "vecchia" if neighbours else "dense"
        self.work = places * (neighbours**2 * (neighbours + 100.0) if neighbours else places * (places + 300.0))
        self.cheap_curvature = places <= MOST_EFFECTS_CHEAP

    @property
    def relations(self) -> tuple[LevelRelation, ...]:
        return (self.relation,)

    def factor(self, roots: Sequence[RelativeFactor]) -> _FactoredField:
        return (_Vecchia if self.relation.kernel.neighbours else _Whole)(self, roots)

    def reweighted(self, gram: Gram) -> FieldSystem:
        return FieldSystem(gram, self.relation)


class _FactoredField(Factored):
    """The parameters are ψ, which is `scale`, and then the relation's coordinates. `slopes` are those of logdet V."""

    system: FieldSystem
    slopes: Array

    def __init__(self, system: FieldSystem, roots: Sequence[RelativeFactor]) -> None:
        self.system, self.roots, self.layout = system, roots, system.gram.layout
        self.scale = float(roots[0].factor[0, 0]) ** 2
        self.logdet = np.asarray(self._factor() + np.log(system.counts).sum())

    @abstractmethod
    def _factor(self) -> float:
        """Factor V, and return its log-determinant."""

    @abstractmethod
    def _inverse(self, vectors: Array) -> Array:
        """V⁻¹ times each row."""

    @abstractmethod
    def _changes(self, scores: Array, along: slice) -> Array:
        """V̇ times each row, with a first axis for the chosen parameters."""

    @abstractmethod
    def _trace_slope(self) -> float:
        """−tr(V⁻¹AV⁻¹A), the second derivative of logdet V by ψ."""

    def solve(self, projections: Array) -> tuple[Array, Array]:
        counts = self.system.counts
        scores = self._inverse(projections / counts)
        is_faint = self.scale * counts.sum() < 1e-6  # the difference would be all rounding
        return self.scale * self.spread(scores) if is_faint else (projections - scores) / counts, scores

    def traces(self) -> list[Array]:
        return [self.slopes[:1, None]]

    def relation_traces(self, factor: int) -> Array:
        return self.slopes[1:]

    def spread(self, scores: Array) -> Array:
        return self._changes(scores, slice(1))[0]

    def relation_changes(self, factor: int, root: Array, scores: Array) -> Array:
        return self._changes(scores, slice(1, None))

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        return (self._trace_slope() + 2 * self.quadratic(self.spread(scores)).trace()) * np.outer(bases[0], bases[0])

    def covariance(self) -> Gram:
        """From the system of the independent effects, in which nothing cancels."""
        gram = replace(self.system.gram, relations=self.system.relations)
        return SparseSystem(gram, "auto").factor(self.roots).covariance()


class _Whole(_FactoredField):
    def _factor(self) -> float:
        relation = self.system.relation
        matrix, slopes = relation.kernel.whole(relation.values)
        self._matrices, self._units = [matrix, *slopes], np.append(1.0, self.scale * relation.by_coordinate)
        whole = self.scale * matrix
        whole[np.diag_indices(len(whole))] += 1 / self.system.counts
        with threaded_blas(self.system.work / 3):
            self._lower, info = lapack.dpotrf(whole.T, lower=1, overwrite_a=1)
        if info:
            raise not_definite()
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def _inverse(self, vectors: Array) -> Array:
        return lapack.dpotrs(self._lower, vectors.T, lower=1)[0].T if vectors.size else vectors

    def _changes(self, scores: Array, along: slice) -> Array:
        pairs = zip(self._units[along], self._matrices[along], strict=True)
        return np.array([unit * (scores @ matrix) for unit, matrix in pairs])

    def _trace_slope(self) -> float:
        with threaded_blas(2 * self.system.work):
            solved = self._inverse(self._matrices[0])
        return -float(np.einsum("ab,ba->", solved, solved))

    @cached_property
    def slopes(self) -> Array:  # type: ignore[override]
        with threaded_blas(self.system.work / 2):
            half = lapack.dpotri(self._lower, lower=1)[0].T
        return self._units * [2 * np.vdot(half, own) - half.diagonal() @ own.diagonal() for own in self._matrices]


class _Vecchia(_FactoredField):
    """V⁻¹ = TᵀT, so that V̇ = −T⁻¹ṪV − VṪᵀT⁻ᵀ."""

    def _factor(self) -> float:
        relation, field = self.system.relation, self.system.relation.kernel
        values, variances = relation.values, self.scale * (1 + field.jitter) + 1 / self.system.counts
        self._sets = sets = field.conditioning
        rows = sets.rows(lambda apart: field.shape.of_distances(values, apart), self.scale, variances)
        rows[2:] *= relation.by_coordinate[:, None, None]
        places = sets.sets.clip(0).ravel(), np.arange(0, sets.sets.size + 1, sets.sets.shape[1])
        self._root, *self._moves = (sparse.csr_array((own.ravel(), *places), (len(own),) * 2) for own in rows)
        self._rows, self.slopes = rows[0], -2 * (rows[1:, :, 0] / rows[0, :, 0]).sum(1)
        return -2 * float(np.log(rows[0, :, 0]).sum())

    def _trace_slope(self) -> float:
        step = _STEP * (self.scale + 1 / self.system.counts.sum())
        larger = self.system.factor([RelativeFactor.of(np.sqrt([[self.scale + step]]))])
        return float(larger.slopes[0] - self.slopes[0]) / step

    def _solved(self, vectors: Array, transposed: bool = False) -> Array:
        return self._sets.solved(self._rows, vectors, transposed)

    def _inverse(self, vectors: Array) -> Array:
        return (self._root.T @ (self._root @ vectors.T)).T

    def _changes(self, scores: Array, along: slice) -> Array:
        means = self._solved(white := self._solved(scores, True))
        parts = [(move @ means.T).T + self._solved((move.T @ white.T).T, True) for move in self._moves[along]]
        return -self._solved(np.array(parts))
