"""Student's t, for a response with outliers: y = μ + σt, where t has ν degrees of freedom.

ℓ is not convex in μ. The variance is σ²ν/(ν − 2), and infinite unless ν is above 2.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors
from rmixed.mixed.generalized.families.jets import bounded_exp
from rmixed.mixed.generalized.families.tails import Continuous, integrated_tail, scipy_law
from rmixed.mixed.generalized.families.taylor import apply, stirling_remainder

DF = "df"
_FIRST_DF = 5.0
# A tail has no mass so far out in t. Up to there, and to the largest z, no jet overflows.
_FARTHEST, _LARGEST = 60.0, 1e20


class StudentT(Continuous):
    name = "student_t"
    links = ("identity", "log", "inverse")
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "scale", "the responses have no variance of their own", "the variance has no bound"
        ),
        DF: AuxiliaryParameter("df", "the tails have no bound", "the tails are those of a normal response"),
    }
    mean_range = (-math.inf, math.inf)
    # With a small σ or ν, each row is a mode of its group's effect, and the Laplace approximation means nothing.
    steady_sides = DISPERSION, DF
    zero_is_special = False
    sigma_power = 1.0

    def check(self, response: str) -> None:
        """Any number will do."""

    @property
    def edges(self) -> Array:
        return np.zeros(len(self.y))

    @property
    def unit(self) -> float:
        return _robust_spread(self.y) if self.link.name == "identity" else super().unit

    @property
    def df(self) -> Any:
        return bounded_exp(self.side(DF))

    def _standardised(self, at: Predictors) -> Any:
        mean = at[MEAN] if self.link.name == "identity" else apply(self.link.jet, at[MEAN])
        z = (self.y - mean) * np.exp(-at[DISPERSION])
        return np.where(np.abs(z.value) < _LARGEST, z, np.nan)

    def log_density(self, at: Predictors) -> Any:
        return _standard(self._standardised(at), at[DF]) - at[DISPERSION]

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        """Over t, where z moves from its limit by sinh t times a width."""
        z, df = self._standardised(at), np.exp(at[DF].value)
        width, slope = np.sqrt(1 + z.value**2), -(df + 1) * z.value / (df + z.value**2)

        def log_density(t: Array) -> Any:
            near = np.clip(t, -_FARTHEST, _FARTHEST)
            return _standard(z + width * np.sinh(near), at[DF]) + (np.log(width * np.cosh(near)) - np.abs(t - near))

        return integrated_tail(log_density, 0.0, slope * width, np.full(slope.shape, 4.0), sign)

    def law(self, mean: Array) -> Any:
        return scipy_law("t", self.df, loc=mean, scale=self.dispersion)

    def variance(self, mean: Array) -> Array:
        return self.dispersion**2 * (self.df / (self.df - 2) if self.df > 2 else np.inf) + 0 * mean

    def spread(self, mean: Array) -> Array:
        return self.dispersion + 0 * mean

    def information(self, predictor: Array) -> Array:
        return self.weights * (self.df + 1) / (self.df + 3) * (self.link.jet(predictor).first / self.dispersion) ** 2

    def average(self) -> float:
        return float(np.median(self.y))

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        spread = _robust_spread(self.y - self.link.jet(predictor).value)
        return {DISPERSION: math.log(0.8 * spread), DF: math.log(_FIRST_DF)}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return mean + self.dispersion * rng.standard_t(self.df, mean.shape)


def _standard(z: Any, log_df: Any) -> Any:
    """The log-density of t, with its ratio of gamma functions in a form that keeps its digits however large ν is."""
    df, inverse, log_half = np.exp(log_df), np.exp(-log_df), log_df - math.log(2)
    growth = np.log1p(inverse)
    constant = 0.5 * (df * growth - 1) + stirling_remainder(log_half + growth) - stirling_remainder(log_half)
    return constant - 0.5 * math.log(2 * math.pi) - 0.5 * (df + 1) * np.log1p(z * z * inverse)


def _robust_spread(values: Array) -> float:
    """The standard deviation of a normal sample, from the median distance to the median."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) or float(np.std(values)) or 1.0
