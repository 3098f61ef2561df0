"""Censoring: a row that is known only to lie between two bounds has the chance of that in place of its density.

With T the tail on the side where it is smaller, that chance is T(near) − T(far), and the far tail of an open end is 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion
from rmixed.mixed.generalized.families.tails import Continuous, log_complement
from rmixed.mixed.generalized.families.taylor import Taylor

# A tanh-sinh rule for the mean of a quantile function over a range of chances.
_GRID = np.linspace(-3.0, 3.0, 25)
_SHARES = expit(np.pi * np.sinh(_GRID))
_WEIGHTS = np.cosh(_GRID) * _SHARES * _SHARES[::-1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Continuous):
    """It stands before a family among a class's bases: see `censored`. New rows have no `bounds`."""

    bounds: Array | None = None
    is_exponential = False
    qualifier = " with censoring"

    @of_responses
    def _ends(self) -> tuple[Array, Array]:
        """An end that is not inside the distribution's range is open."""
        lower, upper = (self.y, self.y) if self.bounds is None else self.bounds.T
        least, most = self.mean_range
        return np.where(lower <= least, -np.inf, lower), np.where(upper >= most, np.inf, upper)

    @of_responses
    def _kinds(self) -> tuple[Indices, Indices]:
        """The rows that have one open end, and those that lie between two limits."""
        lower, upper = self._ends
        is_open = np.isinf(lower) | np.isinf(upper)
        return np.flatnonzero(is_open), np.flatnonzero(~is_open & (lower < upper))

    def check(self, response: str) -> None:
        super().check(response)  # type: ignore[safe-super]  # `censored` puts a real family next in line
        lower, upper = self._ends
        advice = "Such a row tells nothing, so leave it out with subset=."
        self.refuse(response, np.isinf(lower) & np.isinf(upper), "has a limit inside its range", advice)
        if np.isinf(lower).all() or np.isinf(upper).all():
            raise DataError(
                f"every row of {response} is censored on the {'left' if np.isinf(lower).all() else 'right'}, so its "
                "likelihood has no maximum. Check the status: 1 or TRUE marks a value that was observed."
            )
        if lower.max() <= upper.min():
            raise DataError(
                f"the one value {upper.min():.10g} agrees with every row of {response}, observed or censored, so its "
                "likelihood has no maximum. For a yes-or-no outcome at one limit, use family='binomial'."
            )

    def log_density(self, at: Predictors) -> Any:
        found, (lower, upper), (beyond, between) = super().log_density(at), self._ends, self._kinds
        if len(beyond):
            sign = np.where(np.isinf(lower[beyond]), 1.0, -1.0)
            limits = np.where(sign > 0, upper[beyond], lower[beyond])
            found = found.with_rows(beyond, self.at_limits(beyond, limits).log_tail(_taken(at, beyond), sign))
        return found.with_rows(between, self._between(_taken(at, between), between)) if len(between) else found

    def _between(self, at: Mapping[str, Taylor], rows: Indices) -> Any:
        lower, upper = (self.at_limits(rows, ends[rows]) for ends in self._ends)
        constants = {name: Taylor.variable(jet.value, None, jet.reach) for name, jet in at.items()}
        sign = np.where(lower.log_tail(constants, np.ones(len(rows))) < np.log(0.5), 1.0, -1.0)
        low, high = lower.log_tail(at, sign), upper.log_tail(at, sign)
        return np.where(sign > 0, high, low) + log_complement(sign * (low - high))

    def expand(self, predictor: Array) -> Expansion:
        """The family's closed forms know no censoring."""
        return Family.expand(self, predictor)

    def compute_constant(self) -> float:
        return 0.0

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """As if the limits had been observed."""
        own = {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}
        del own["bounds"]
        return type(self).__bases__[-1](**own).guess(predictor)

    @property
    def is_convex(self) -> bool:
        """A density that is log-concave in a shift has tails that are too."""
        return super().is_convex and self.link.name in ("identity", "log")

    @property
    def edges(self) -> Array:
        lower, upper = self._ends
        sides = np.isinf(upper) * 1.0 - np.isinf(lower)
        if self.link.name == "identity" and self.mean_range[0] < 0:
            return sides
        return sides * (self.link.reaches_zero and (self.mean_range[1] > 1 or self.link.reaches_one))

    def information(self, predictor: Array) -> Array:
        """As observed, since what is expected depends on limits that the observed rows do not show."""
        return np.maximum(self.expand(predictor).second, 0.0)

    def completed(self, mean: Array) -> Array:
        """A censored row has its expected value between its bounds."""
        (lower, upper), law = self._ends, self.law(mean)
        is_low: NDArray[np.bool_] = law.cdf(lower) < 0.5
        near, far = np.where(is_low, law.cdf(upper), law.sf(lower)), np.where(is_low, law.cdf(lower), law.sf(upper))
        chances = far + np.multiply.outer(_SHARES, near - far)
        found = _WEIGHTS @ np.where(is_low, law.ppf(np.minimum(chances, 1 - 2**-53)), law.isf(chances)) / _WEIGHTS.sum()
        return np.where((lower < upper) & np.isfinite(found), np.clip(found, lower, upper), self.y)


def _taken(at: Predictors, rows: Indices) -> dict[str, Taylor]:
    return {name: jet.take(rows) for name, jet in at.items()}


@cache
def censored(family: type[Family]) -> type[Censored]:
    """The same family for a response with `bounds`."""
    if not issubclass(family, Continuous):
        raise OptionError(
            f"Surv() needs a continuous family with a distribution function, which family={family.name!r} is not. Use "
            "'weibull', 'lognormal', 'gaussian', 'student_t', 'gamma', 'inverse_gaussian' or 'beta'."
        )
    return dataclass(frozen=True, eq=False, kw_only=True)(type(f"Censored{family.__name__}", (Censored, family), {}))
