"""Any positive semidefinite matrix: the term `(x | g)`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.triangles import independent_columns, triangle
from rmixed.manifolds import SPD
from rmixed.manifolds.spd_spaces import BuresSpace, SPDSpace
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure


class Unstructured(Structure):
    def whitener(self, root: Array) -> Array:
        # Only what rounding hides is dropped: a slope on a timestamp is far from its origin, yet well defined.
        return independent_columns(root, 1e-11 * np.sqrt((root * root).sum(0))).transform

    def count(self, columns: int) -> int:
        return columns * (columns + 1) // 2

    def theta(self, factor: Array) -> Array:
        upper = np.zeros((len(factor), len(factor)))
        upper[: factor.shape[1]] = triangle(factor.T)
        upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
        return upper[np.triu_indices(len(factor))] + 0.0

    def from_theta(self, theta: Array, columns: int) -> Array:
        upper = np.zeros((columns, columns))
        upper[np.triu_indices(columns)] = theta
        return upper.T

    @cached_property
    def manifold(self) -> SPD:
        return SPD(self.order, self.metric)

    def nearest(self, factor: Array) -> SPDSpace:
        return self.manifold.from_factor(factor)

    def root(self, space: SPDSpace) -> RelativeFactor:
        return (
            RelativeFactor(space.axes, space.singular_values)
            if isinstance(space, BuresSpace)
            else RelativeFactor.of(space.factor)
        )

    def basis(self, space: SPDSpace) -> Array:
        return space.basis

    def curvature(self, space: SPDSpace, slope: Array) -> Array:
        return space.curvature(slope)

    def on_boundary(self, space: SPDSpace) -> SPDSpace | None:
        root = self.root(space)
        if root.scales.min() >= SINGULAR_SCALE:
            return None
        return self.nearest(root.axes * np.where(root.scales < SINGULAR_SCALE, 0.0, root.scales)[..., None, :])
