"""nbinom1 without its zeros, which had the chance exp(−z) for z = μ log(1 + φ)/φ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.counts import LinearNegativeBinomial, poisson_draws
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors
from rmixed.mixed.generalized.families.jets import Expansion, Slopes
from rmixed.mixed.generalized.families.links import Cloglog
from rmixed.mixed.generalized.families.taylor import apply, softplus
from rmixed.mixed.generalized.families.truncated import Truncated


class TruncatedLinearNegativeBinomial(Truncated, LinearNegativeBinomial):
    name = "truncated_nbinom1"
    expectation_has_sides = True
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "there is no overdispersion, as in family='truncated_poisson'", "the variance has no bound"
        )
    }

    def _rate(self, mean: Array) -> Array:
        return mean * np.log1p(self.dispersion) / self.dispersion

    def log_density(self, at: Predictors) -> Any:
        log_rate = self.log_mean(at) + np.log(softplus(at[DISPERSION])) - at[DISPERSION]
        return super().log_density(at) - apply(Cloglog().log_mean, log_rate)

    def by_log_mean(self, log_mean: Array) -> Expansion:
        log_mean, phi = np.clip(log_mean, -100.0, 100.0), self.dispersion
        outer = Cloglog().log_mean(log_mean + np.log(np.log1p(phi) / phi))

        def slopes() -> list[Slopes]:
            return [Slopes(*[(phi / (1 + phi) / np.log1p(phi) - 1) * part for part in outer[1:]])]

        return super().by_log_mean(log_mean).plus(Expansion(*outer, slopes).times(self.weights))

    def variance(self, mean: Array) -> Array:
        return self._truncated_variance(mean, super().variance(mean))

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        phi = np.broadcast_to(self.dispersion, mean.shape)
        first = rng.logseries(np.minimum(phi / (1 + phi), 1 - 2**-53))
        return first + poisson_draws(rng.gamma(mean / phi * self._after_first(mean, rng), phi), rng)
