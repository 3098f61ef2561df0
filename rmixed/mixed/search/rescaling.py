"""A criterion in coordinates that suit variances of very different sizes.

In the Bures-Wasserstein metric the curvature along a standard deviation s falls as 1/s². Beside an s of 1 or 0, an s of
1e6 then looks flat, and one radius cannot serve both. So a coordinate that moves Ψ by a large ξ is measured in units of
1/‖(I + Ψ)^(−1/2) ξ (I + Ψ)^(−1/2)‖: relatively, as the affine-invariant metric does. Small ones stay as they are, and
the boundary stays a finite step away.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import Manifold
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.optimize import Evaluation


def units(point: CriterionValue) -> Array:
    """The natural length of each coordinate."""
    lengths = np.ones(point.space.size)
    for root, basis, at in zip(point.roots, point.bases, point.space.slices, strict=False):
        whitener = root.axes / np.hypot(1.0, root.scales)
        large = np.linalg.norm(basis, axis=(-2, -1)) > 1
        lengths[at][large] = 1 / np.linalg.norm(whitener.T @ basis[large] @ whitener, axis=(-2, -1))
    return lengths


@dataclass(frozen=True)
class _Space:
    """What a trust region asks of a tangent space."""

    inner: ProductSpace
    units: Array

    @property
    def size(self) -> int:
        return self.inner.size

    def retract(self, v: Array) -> ProductSpace:
        return self.inner.retract(self.units * v)

    def velocity(self, v: Array, to: _Space) -> Array:
        return self.inner.velocity(self.units * v, to.inner) / to.units


class RescaledPoint(Evaluation):
    def __init__(self, point: CriterionValue) -> None:
        self.point, self.value = point, point.value

    @property
    def error(self) -> float:
        return self.point.error

    @lazy
    def space(self) -> Any:
        return _Space(self.point.space, units(self.point))

    def compute_gradient(self) -> Array:
        return self.space.units * self.point.gradient

    def hessian_matrix(self) -> Array:
        return self.point.kept_hessian_matrix * np.outer(self.space.units, self.space.units)


@dataclass(frozen=True)
class Rescaled:
    criterion: Criterion

    @property
    def manifold(self) -> Manifold:
        return self.criterion.manifold

    def evaluate(self, space: ProductSpace) -> RescaledPoint:
        return RescaledPoint(self.criterion.evaluate(space))
