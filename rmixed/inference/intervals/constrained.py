"""The deviance with one variance parameter held near a value.

The minimum of f + φ(g) is also the minimum of f among the points that share its value of g, since φ is constant on
them. So with φ(g) = λ(g − c) + κ(g − c)², every minimum is an exact point of g's profile, near c. The search needs no
constraint, and reaches singular covariances as it does in a fit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.inference.intervals.measures import Measure
from rmixed.linalg.factored import Factored
from rmixed.manifolds import Manifold
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue


@dataclass(frozen=True, kw_only=True)
class Held(Criterion):
    """`free` plus φ, for c = `target`, λ = `tilt` and κ = `stiffness`. A start has the extra blocks `rest`."""

    free: Criterion
    measure: Measure
    target: float
    tilt: float
    stiffness: float
    rest: Sequence[Any]

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return self.free.blocks

    @property
    def work(self) -> float:
        return self.free.work

    def start(self, factors: Sequence[Array]) -> HeldValue:
        return self.evaluate(self.covariances.space(factors, self.rest))

    def evaluate(self, space: ProductSpace) -> HeldValue:
        free = self.free if self.free.exact == self.exact else replace(self.free, exact=self.exact)
        return HeldValue(self, free.evaluate(space))


class HeldValue(CriterionValue):
    """`free` is the point without φ, and `reached` is g."""

    criterion: Held

    def __init__(self, criterion: Held, free: CriterionValue) -> None:
        self.criterion, self.covariances, self.space, self.roots = criterion, free.covariances, free.space, free.roots
        self.free = free
        self.reached, first, second = criterion.measure.at(free)
        gap = self.reached - criterion.target
        value = free.value + gap * (criterion.tilt + criterion.stiffness * gap)
        self.value = value if math.isfinite(value) else math.inf
        pull = criterion.tilt + 2 * criterion.stiffness * gap
        self._first, self._second = pull * first, pull * second + 2 * criterion.stiffness * first[:, None] * first

    @property
    def factored(self) -> Factored:
        return self.free.factored

    @property
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        return self.free.expected_and_observed

    @lazy
    def bases(self) -> list[Array]:
        return self.free.bases

    @lazy
    def slopes(self) -> Sequence[Array]:
        own = self.criterion.measure.slopes(self._first)
        return [slope + own.get(term, 0.0) for term, slope in enumerate(self.free.slopes)]

    @lazy
    def _jacobian(self) -> Array:
        return self.criterion.measure.jacobian(self.free)

    def compute_gradient(self) -> Array:
        return self.free.gradient + self._first @ self._jacobian

    def second_derivatives(self) -> Array:
        return self.free.second_derivatives() + self._jacobian.T @ self._second @ self._jacobian
