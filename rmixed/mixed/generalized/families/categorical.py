"""Unordered categories y = 1, …, K: ηₖ is the log-odds of category k against the first, whose own η is zero.

With the chances p = softmax η, ℓ = −log p_y has the slopes p − e_y and the curvature diag p − ppᵀ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_softmax

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.mixed.generalized.families.categories import Categories
from rmixed.mixed.generalized.families.declarations import of_responses
from rmixed.mixed.generalized.families.joint import JointExpansion


class Categorical(Categories):
    name = "categorical"
    links = convex_links = ("logit",)
    response = "categorical"

    @property
    def count(self) -> int:
        return len(self.locations) + 1

    @of_responses
    def _chosen(self) -> Array:
        """e_y, with a row for each category."""
        return 1.0 * (self.y == np.arange(1, self.count + 1)[:, None])

    def _log_chances(self, predictor: Array) -> Array:
        """With an axis of categories before that of the rows."""
        stacked = predictor[..., None, :] if self.count == 2 else predictor
        return log_softmax(np.concatenate([np.zeros_like(stacked[..., :1, :]), stacked], axis=-2), axis=-2)

    def evaluate(self, predictors: Array) -> Any:
        logs, weights = self._log_chances(predictors), self.weights
        chances, unit = np.exp(logs[..., 1:, :]), np.eye(self.count - 1)
        # 1 − p is taken from the logarithm, since it is all that is left of a row that is predicted well.
        gaps = np.where(unit[..., None] > 0, -np.expm1(logs[..., 1:, None, :]), -chances[..., None, :, :])
        second = (weights * chances)[..., None, :] * gaps

        def third(a: int, b: int, c: int) -> Array:
            return second[..., a, c, :] * gaps[..., a, b, :] - chances[..., a, :] * second[..., b, c, :]

        first = weights * np.where(self._chosen[1:] > 0, np.expm1(logs[..., 1:, :]), chances)
        rows = JointExpansion(-weights * (self._chosen * logs).sum(axis=-2), first, second, third, ())
        return rows.alone() if self.count == 2 else rows

    def expand(self, predictor: Array) -> Any:
        if self.count > 2:
            raise OptionError(
                "a row of a categorical model has several linear predictors, so it has no single leverage. Use "
                "influence(group), which refits without each group."
            )
        return self.evaluate(predictor)

    def flat_predictor(self) -> Any:
        odds = np.log((totals := self._totals)[1:] / totals[0])
        return float(odds[0]) if self.count == 2 else odds[:, None]

    @property
    def edges(self) -> Array:
        return 2 * self.y - 3 if self.count == 2 else np.zeros(len(self.y))

    def margins(self, predictor: Array) -> tuple[Array, Array]:
        """Of a row's own category over each other one."""
        if self.count == 2:
            return super().margins(predictor)
        rivals = self._chosen[1:] - np.eye(self.count)[:, 1:, None]
        return rivals, self.weights * np.exp(self._log_chances(predictor))

    def chances(self, predictor: Array) -> Array:
        return np.exp(self._log_chances(predictor)).swapaxes(-1, -2)

    def predicted(self, scale: str, predictor: Array) -> Array:
        return self.chances(predictor) if scale == "response" else predictor.T

    def expectation(self, mean: Array) -> Array:
        raise OptionError(
            "unordered categories have no mean. predict() gives the chance of each, and emmeans(type='response') "
            "their averages, which have a plot()."
        )

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        below = self.chances(mean).cumsum(axis=-1)[..., :-1]
        return 1.0 + (below < rng.random((*below.shape[:-1], 1))).sum(axis=-1)

    def own_residuals(self, kind: str, predictor: Array) -> Array:
        """The categories have no direction, so each is a distance from the row's own category."""
        loss = -(self._chosen * self._log_chances(predictor)).sum(axis=0)
        if kind == "working":
            raise OptionError("type='working' is not defined for family='categorical'. Use type='quantile'.")
        if kind == "response":
            return -np.expm1(-loss)
        return np.sqrt(self.weights * (np.expm1(loss) if kind == "pearson" else 2 * loss))

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        return np.nan
