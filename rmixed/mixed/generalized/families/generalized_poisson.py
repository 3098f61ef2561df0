"""Consul's generalised Poisson counts, with the mean μ and the variance φμ.

With θ = μ/√φ and λ = 1 − 1/√φ, a count y has the chance θ(θ + λy)ʸ⁻¹ exp(−θ − λy)/y!. If φ is below 1, the counts end
where θ + λy does, and their chances sum to 1 only nearly.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from rmixed._typing import Array
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.counts import Counts, poisson_draws
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors


class GeneralizedPoisson(Counts):
    name = "genpois"
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("phi", "the counts have no variance of their own", "the variance has no bound")
    }

    def log_density(self, at: Predictors) -> Any:
        return _log_chance(self.y, self.log_mean(at), at[DISPERSION]) - self._log_factorials

    def compute_constant(self) -> float:
        return 0.0

    def variance(self, mean: Array) -> Array:
        return mean * self.dispersion

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        mean, excess = self._excess(predictor)
        return {DISPERSION: math.log1p(excess / (self.weights @ mean))}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        found, phi = np.empty(mean.shape), np.broadcast_to(self.dispersion, mean.shape)
        for rows, draw in ((phi >= 1, _descendants), (phi < 1, _scanned)):
            found[rows] = draw(mean[rows], phi[rows], rng)
        return found


def _log_chance(y: Array, log_mean: Any, log_phi: Any) -> Any:
    """Without the factorial."""
    log_theta = log_mean - 0.5 * log_phi
    rate = np.exp(log_theta) - np.expm1(-0.5 * log_phi) * y
    return np.where(y > 0, log_theta + (y - 1) * np.log(rate), 0.0) - rate


def _descendants(mean: Array, phi: Array, rng: np.random.Generator) -> Array:
    """The count is that of all generations, if θ founders are expected and each member has λ children on average."""
    total, children = poisson_draws(mean / np.sqrt(phi), rng), 1 - 1 / np.sqrt(phi)
    born = total[rows := np.flatnonzero(total)]
    while len(rows):
        born = poisson_draws(born * children[rows], rng)
        total[rows] += born
        rows, born = rows[born > 0], born[born > 0]
    return total


def _scanned(mean: Array, phi: Array, rng: np.random.Generator) -> Array:
    """Each count near the mean replaces the one drawn so far, by its share of the chances so far."""
    reach, log_mean = 7 * np.sqrt(mean * phi) + 5, np.log(np.maximum(mean, 1e-300))
    first, found, total = np.floor(np.maximum(mean - reach, 0.0)), np.rint(mean), np.zeros(len(mean))
    for step in range(int(2 * reach.max(initial=0.0))):
        with np.errstate(all="ignore"):
            chance = np.nan_to_num(np.exp(_log_chance(y := first + step, log_mean, np.log(phi)) - gammaln(y + 1)))
        total += chance
        found = np.where(rng.random(len(mean)) * total < chance, y, found)
    return found
