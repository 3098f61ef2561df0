"""Amounts with exact zeros: a Poisson number of gamma amounts, with the variance φμᵖ for a power p between 1 and 2.

ℓ is half the deviance over φ. For a positive y, the −log-likelihood at μ = y is log y − log Σⱼ Wⱼ, a sum over the
number of amounts (Dunn and Smyth 2005). With a = p − 1, b = 2 − p, the likeliest number m = yᵇ/φb, and c as in
`stirling.remainder`, its terms are written so that nothing cancels however large m is:

    log Wⱼ = −(j log(j/m) + m − j)/a + ½ log(b/a) − log 2π − c(j) − c(jb/a)

The sum does not depend on μ, so finding the modes never needs it. The sides are log φ and a logit of p.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from rmixed._typing import Array
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.counts import poisson_draws
from rmixed.mixed.generalized.families.declarations import POWER, AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Slopes, bounded_exp
from rmixed.mixed.generalized.families.links import Between
from rmixed.mixed.generalized.families.positive import PositiveMean
from rmixed.mixed.generalized.families.stirling import remainder
from rmixed.mixed.generalized.families.taylor import logsumexp, stirling_remainder

# The terms Wⱼ form a bell. A sum over every so many of them is exact to rounding if its stride is below this share of
# the bell's standard deviation, and these strides, counted from its peak, then hold all of its mass.
_STRIDE = 0.75
_STRIDES = np.arange(-14.0, 28.0)
_ROWS_AT_ONCE = 2000
# Within this share x of a far peak, (1 + x) log(1 + x) − x is x² times this series in −x.
_NEAR_PEAK = 0.01
_DISTANCE_SERIES = [1 / (k * (k - 1)) for k in range(9, 1, -1)]
# Towards a power of 1 the density becomes a comb, and the likelihood of whole numbers has no bound.
LEAST_POWER = 1.01
POWER_LINK = Between(LEAST_POWER, 2.0)


class Tweedie(PositiveMean):
    name = "tweedie"
    links = ("log", "inverse")
    convex_links = ("log",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "the responses have no variance of their own", "the variance has no bound"
        ),
        POWER: AuxiliaryParameter(
            "power", "a family for counts suits the responses better", "family='gamma' fits as well", POWER_LINK
        ),
    }
    is_discrete = False
    is_exponential = True

    def check(self, response: str) -> None:
        self.refuse(response, self.y < 0, "is never negative", "Leave those rows out with subset=, or use lmer.")

    @of_responses
    def _logs(self) -> Array:
        """log y, with 0 for the zeros, where whatever it enters is multiplied by y."""
        return np.log(np.where(self.y > 0, self.y, 1.0))

    @cached_property
    def _gaps(self) -> tuple[float, float]:
        """p − 1 and 2 − p."""
        b = (2 - LEAST_POWER) * float(expit(-min(self.side(POWER), POWER_LINK.farthest)))
        return 1 - b, b

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """w/φ, and y²⁻ᵖ times that."""
        scale = self.weights / self.dispersion
        return scale, scale * np.exp(self._gaps[1] * self._logs)

    def log_density(self, at: Predictors) -> Any:
        b = (2 - LEAST_POWER) * expit(-np.minimum(at[POWER], POWER_LINK.farthest))
        a, gap, rows = 1 - b, self.log_mean(at) - self._logs, np.flatnonzero(self.y)
        log_scale = b * self._logs - at[DISPERSION]
        deviance = np.where(self.y > 0, np.expm1(b * gap) / b + np.expm1(-a * gap) / a, np.exp(b * gap) / b)
        found, log_peak = -np.exp(log_scale) * deviance, (log_scale - np.log(b)).take(rows)
        return found.with_rows(rows, found.take(rows) + _log_series(log_peak, a, b) - self._logs[rows])

    def by_log_mean(self, log_mean: Array) -> Expansion:
        (a, b), positive = self._gaps, self.y > 0
        scale, gap = self._scales[1], np.clip(log_mean - self._logs, -200.0, 200.0)
        rise, fall = np.expm1(b * gap), positive * np.expm1(-a * gap)
        up, down = scale * (1 + rise), scale * (positive + fall)
        loss = np.where(positive, scale * (rise / b + fall / a), up / b)
        first, second = scale * (rise - fall + ~positive), b * up + a * down

        def slopes() -> list[Slopes]:
            # By p, the scale changes by −log y, and μ/y to either power by −gap.
            own = np.where(positive, scale * (rise / b**2 - fall / a**2), up / b**2) - gap * (up / b + down / a)
            log_mean = gap + self._logs
            by_power = own - self._logs * loss, -log_mean * first, down - up - log_mean * second
            (_, by_phi, by_p), rate = self._series, b * float(expit(self.side(POWER)))
            return [
                Slopes(by_phi - loss, -first, -second),
                Slopes(rate * (by_power[0] + by_p), rate * by_power[1], rate * by_power[2]),
            ]

        return Expansion(loss, first, second, b * b * up - a * a * down, slopes)

    @cached_property
    def _series(self) -> Array:
        """Each weighted row's −log-likelihood at μ = y, and its derivatives by log φ and by p."""
        found, rows = np.zeros((3, len(self.y))), np.flatnonzero(self.y)
        log_phi = np.broadcast_to(self.side(DISPERSION), len(self.y))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            at = rows[start : start + _ROWS_AT_ONCE]
            found[:, at] = _saturated(self._logs[at], log_phi[at], *self._gaps)
        return found * self.weights

    def compute_constant(self) -> float:
        return float(self._series[0].sum())

    def variance(self, mean: Array) -> Array:
        return self.dispersion * mean ** (1 + self._gaps[0])

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """A power of about 1.5, and φ from the deviance, with half of it left to the random effects."""
        loss = self.with_sides({DISPERSION: 0.0, POWER: 0.0}).expand(predictor).loss.sum()
        return {DISPERSION: math.log(max(loss / self.weights.sum(), 1e-60)), POWER: 0.0}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        a, b = self._gaps
        events = poisson_draws(mean**b / (self.dispersion * b), rng)
        return rng.gamma(events * b / a, self.dispersion * a * mean**a)


