"""Amounts with exact zeros: a Poisson number of gamma amounts, with the variance φμᵖ for a power p between 1 and 2.

The −log-likelihood is (μ²⁻ᵖ/(2 − p) + yμ¹⁻ᵖ/(p − 1))/φ, and for a positive y also log y − log Σⱼ Wⱼ, with

    log Wⱼ = jz − log j! − log Γ(jα)      α = (2 − p)/(p − 1)      z = α log(y/(p − 1)) − (1 + α) log φ − log(2 − p)

The series (Dunn and Smyth 2005) does not depend on μ, so finding the modes never needs it. Its sides are log φ and
the logit of p − 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, expit, gammaln

from rmixed._typing import Array
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.base import POWER, PositiveMean, Side, of_responses
from rmixed.mixed.generalized.families.counts import poisson_draws
from rmixed.mixed.generalized.families.jets import Expansion, Slopes, bounded_exp

# The terms Wⱼ form a bell. A sum over every so many of them is exact to rounding if its stride is below this share of
# the bell's standard deviation, and these strides, counted from its peak, then hold all of its mass.
_STRIDE = 0.75
_STRIDES = np.arange(-14.0, 28.0)[:, None]
_ROWS_AT_ONCE = 2000
# The power is kept this far from its limits, as a logit: the terms cancel ever more there.
_FARTHEST_POWER = 25.0


class Tweedie(PositiveMean):
    name = "tweedie"
    links = ("log", "identity", "sqrt", "inverse")
    convex_links = ("log",)
    sides: ClassVar[Mapping[str, Side]] = {
        DISPERSION: Side("phi", "the responses have no variance of their own", "the variance has no bound"),
        POWER: Side("power", "the responses are multiples of Poisson counts", "family='gamma' fits as well"),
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
        side = min(max(self.side(POWER), -_FARTHEST_POWER), _FARTHEST_POWER)
        return float(expit(side)), float(expit(-side))

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """w/φ, and y²⁻ᵖ times that."""
        scale = self.weights / self.dispersion
        return scale, scale * np.exp(self._gaps[1] * self._logs)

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
            _, by_phi, by_p = self._series
            return [
                Slopes(by_phi - loss, -first, -second),
                Slopes(a * b * (by_power[0] + by_p), a * b * by_power[1], a * b * by_power[2]),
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
        """A power of 1.5, and φ from the deviance, with half of it left to the random effects."""
        loss = self.with_sides({DISPERSION: 0.0, POWER: 0.0}).expand(predictor).loss.sum()
        return {DISPERSION: math.log(max(loss / self.weights.sum(), 1e-60)), POWER: 0.0}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        a, b = self._gaps
        events = poisson_draws(mean**b / (self.dispersion * b), rng)
        return rng.gamma(events * b / a, self.dispersion * a * mean**a)


def _saturated(log_y: Array, log_phi: Array, a: float, b: float) -> tuple[Array, Array, Array]:
    """For positive responses, with a = p − 1 and b = 2 − p."""
    alpha, peak = b / a, bounded_exp(b * log_y - log_phi) / b
    z = alpha * (log_y - math.log(a)) - log_phi / a - math.log(b)
    stride = np.maximum(np.floor(_STRIDE * np.sqrt(a * peak)), 1.0)
    counts = np.maximum(np.rint(peak) + _STRIDES[0] * stride, 1.0) + (_STRIDES - _STRIDES[0]) * stride
    logs = counts * z - _tabled(lambda j: gammaln(j + 1) + gammaln(j * alpha), counts)
    shares = np.exp(logs - (largest := logs.max(axis=0)))
    total = shares.sum(axis=0)
    mean_count = np.einsum("jn,jn->n", shares, counts) / total
    mean_digamma = np.einsum("jn,jn->n", shares, _tabled(lambda j: j * digamma(j * alpha), counts)) / total
    z_slope = (log_phi + math.log(a) - log_y - b) / a**2 + 1 / b
    by_p = peak / a * (1 / b - 1 / a - log_y) - mean_count * z_slope - mean_digamma / a**2
    return peak / a + log_y - largest - np.log(total * stride), (mean_count - peak) / a, by_p


def _tabled(function: Callable[[Array], Array], counts: Array) -> Array:
    """A function of positive whole numbers, from a table if that is shorter than they are."""
    if not (most := counts[-1].max()) < counts.size:
        return function(counts)
    return function(np.arange(1.0, most + 1)).take(counts.astype(np.intp) - 1)
