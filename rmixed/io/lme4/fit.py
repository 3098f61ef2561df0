"""A model at the estimates that lme4 gave it, and the optimum that the search reaches from there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.parts import CLOSE_ENOUGH, FromLme4, Lme4Run
from rmixed.mixed.linear.fit import LinearFit, criterion_of, estimate_at, fit_linear
from rmixed.mixed.search.certificate import certify, model_step


class Lme4Report(NamedTuple):
    """What lme4 recorded of its optimiser's work."""

    optimizer: str
    evaluations: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Lme4Fit(Fit):
    """lme4's solution, or a refit of the same criterion. A subclass also derives from the kind of fit that it is."""

    run: Lme4Run = field(kw_only=True)

    @property
    def remarks(self) -> list[str]:
        own = [f"These are lme4's own estimates, from its optimiser {self.run.optimizer}."]
        return [*(own if self.estimate is self.run.estimate else ()), *super().remarks]

    @property
    def lme4(self) -> FromLme4:
        return FromLme4(self.run, self.estimate is self.run.estimate, self.lme4_start())

    def lme4_start(self) -> dict[str, Array]:
        """The argument ``start`` that puts lme4 at the optimum."""
        return {"theta": replace(self, estimate=self.run.optimum).theta}

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> Any:
        fit = super().refitted(response, options, start)  # type: ignore[safe-super]
        if response is not None or _criterion_of(fit) != _criterion_of(self):
            return fit
        better = fit.estimate.convergence.converged and fit.estimate.criterion <= self.run.optimum.criterion
        parts = {part.name: getattr(fit, part.name) for part in fields(fit) if part.init}
        return replace(self, **parts, run=replace(self.run, optimum=fit.estimate) if better else self.run)


@dataclass(frozen=True, eq=False)
class Lme4LinearFit(Lme4Fit, LinearFit):
    pass


def _criterion_of(fit: Fit) -> tuple[object, ...]:
    """What tells one criterion for a design from another."""
    return fit.method, fit.family_name, fit.link_name, fit.n_parameters, fit.options.prior is None


def linear_at_lme4_solution(design: Design, reml: bool, factors: Sequence[Array], report: Lme4Report) -> Lme4Fit:
    """The model at these factors, judged by how far the search gets from them."""
    options = FitOptions(reml=reml)
    optimum = fit_linear(design, options, factors)
    whitened = optimum.model.covariances.whiten(factors)
    point = criterion_of(optimum.model, options).start(whitened)
    if point.value < float("inf") and point.has_lost_digits:
        point = (point.criterion.with_higher_accuracy(point) or point.criterion).start(whitened)
    estimate = estimate_at(point, judged(point, optimum.estimate, report, CLOSE_ENOUGH))
    run = Lme4Run(report.optimizer, report.warnings, estimate, optimum.estimate)
    return Lme4LinearFit(design, options, estimate, run=run)


def judged(point: CriterionValue, optimum: Estimate, report: Lme4Report, allowed: float) -> Convergence:
    """lme4 has converged if its `point` is no more than `allowed` above the optimum."""
    if not point.value < float("inf"):
        raise DataError("the criterion cannot be computed at lme4's estimates.")
    gap = max(float(point.value) - optimum.criterion, 0.0)
    certificate = certify(point, model_step(point))
    if optimum.convergence.converged:
        certificate = replace(certificate, remaining_decrease=gap)
    converged, name = max(gap, certificate.remaining_decrease) <= allowed, report.optimizer
    reason, optima = f"lme4's {name} stopped here", (float(point.value),) * converged
    return Convergence(converged, certificate, reason, 0, report.evaluations, 1, optima, name, "none", "lme4", ())
