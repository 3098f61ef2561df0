"""The distributions that Wald statistics are referred to.

All work in the coordinates in which the model's covariance FFᵀ of the coefficients is the identity: a contrast l is
the direction Fᵀl. If that covariance changes by F Sₘ Fᵀ along independent parameters of unit variance, then the
estimated variance of a unit direction u has the first two moments of a χ²/ν with ν = 2 / Σₘ (uᵀSₘu)².
Errors and degrees of freedom of single rows take leading axes, for many responses at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array


@dataclass(frozen=True, eq=False)
class Reference:
    """The normal and χ² distributions. A method that uses another covariance, F·`relative`·Fᵀ, gives that too."""

    root: Array
    relative: Array | None

    description = "Asymptotic Wald tests"

    @property
    def covariance(self) -> Array:
        return (self.root if self.relative is None else self.root @ self.relative) @ self.root.T

    @property
    def own_root(self) -> Array:
        """A root of the method's own covariance."""
        if self.relative is None:
            return self.root
        values, axes = np.linalg.eigh(self.relative)
        return self.root @ (axes * np.sqrt(np.maximum(values, 0.0)))

    def errors(self, contrasts: Array) -> Array:
        """The standard error of each row's combination of the coefficients."""
        rows = contrasts @ self.root
        return np.sqrt(np.maximum((rows * (rows if self.relative is None else rows @ self.relative)).sum(-1), 0.0))

    def degrees(self, contrasts: Array) -> Array:
        """The degrees of freedom of each row. A row of zeros, whose value is known, has infinitely many."""
        rows = contrasts @ self.root
        lengths = np.linalg.norm(rows, axis=-1)
        with np.errstate(invalid="ignore"):
            return np.where(lengths == 0, math.inf, self.single(rows / lengths[..., None]))

    def single(self, directions: Array) -> Array:
        """The degrees of freedom of each of some unit rows."""
        return np.full(directions.shape[:-1], math.inf)

    def joint(self, directions: Array) -> tuple[float, float]:
        """For orthonormal rows together: the denominator's degrees of freedom, and a factor for the F statistic."""
        return math.inf, 1.0


@dataclass(frozen=True, eq=False)
class Satterthwaite(Reference):
    slopes: Array

    description = "Satterthwaite's degrees of freedom"

    def single(self, directions: Array) -> Array:
        """NaN where the variance depends on a parameter that the data do not determine."""
        changes = [(directions @ slope * directions).sum(-1) for slope in np.moveaxis(self.slopes, -3, 0)]
        with np.errstate(divide="ignore"):
            degrees = 2 / (np.square(changes).sum(0) + np.zeros(directions.shape[:-1]))
        return np.where(degrees > 1e-6, degrees, np.nan)

    def joint(self, directions: Array) -> tuple[float, float]:
        """Fai and Cornelius's F, which has the mean of the average of the rows' squared t statistics."""
        degrees = self.single(directions)
        if np.isinf(degrees).all() or np.ptp(degrees) <= 1e-6 * degrees[0]:
            return float(degrees.mean()), 1.0
        if degrees.min() <= 2:
            return 2.0, 1.0
        return float(2 + 1 / np.mean(1 / (degrees - 2))), 1.0


@dataclass(frozen=True, eq=False)
class KenwardRoger(Satterthwaite):
    description = "Kenward and Roger's standard errors and degrees of freedom"

    def joint(self, directions: Array) -> tuple[float, float]:
        if np.isnan(self.single(directions)).any():
            return np.nan, np.nan
        count, slopes = len(directions), directions @ self.slopes @ directions.T
        a1, a2 = float((np.trace(slopes, axis1=1, axis2=2) ** 2).sum()), float((slopes**2).sum())
        # The F test is then exact, and the general form is 0/0 at two degrees of freedom.
        if abs(a1 - count * a2) <= 1e-9 * a1:
            return 2 * count / a2, 1.0
        b, g = (a1 + 6 * a2) / (2 * count), ((count + 1) * a1 - (count + 4) * a2) / ((count + 2) * a2)
        c1, c2, c3 = np.array([g, count - g, count + 2 - g]) / (3 * count + 2 * (1 - g))
        inverse_mean = 1 - a2 / count
        rho = (inverse_mean / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b) / count
        degrees = float(4 + (count + 2) / (count * rho - 1))
        scale = 1.0 if abs(degrees - 2) < 1e-2 else inverse_mean * degrees / (degrees - 2)
        return (degrees, scale) if degrees > 0 and scale > 0 else (np.nan, np.nan)
