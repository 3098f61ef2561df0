"""Any criterion, with the parameters θ of the relations between levels as further blocks, after its own.

At each θ the inner criterion is that of a model with known relations. A factor's effects have the covariance A(θ) ⊗ Ψ,
so along a coordinate of θ the independent effects' covariance changes by Ġ = D ⊗ Ψ. With the inner value's
`score_pairs` l and r,

    ∂f/∂θ = tr(WĠ) − Σᵢ lᵢᵀĠrᵢ

The second derivatives that involve θ are differences of these slopes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design, Schema
from rmixed.linalg.kernel_relations import KernelRelation
from rmixed.linalg.relations import LevelRelation
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.estimate import BlockEstimate
from rmixed.mixed.core.wrapping import WrappedValue, Wrapper

# A relation's block, in a criterion and in an estimate, is named by this and its grouping factor.
_BLOCK = "relation|"


def with_kernels(criterion: Criterion, relations: Sequence[LevelRelation | None]) -> Criterion:
    """For the factors' relations; the criterion itself if none of them has parameters."""
    free = {j: relation for j, relation in enumerate(relations) if isinstance(relation, KernelRelation)}
    return Related.around(criterion, relations=free) if free else criterion


def _group(covariances: Covariances, factor: int) -> str:
    return covariances.terms[covariances.members[factor][0]].group


def evaluate_with_kernels(criterion: Criterion, relations: Sequence[LevelRelation | None], space: ProductSpace) -> Any:
    """At a point of the criterion's own, and at the relations' own values."""
    return with_kernels(criterion, relations).evaluate(ProductSpace([*space.parts, *relation_parts(relations)]))


def relations_at(point: CriterionValue) -> Mapping[int, KernelRelation]:
    """By factor, those that have parameters."""
    return point.relations if isinstance(point, RelatedValue) else {}


def relation_blocks(point: CriterionValue) -> dict[str, BlockEstimate]:
    """What an estimate keeps of the relations' parameters at a point."""
    found = {}
    for j, relation in relations_at(point).items():
        group, kernel = _group(point.covariances, j), relation.kernel
        names = tuple(f"{name}|{group}" for name in kernel.names)
        found[_BLOCK + group] = BlockEstimate(relation.values, names, tuple(range(len(names))))
    return found


def relation_limits(schema: Schema) -> dict[str, list[tuple[float, float]]]:
    """By block, those of each parameter."""
    return {_BLOCK + group: r.kernel.limits for group, r in schema.relations.items() if isinstance(r, KernelRelation)}


def n_relation_parameters(schema: Schema) -> int:
    return sum(map(len, relation_limits(schema).values()))


def relation_parts(relations: Sequence[LevelRelation | None]) -> list[EuclideanSpace]:
    """The last parts of a point of the criterion `with_kernels`, at the relations' own values."""
    return [EuclideanSpace(relation.coordinates) for relation in relations if isinstance(relation, KernelRelation)]


def with_estimated_relations(design: Design, blocks: Mapping[str, BlockEstimate]) -> Design:
    """The design whose relations are at an estimate's values, so that all that follows can take them as known."""
    groups = {name.removeprefix(_BLOCK): block.values for name, block in blocks.items() if name.startswith(_BLOCK)}
    if not groups:
        return design
    given, moved = design.schema.relations, {}
    for group, values in groups.items():
        relation = given.get(group)
        if not isinstance(relation, KernelRelation) or len(values) != len(relation.coordinates):
            raise DataError(f"the estimate has parameters for a relation of {group}'s levels that the model lacks.")
        if (fitted := relation.at(relation.kernel.coordinates(values))) is not relation:
            moved[group] = fitted
    return design.with_relations(moved) if moved else design


@dataclass(frozen=True, kw_only=True)
class Related(Wrapper):
    """`relations` are by factor, and at the values that a run starts from."""

    relations: Mapping[int, KernelRelation]

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        own = {_BLOCK + _group(self.covariances, j): Euclidean(len(r.coordinates)) for j, r in self.relations.items()}
        return {**self.inner.blocks, **own}

    @property
    def work(self) -> float:
        return self.inner.work * (1 + 2 * sum(len(relation.coordinates) for relation in self.relations.values()))

    def start(self, factors: Sequence[Array]) -> RelatedValue:
        inner = self.inner.with_relations(self.relations).start(factors)
        own = relation_parts(list(self.relations.values()))
        return RelatedValue(self, inner, ProductSpace([*inner.space.parts, *own]), self.relations)

    def evaluate(self, space: ProductSpace) -> CriterionValue:
        count = len(space.parts) - len(self.relations)
        try:
            pairs = zip(self.relations.items(), space.parts[count:], strict=True)
            relations = {j: relation.at(part.point) for (j, relation), part in pairs}
            inner = self.inner.with_relations(relations).evaluate(ProductSpace(space.parts[:count]))
        except np.linalg.LinAlgError:
            return _Undefined(self, space)
        return RelatedValue(self, inner, space, relations)

    def unprofiled(self) -> None:
        return None

    def has_other_optima(self, point: WrappedValue) -> bool:
        """A short range competes with the residuals, and a long one with the fixed effects."""
        return True


class RelatedValue(WrappedValue):
    """`relations` are by factor, at this point."""

    criterion: Related

    def __init__(
        self, criterion: Related, inner: CriterionValue, space: ProductSpace, relations: Mapping[int, KernelRelation]
    ) -> None:
        super().__init__(criterion, inner, space)
        self.relations = relations

    def relation_moments(self, left: Array, right: Array) -> list[Array]:
        """For each relation, lᵢᵀĠrⱼ along each of its coordinates, for two sets of rows of scores."""
        return [left @ changed.swapaxes(1, 2) for changed in self._changes(right)]

    def _changes(self, scores: Array) -> list[Array]:
        roots = self.covariances.merged_roots(self.roots)
        return [self.factored.relation_changes(j, roots[j].factor, scores) for j in self.relations]

    @lazy
    def extra_slopes(self) -> Sequence[Array]:
        factored, left, right = self.score_pairs
        pairs = zip(self.relations, self.relation_moments(left, right), strict=True)
        return [*self.inner.extra_slopes, *(factored.relation_traces(j) - own.trace(0, 1, 2) for j, own in pairs)]

    def second_derivatives(self) -> Array:
        if (quick := self.inner.average_information(lambda scores: np.vstack(self._changes(scores)))) is not None:
            return quick
        known, size = self.inner.space.size, self.space.size
        second = np.pad(self.inner.second_derivatives(), (0, size - known))
        second[known:] = rows = self.differenced(range(known, size))
        second[:, known:] = rows.T
        return second

    @property
    def boundaries(self) -> tuple[str, ...]:
        return (*self.inner.boundaries, *self._at_limits())

    def _at_limits(self) -> Iterator[str]:
        for j, relation in self.relations.items():
            # Without any variance a relation has no effect, and the term is reported as singular.
            if any(self.roots[t].scales.any() for t in self.covariances.members[j]):
                yield from (f"{name}|{_group(self.covariances, j)} is at its limit" for name in relation.at_limit)


class _Undefined(CriterionValue):
    """A point at which some kernel gives no covariance. Its value is infinite, so nothing more is asked of it."""

    def _lacking(self) -> Any:
        raise np.linalg.LinAlgError("a relation between levels has no covariance at this point")

    second_derivatives = _lacking
    expected_and_observed = factored = property(_lacking)
