"""A linear model at the estimates that lme4 gave it, and the optimum that the search reaches from there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rmixed._typing import Array
from rmixed.formula.design import Design
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.fit import LinearFit, criterion_of, estimate_at, fit_linear
from rmixed.mixed.search.certificate import certify, model_step

# lme4's tolerances leave a gap of up to about this. Its estimates are then within 0.01 standard errors of the optimum.
CLOSE_ENOUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Lme4Run:
    """lme4's optimiser and what it said, the `estimate` at its theta, and the `optimum` reached from there."""

    optimizer: str
    warnings: tuple[str, ...]
    estimate: Estimate
    optimum: Estimate

    @property
    def gap(self) -> float:
        return max(self.estimate.criterion - self.optimum.criterion, 0.0)


@dataclass(frozen=True, eq=False)
class Lme4Fit(LinearFit):
    """lme4's solution, or a refit of the same criterion."""

    run: Lme4Run

    @property
    def remarks(self) -> list[str]:
        own = self.estimate is self.run.estimate
        return [f"These are lme4's own estimates, from its optimiser {self.run.optimizer}."] if own else []

    def known_optimum(self) -> Lme4Fit:
        own = self.estimate.convergence.converged and self.estimate is not self.run.estimate
        return self if own else replace(self, estimate=self.run.optimum)

    def refitted(  # type: ignore[override]
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        fit = super().refitted(response, options, start)
        if response is not None or fit.options.reml != self.options.reml or fit.options.prior is not None:
            return fit
        better = fit.estimate.convergence.converged and fit.estimate.criterion <= self.run.optimum.criterion
        return Lme4Fit(
            fit.design, fit.options, fit.estimate, replace(self.run, optimum=fit.estimate) if better else self.run
        )


def at_lme4_solution(
    design: Design, reml: bool, factors: Sequence[Array], optimizer: str, evaluations: int, warnings: tuple[str, ...]
) -> Lme4Fit | None:
    """The model at these factors, judged by how far the search gets from them. None if it cannot be computed there."""
    options = FitOptions(reml=reml)
    optimum = fit_linear(design, options, factors)
    model = optimum.model
    whitened = model.covariances.whiten(factors)
    point = criterion_of(model, options).start(whitened)
    if not point.value < float("inf"):
        return None
    if point.has_lost_digits:
        point = (point.criterion.sharpened(point) or point.criterion).start(whitened)
    gap = max(float(point.value) - optimum.estimate.criterion, 0.0)
    certificate = certify(point, model_step(point))
    if optimum.estimate.convergence.converged:
        certificate = replace(certificate, remaining_decrease=gap)
    converged = max(gap, certificate.remaining_decrease) <= CLOSE_ENOUGH
    reason, optima = f"lme4's {optimizer} stopped here", (float(point.value),) * converged
    record = Convergence(converged, certificate, reason, 0, evaluations, 1, optima, optimizer, "none", "lme4", ())
    estimate = estimate_at(point, record)
    return Lme4Fit(design, options, estimate, Lme4Run(optimizer, warnings, estimate, optimum.estimate))
