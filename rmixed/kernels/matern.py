"""Matérn's correlation 2¹⁻ᵛ xᵛ Kᵥ(x) / Γ(ν), with x = distance / range.

The smoothness ν = ½ gives the exponential correlation with the same range, and a large ν tends to the Gaussian one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from rmixed._typing import Array
from rmixed.kernels.spatial import FADED, Isotropic

SMOOTHNESS = (0.125, 10.0)
# For these ν the correlation and its slope by the range's logarithm are polynomials times exp(−x).
_POLYNOMIALS: dict[float, tuple[list[float], list[float]]] = {
    0.5: ([1], [0, 1]),
    1.5: ([1, 1], [0, 0, 1]),
    2.5: ([1, 1, 1 / 3], [0, 0, 1 / 3, 1 / 3]),
}
# Bessel functions are slow, so many distances are read from a cubic spline in log x, which is good to 1e-11.
_KNOTS = np.arange(-16.0, math.log(FADED) + 0.01, 0.005)
_STEP = 1e-4


class Matern(Isotropic):
    """`nu` is held if it is given, and otherwise is the second parameter."""

    name, words, is_smooth = "sp_mat", "Matérn in the distance", True
    options = ("nu",)

    def __init__(self, steps: Array | None = None, visits: Sequence[str] = (), nu: float | None = None) -> None:
        super().__init__(steps)
        if nu is not None and not SMOOTHNESS[0] <= nu <= SMOOTHNESS[1]:
            raise ValueError(f"nu must be from {SMOOTHNESS[0]:g} to {SMOOTHNESS[1]:g}")
        self.nu, self.names = nu, ("range", "nu") if nu is None else ("range",)

    @property
    def settings(self) -> Mapping[str, Array]:
        return {"nu": np.array([] if self.nu is None else [self.nu], float)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Array]) -> Self:
        return cls(nu=next(iter(settings["nu"].tolist()), None))

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf), SMOOTHNESS][: len(self.names)]

    def guess(self, correlation: float, distance: float) -> Array:
        nu = self.nu or 1.0
        return np.array([distance / -math.log(max(correlation, 0.1)) / math.sqrt(2 * nu), nu])[: len(self.names)]

    def of_distances(self, values: Array, apart: Array) -> tuple[Array, Array]:
        x = np.minimum(apart / values[0], FADED)
        if self.nu in _POLYNOMIALS:
            found = np.array([polyval(x, own) for own in _POLYNOMIALS[self.nu]]) * np.exp(-x)
        else:
            found = (_from_spline if x.size > 2 * len(_KNOTS) else _exactly)(x, self.nu or values[1], self.nu is None)
        found[1] /= values[0]
        return found[0], found[1:]


def _exactly(x: Array, nu: float, by_nu: bool) -> Array:
    """The correlations, their slopes by the range's logarithm, and perhaps those by ν."""
    positive = np.maximum(x, 1e-25)

    def bessel(nu: float, order: float) -> Array:
        return 2 * (positive / 2) ** nu * scipy.special.kv(order, positive) / scipy.special.gamma(nu)

    found = [np.where(x > 0, bessel(nu, nu), 1.0), x * bessel(nu, nu - 1)]
    if by_nu:
        more, less = nu * (1 + _STEP), nu * (1 - _STEP)
        found.append((bessel(more, more) - bessel(less, less)) / (more - less) * (x > 0))
    return np.array(found)


def _from_spline(x: Array, nu: float, by_nu: bool) -> Array:
    from scipy.interpolate import CubicSpline

    least = math.exp(_KNOTS[0])
    table = CubicSpline(_KNOTS, _exactly(np.exp(_KNOTS), nu, by_nu).T).c
    places, beyond = np.divmod(np.log(np.maximum(x, least)) - _KNOTS[0], _KNOTS[1] - _KNOTS[0])
    places, found = places.astype(np.intp), np.zeros((2 + by_nu, *x.shape))
    for own, coefficients in zip(found, table.transpose(2, 0, 1), strict=True):
        for coefficient in coefficients:
            own *= beyond
            own += coefficient.take(places)
    found[:, x < least] = _exactly(x[x < least], nu, by_nu)
    return found
