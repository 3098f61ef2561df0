"""From the arguments of ``emmeans`` and ``emtrends`` to the means or slopes of a linear predictor or an outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rmixed.errors import OptionError
from rmixed.inference.means.averages import outcome_means, outcome_slopes
from rmixed.inference.means.bias import spread_of
from rmixed.inference.means.estimates import Means, marginal_means
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.outcomes import RESPONSE, Outcome, chosen_outcome, mapped_back
from rmixed.inference.means.specs import chosen_predictor, reference_grid
from rmixed.inference.means.trends import marginal_slopes
from rmixed.inference.testing.multiplicity import read_adjustment
from rmixed.mixed.core.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments, as the user gave them."""

    specs: Any
    by: Any
    at: Any
    weights: str
    type: str
    offset: float | None
    ddf: str | None
    level: float
    adjust: str
    nesting: bool
    component: str | None
    mode: str | None
    bias_adjust: bool
    sigma: float | None

    def means(self, fit: Fit) -> Means:
        outcome = chosen_outcome(fit, self.component, self.type, self.mode)
        grid, spread = self._grid(fit, outcome), spread_of(fit, self.bias_adjust, self.sigma)
        if outcome is not None:
            return outcome_means(fit, grid, outcome, spread, *self._testing)
        means = marginal_means(fit, grid, self.type == RESPONSE, *self._testing)
        return means if spread is None else spread.mapped_back(fit, grid, means)

    def slopes(self, fit: Fit, var: Any) -> Means:
        outcome = chosen_outcome(fit, self.component, self.type, self.mode)
        if outcome is None and self.type == RESPONSE:
            outcome = mapped_back(fit, fit.component(self.component).predictor.name)
        grid, spread = self._grid(fit, outcome), spread_of(fit, self.bias_adjust, self.sigma)
        if outcome is not None:
            return outcome_slopes(fit, grid, outcome, var, spread, *self._testing)
        if spread is not None or self.offset is not None:
            raise OptionError("bias_adjust= and offset= change only slopes of the response. Add type='response'.")
        return marginal_slopes(fit, grid, var, *self._testing)

    @property
    def _testing(self) -> tuple[str | None, float, str]:
        return self.ddf, self.level, read_adjustment(self.adjust)

    def _grid(self, fit: Fit, outcome: Outcome | None) -> Grid:
        design = chosen_predictor(fit, self.component) if outcome is None else outcome.design
        others = outcome is not None and outcome.has_others
        return reference_grid(design, self.specs, self.by, self.at, self.weights, self.nesting, self.offset, others)