def _counts(peak: Array, a: float) -> tuple[Array, Array]:
    """The numbers j that are summed over, along a first axis, and their stride."""
    stride = np.maximum(np.floor(_STRIDE * np.sqrt(a * peak)), 1.0)
    first = np.maximum(np.rint(peak) + _STRIDES[0] * stride, 1.0)
    return first + np.multiply.outer(_STRIDES - _STRIDES[0], stride), stride


def _log_series(log_peak: Any, a: Any, b: Any) -> Any:
    """log Σⱼ Wⱼ, of jets."""
    counts, stride = _counts(bounded_exp(log_peak.value), a.value)
    log_counts, log_shape = np.log(counts), np.log(b / a)
    remainders = stirling_remainder(log_counts) + stirling_remainder(log_counts + log_shape)
    terms = logsumexp((counts * (log_peak - log_counts + 1) - np.exp(log_peak)) / a - remainders)
    return terms + 0.5 * log_shape + np.log(stride / (2 * math.pi))


def _saturated(log_y: Array, log_phi: Array, a: float, b: float) -> tuple[Array, Array, Array]:
    counts, stride = _counts(peak := bounded_exp(b * log_y - log_phi) / b, a)
    distances = counts * np.log1p((excess := counts - peak) / peak) - excess
    if (near := (np.abs(excess) < _NEAR_PEAK * peak) & (peak > 1 / _NEAR_PEAK)).any():
        share = (excess / peak)[near]
        distances[near] = excess[near] * share * np.polyval(_DISTANCE_SERIES, -share)
    remainders, tilts = _remainders(counts, b / a)
    logs = -distances / a - remainders
    shares = np.exp(logs - (largest := logs.max(axis=0)))
    total = shares.sum(axis=0)
    excess, distance, tilt = (np.einsum("jn,jn->n", shares, each) / total for each in (excess, distances, tilts))
    by_p = excess * (log_y - 1 / b) / a - distance / a**2 + (0.5 - tilt) / (a * b)
    return log_y - largest - np.log(total * stride * math.sqrt(b / a) / (2 * math.pi)), excess / a, by_p


def _remainders(counts: Array, shape: float) -> tuple[Array, Array]:
    """c(j) + c(j·shape), and the derivative by log shape: from a table, if that is shorter than the counts are."""
    tabled = (most := counts[-1].max()) < counts.size
    each = np.arange(1.0, most + 1) if tabled else counts
    scaled = remainder(each * shape)
    found = remainder(each).value + scaled.value, scaled.first
    return (found[0].take(places := counts.astype(np.intp) - 1), found[1].take(places)) if tabled else found
