"""Splines in one variable (Wood, sections 5.3.1 to 5.3.3). Beyond its knots, each goes on as a line, or repeats.

A cubic spline with the values β at its knots has the second derivatives δ = B⁻¹Dβ there, which make its slope
continuous, and the roughness ∫f″² = βᵀDᵀB⁻¹Dβ. With the gaps h between knots, row j of D is
(1/hⱼ₋₁, −1/hⱼ₋₁ − 1/hⱼ, 1/hⱼ) and that of B is (hⱼ₋₁/6, (hⱼ₋₁ + hⱼ)/3, hⱼ/6).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from rmixed._typing import Array
from rmixed.formula.terms.smooths.basis import Basis, Wanted, check_size
from rmixed.formula.variables.values import Unsuitable

_USUAL_SIZE = 10
# The range of a P-spline's inner knots exceeds that of the data by this share at each end.
_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class Cubic(Basis):
    """``bs = "cr"``: a natural cubic spline, by default with knots at quantiles of the distinct values."""

    knots: Array
    interpolates = True
    _least_size = 3

    @classmethod
    def learn(cls, distinct: Array, centre: Array, wanted: Wanted) -> Self:
        if wanted.orders:
            raise Unsuitable('a cubic spline has no m. Leave it out, or use bs = "tp" or "ps"')
        size = wanted.size or (_USUAL_SIZE if wanted.knots is None else len(wanted.knots))
        check_size(size, cls._least_size, len(distinct))
        if wanted.knots is None:
            return cls(np.quantile(distinct, np.linspace(0, 1, size)))
        if len(wanted.knots) != size:
            raise Unsuitable(f"it has {len(wanted.knots)} knots, but k = {size}. Give one knot for each of k")
        return cls(wanted.knots)

    def _at_knots(self) -> Array:
        """The matrix from the coefficients to the values at the knots."""
        return np.eye(len(self.knots))

    def _curvature_at_knots(self) -> Array:
        """The same from the free second derivatives."""
        return np.eye(len(self.knots))[:, 1:-1]

    def _continuity(self) -> tuple[Array, Array]:
        """B and D."""
        gaps, steps = np.diff(self.knots), np.diff(np.eye(len(self.knots)), axis=0)
        overlaps = (np.abs(steps).T * gaps) @ np.abs(steps) / 6
        overlaps += np.diag(overlaps.diagonal())
        free = self._curvature_at_knots()
        return free.T @ overlaps @ free, -free.T @ (steps.T / gaps) @ steps @ self._at_knots()

    def columns(self, points: Array) -> Array:
        x, knots, values = points[:, 0], self.knots, self._at_knots()
        bends = self._curvature_at_knots() @ np.linalg.solve(*self._continuity())
        j = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        gap = np.diff(knots)[j, None]
        share = (x - knots[j])[:, None] / gap
        left, right = (gap**2 / 6 * _cubic_part(own) for own in (1 - share, share))
        return (1 - share) * values[j] + share * values[j + 1] + left * bends[j] + right * bends[j + 1]

    def penalty(self) -> Array:
        overlaps, differences = self._continuity()
        return differences.T @ np.linalg.solve(overlaps, differences)

    def unpenalised(self) -> Array:
        return np.vander((self.knots - self.knots.mean()) / np.ptp(self.knots), 2, increasing=True)


def _cubic_part(share: Array) -> Array:
    """t³ − t between two knots, and its tangent beyond them."""
    inside = share.clip(0.0, 1.0)
    return inside**3 - inside + (3 * inside**2 - 1) * (share - inside)


class Cyclic(Cubic):
    """``bs = "cc"``: the last knot is the first again. Two knots give only the ends of the period."""

    _least_size = 4

    @classmethod
    def learn(cls, distinct: Array, centre: Array, wanted: Wanted) -> Self:
        if (ends := wanted.knots) is None or len(ends) != 2:
            return super().learn(distinct, centre, wanted)
        inside = np.where(distinct == ends[1], ends[0], _wrapped(distinct, ends))
        return super().learn(np.union1d(inside, ends), centre, wanted._replace(knots=None))

    def _at_knots(self) -> Array:
        count = len(self.knots) - 1
        return np.eye(count)[np.arange(count + 1) % count]

    def _curvature_at_knots(self) -> Array:
        return self._at_knots()

    def columns(self, points: Array) -> Array:
        return super().columns(_wrapped(points, self.knots))

    def unpenalised(self) -> Array:
        return np.ones((len(self.knots) - 1, 1))


def _wrapped(values: Array, knots: Array) -> Array:
    low, high = knots[0], knots[-1]
    return np.where((values < low) | (values > high), low + (values - low) % (high - low), values)


@dataclass(frozen=True, eq=False)
class PSpline(Basis):
    """``bs = "ps"``: B-splines of degree m₁ + 1, with a penalty on the m₂-th differences of their coefficients."""

    knots: Array
    degree: int
    differences: int

    @classmethod
    def learn(cls, distinct: Array, centre: Array, wanted: Wanted) -> Self:
        order, differences = (wanted.orders * 2)[:2] or (2, 2)
        if len(wanted.orders) > 2 or differences < 1:
            raise Unsuitable("m gives the spline's order and then that of the differences, which must be 1 or more")
        knots, degree = wanted.knots, order + 1
        is_whole = knots is not None and len(knots) > 2
        size = wanted.size or (len(knots) - degree - 1 if knots is not None and is_whole else _USUAL_SIZE)
        check_size(size, max(degree, differences) + 1, len(distinct))
        if knots is None or not is_whole:
            low, high = (distinct[:, 0] if knots is None else knots)[[0, -1]]
            shares = np.arange(-degree, size + 1) / (size - degree)
            knots = low + (high - low) * ((1 + 2 * _MARGIN) * shares - _MARGIN)
        if len(knots) != size + degree + 1:
            raise Unsuitable(f"it has {len(knots)} knots. Give the two ends, or all {size + degree + 1} for k = {size}")
        if distinct.min() < knots[degree] or distinct.max() > knots[-degree - 1]:
            raise Unsuitable(f"its knots cover {knots[degree]:g} to {knots[-degree - 1]:g}, and the data go beyond")
        return cls(knots, degree, differences)

    @property
    def _size(self) -> int:
        return len(self.knots) - self.degree - 1

    def columns(self, points: Array) -> Array:
        from scipy.interpolate import BSpline

        splines, x = BSpline(self.knots, np.eye(self._size), self.degree), points[:, 0]
        inside = x.clip(self.knots[self.degree], self.knots[self._size])
        values, beyond = splines(inside), x != inside
        values[beyond] += (x - inside)[beyond, None] * splines(inside[beyond], nu=1)
        return values

    def penalty(self) -> Array:
        steps = np.diff(np.eye(self._size), self.differences, axis=0)
        return steps.T @ steps

    def unpenalised(self) -> Array:
        return np.vander(np.linspace(-1, 1, self._size), self.differences, increasing=True)
