"""The distribution of a new observation: its chance of exceeding some values, and its quantiles.

A curve is that of given random effects, or the average over new ones. Their sum in a row is normal, so that average is
an integral over one variable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.inference.intervals.bands import band
from rmixed.inference.intervals.prediction import blocks, unseen_variances
from rmixed.inference.limits import unbounded_if_flat
from rmixed.mixed.core.fit import Fit

# A trapezoid rule is exact to rounding until the effects' standard deviation is about 10 times the response's own.
_NORMAL = np.linspace(-7.0, 7.0, 281)
_WEIGHTS = special.softmax(-0.5 * _NORMAL**2)
_HALVINGS, _STEP = 60, 1e-4
Transform = tuple[Callable[[Array], Array], Callable[[Array], Array]]


@dataclass(frozen=True)
class Curves:
    """Of rows given the chosen `terms`. If they `average`, the rows have the other terms too, at new levels."""

    fit: Fit
    rows: Rows
    terms: Sequence[int]
    is_quantile: bool
    points: Array
    average: bool

    def values(self, fit: Fit | None = None, shift: Any = 0.0) -> Array:
        """A column for each point: of the fit, or of a copy of it, with a shift of the linear predictor."""
        fit, rows = fit or self.fit, self.rows
        predictor = fit.linear_predictor(rows, self.terms) + shift
        if not self.average:
            law, points = fit.law(rows, predictor, self.terms), self.points[:, None]
            return (law.ppf(points) if self.is_quantile else law.sf(points)).T
        found, spread = np.empty((len(predictor), len(self.points))), np.sqrt(unseen_variances(fit, rows))
        for part in blocks(len(predictor), len(_NORMAL)):
            law = fit.law(rows.take(part), predictor[part] + np.outer(_NORMAL, spread[part]), self.terms)
            found[part] = np.transpose(
                [_quantile(law, p) if self.is_quantile else _WEIGHTS @ law.sf(p) for p in self.points]
            )
        return found

    def limits(self, level: float) -> tuple[Array, Array]:
        """By the delta method, on a scale that has no bounds."""
        fit, rows, (forth, back) = self.fit, self.rows, self._transform()
        if self.average or any(set(term.feeds) != {fit.schema.main} for term in fit.schema.terms):
            raise OptionError(
                "interval= is for the curves of given effects, in a model whose random terms are all in its main "
                "formula. Here call bootstrap() with a statistic that returns the predictions."
            )
        errors = band(fit.with_sides_known(), rows, self.terms, False, "link", level, None).std_error
        moves = [(self.values(moved), share) for moved, share in fit.side_changes()]
        moves.append((self.values(shift=_STEP * errors), _STEP))
        with np.errstate(all="ignore"):
            centre = forth(self.values())
            error = np.sqrt(sum(((forth(moved) - centre) / share) ** 2 for moved, share in moves))
            reach = special.ndtri((1 + level) / 2) * np.where(np.isinf(centre), 0.0, unbounded_if_flat(error))
            ends = back(centre - reach), back(centre + reach)
        return np.minimum(*ends), np.maximum(*ends)

    def _transform(self) -> Transform:
        if not self.is_quantile:
            return lambda chance: np.log(-np.log(chance)), lambda value: np.exp(-np.exp(value))
        lower, upper = self.fit.law(self.rows, self.fit.linear_predictor(self.rows, self.terms), self.terms).support()
        if np.isfinite(upper).any():
            return special.logit, special.expit
        return (np.log, np.exp) if np.isfinite(lower).any() else (np.positive, np.positive)


def _quantile(law: Any, share: float) -> Array:
    """A mixture's quantile lies between those of its parts. Positive ones are bisected by their logarithms."""
    low, high = np.sort(law.ppf(share)[[0, -1]], axis=0)
    for _ in range(_HALVINGS):
        middle = np.where(low > 0, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), (low + high) / 2)
        is_above = _WEIGHTS @ law.cdf(middle) > share
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return middle
