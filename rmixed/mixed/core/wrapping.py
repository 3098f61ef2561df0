"""A criterion around another, such as one with a prior. It is the inner one in all that it does not override.

So a wrapper states only what it changes, and what the inner model says of its limits and its accuracy still holds.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import Factored
from rmixed.linalg.relations import LevelRelation
from rmixed.manifolds import Manifold, TangentSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue, ScorePairs


class _Forwarding:
    """What only one model has, such as its likelihood or its modes, is looked up in the `inner` one."""

    inner: Any

    def __getattr__(self, name: str) -> Any:
        if name == "inner" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)


@dataclass(frozen=True, kw_only=True)
class Wrapper(_Forwarding, Criterion):
    """Its `covariances` and whether it is `exact` or `one_sided` hold for the inner criterion too.

    It is not `screened`, since the inner criterion's optima are not its own.
    """

    inner: Criterion

    def __post_init__(self) -> None:
        shared = {name: getattr(self, name) for name in ("exact", "one_sided", "covariances")}
        if any(getattr(self.inner, name) is not value for name, value in shared.items()):
            object.__setattr__(self, "inner", replace(self.inner, **shared))

    @classmethod
    def around(cls, inner: Criterion, **own: Any) -> Self:
        return cls(covariances=inner.covariances, exact=inner.exact, one_sided=inner.one_sided, inner=inner, **own)

    def _with_inner(self, inner: Criterion | None) -> Self | None:
        return None if inner is None else replace(self, inner=inner, exact=inner.exact)

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return self.inner.blocks

    @property
    def work(self) -> float:
        return self.inner.work

    @property
    def cheap_curvature(self) -> bool:
        return self.inner.cheap_curvature

    @property
    def provisional(self) -> bool:
        return self.inner.provisional

    def guess(self) -> list[Array] | None:
        return self.inner.guess()

    def unprofiled(self) -> Self | None:
        return self._with_inner(self.inner.unprofiled())

    def with_higher_accuracy(self, point: WrappedValue) -> Self | None:
        return self._with_inner(self.inner.with_higher_accuracy(point.inner))

    def with_probes(self, count: int) -> Self | None:
        return self._with_inner(self.inner.with_probes(count))

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Self:
        return replace(self, inner=self.inner.with_relations(relations))

    def has_other_optima(self, point: WrappedValue) -> Any:
        return self.inner.has_other_optima(point.inner)

    def random_block_start(self, rng: np.random.Generator) -> Mapping[str, TangentSpace | None]:
        return self.inner.random_block_start(rng)

    def confirms(self, challenger: WrappedValue, holder: WrappedValue) -> bool:
        return self.inner.confirms(challenger.inner, holder.inner)


class WrappedValue(_Forwarding, CriterionValue):
    """A wrapper's value. Its `space` may have further blocks after those of the `inner` value."""

    def __init__(self, criterion: Wrapper, inner: CriterionValue, space: ProductSpace | None = None) -> None:
        self.criterion, self.inner, self.value = criterion, inner, inner.value
        self.space, self.covariances, self.roots = space or inner.space, inner.covariances, inner.roots

    @property
    def factored(self) -> Factored:
        return self.inner.factored

    @property
    def error(self) -> float:
        return self.inner.error

    @property
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        return self.inner.expected_and_observed

    @property
    def bases(self) -> list[Array]:
        return self.inner.bases

    @property
    def slopes(self) -> Sequence[Array]:
        return self.inner.slopes

    @property
    def extra_slopes(self) -> Sequence[Array]:
        return self.inner.extra_slopes

    @property
    def score_pairs(self) -> ScorePairs:
        return self.inner.score_pairs

    def average_information(self, changes: Callable[[Array], Array]) -> Array | None:
        return self.inner.average_information(changes)

    def second_derivatives(self) -> Array:
        return self.inner.second_derivatives()

    def coefficient_shifts(self, steps: Array) -> Array:
        return self.inner.coefficient_shifts(steps[:, : self.inner.space.size])

    @property
    def has_lost_digits(self) -> Any:
        return self.inner.has_lost_digits

    @property
    def boundaries(self) -> tuple[str, ...]:
        return self.inner.boundaries

    def check_bounded(self) -> None:
        self.inner.check_bounded()
