"""Normal errors around a curve, whose variance v may depend on its mean m. A weight divides the variance.

constant  σ²        proportional  (σm)²        combined  σ² + (bm)²        power  σ²|m|^2δ

The Laplace approximation takes a row's expected information on m, which is 1/v + (v′/v)²/2. That of a censored row is
its observed information with the variance held.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import special

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.censored import censored
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Slopes
from rmixed.mixed.generalized.families.links import LINKS
from rmixed.mixed.generalized.families.tails import Continuous, scipy_law
from rmixed.mixed.generalized.families.taylor import Taylor

_SHARE, _POWER = "error_share", "error_power"
_NO_BOUND = "the variance has no bound"


class Constant(Continuous):
    """The other kinds of error are its subclasses. `law_text` is the standard deviation, in words."""

    name = "gaussian"
    links = ("identity",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("variance", "the responses lie on the curves", _NO_BOUND)
    }
    mean_range = (-math.inf, math.inf)
    zero_is_special = False
    sigma_power = 0.5
    law_text: ClassVar[str] = "sigma"

    def check(self, response: str) -> None:
        """Any number will do."""

    def unweighted(self, at: Predictors) -> Any:
        """log v of a row of weight 1."""
        return at[DISPERSION]

    def log_variance(self, at: Predictors) -> Any:
        return self.unweighted(at) - self._log_weights

    @of_responses
    def _log_weights(self) -> Array:
        return np.log(self.weights)

    @of_responses
    def copies(self) -> Array:
        return np.ones(len(self.y))

    def log_density(self, at: Predictors) -> Any:
        log_variance, residual = self.log_variance(at), at[MEAN] - self.y
        return -0.5 * (math.log(2 * math.pi) + log_variance + residual * residual * np.exp(-log_variance))

    @property
    def is_constant(self) -> bool:
        return type(self).unweighted is Constant.unweighted

    def expand(self, predictor: Array) -> Expansion:
        """A variance that does not depend on the mean has a closed form."""
        if not self.is_constant:
            return super().expand(predictor)
        precision, residual = self.weights * np.exp(-self.side(DISPERSION)), predictor - self.y
        squares = 0.5 * (first := precision * residual) * residual
        loss = squares + 0.5 * (math.log(2 * math.pi) + self.side(DISPERSION) - self._log_weights)
        loss[np.isnan(loss)] = np.inf
        return Expansion(loss, first, precision, np.zeros(1), lambda: [Slopes(0.5 - squares, -first, -precision)])

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        return special.log_ndtr(sign * (self.y - at[MEAN]) * np.exp(-0.5 * self.log_variance(at)))

    def variance(self, mean: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(self.log_variance({**self.row_sides(), MEAN: mean})) + 0 * mean

    def law(self, mean: Array) -> Any:
        return scipy_law("norm", loc=mean, scale=np.sqrt(self.variance(mean)))

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return mean + np.sqrt(self.variance(mean)) * rng.standard_normal(mean.shape)

    def shape(self, mean: Array) -> Mapping[str, float]:
        """Sides at which the variance has a likely form, whatever its size."""
        return {DISPERSION: 0.0}

    def scaled(self, factor: float) -> Mapping[str, Any]:
        """The sides at which every variance is so many times as large."""
        return {DISPERSION: self.side(DISPERSION) + math.log(factor)}

    def weight(self, mean: Array) -> Taylor:
        """The rows' information on m, with its slopes by m and then by the sides."""
        at = self._variables(mean[None], 3)
        log_variance = self.log_variance(at)
        slope = log_variance.slope(0)
        found = np.exp(-log_variance) + 0.5 * slope * slope
        bounds = getattr(self, "bounds", None)
        if bounds is None or not len(rows := np.flatnonzero(bounds[:, 0] < bounds[:, 1])):
            return found
        m, spread = at[MEAN].take(rows), log_variance.take(rows)
        held = censored(Constant)(self.link, self.y[rows], np.ones(len(rows)), bounds=bounds[rows])
        own = held.holding({DISPERSION: spread.value}).expand(m.value)
        by_spread = own.slopes()[0].second
        return found.with_rows(rows, own.second + own.third * (m - m.value) + by_spread * (spread - spread.value))


class Proportional(Constant):
    law_text = "sigma × mean"

    def unweighted(self, at: Predictors) -> Any:
        return at[DISPERSION] + 2 * np.log(np.abs(at[MEAN]))


class Combined(Constant):
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("variance", "the error is proportional", _NO_BOUND),
        _SHARE: AuxiliaryParameter("proportional", "the error is constant", _NO_BOUND),
    }
    law_text = "sqrt(sigma² + (proportional × mean)²)"

    def unweighted(self, at: Predictors) -> Any:
        return np.log(np.exp(at[DISPERSION]) + np.exp(2 * at[_SHARE]) * (at[MEAN] * at[MEAN]))

    def shape(self, mean: Array) -> Mapping[str, float]:
        return {DISPERSION: math.log(0.2 * float(np.mean(np.abs(mean))) ** 2 + 1e-300), _SHARE: 0.0}

    def scaled(self, factor: float) -> Mapping[str, Any]:
        return {**super().scaled(factor), _SHARE: self.side(_SHARE) + math.log(factor) / 2}


class Power(Constant):
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        **Constant.sides,
        _POWER: AuxiliaryParameter("power", _NO_BOUND, _NO_BOUND, LINKS["identity"]),
    }
    law_text = "sigma × |mean|^power"

    def unweighted(self, at: Predictors) -> Any:
        return at[DISPERSION] + 2 * at[_POWER] * np.log(np.abs(at[MEAN]))

    def shape(self, mean: Array) -> Mapping[str, float]:
        return {DISPERSION: 0.0, _POWER: 0.5}


ERRORS: dict[str, type[Constant]] = {
    "constant": Constant,
    "proportional": Proportional,
    "combined": Combined,
    "power": Power,
}
