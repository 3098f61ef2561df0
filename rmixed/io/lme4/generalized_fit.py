"""A generalised model at the estimates that glmer gave it.

glmer's criterion is often not rmixed's, so a gap between their optima need not be its optimiser's fault. glmer stops
its search for the modes early; outside the canonical links it takes the expected curvature for the observed one; with
several nodes it leaves out the saturated model's likelihood; and it does not maximise over a family's scale σ. It
finds the modes as if their covariance were σ²ΛΛᵀ, which is therefore the one that gives its fitted values.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design
from rmixed.io.lme4.fit import Lme4Fit, Lme4Report, judged
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.parts import CLOSE_ENOUGH, Lme4Run
from rmixed.mixed.generalized.estimate import SHAPE, estimate_at
from rmixed.mixed.generalized.fit import GeneralizedFit, fit_generalized
from rmixed.mixed.generalized.options import GeneralizedOptions

# The largest gap that another approximation excuses. The estimates are then within 0.1 standard errors of the optimum.
_EXCUSED = 0.01


class GlmerSolution(NamedTuple):
    """`sigma` is the family's scale, and `theta` the negative binomial's."""

    factors: Sequence[Array]
    beta: Mapping[str, float]
    sigma: float
    theta: float | None
    criterion: float


@dataclass(frozen=True, eq=False)
class Lme4GeneralizedFit(Lme4Fit, GeneralizedFit):
    options: GeneralizedOptions

    @property
    def remarks(self) -> list[str]:
        if self.estimate is not self.run.estimate:
            return super().remarks
        notes = {
            f"The criterion is rmixed's at those estimates. glmer's own differs by {abs(self.run.disagreement):.3g}.": (
                abs(self.run.disagreement) > _EXCUSED
            ),
            "With nAGQ above 1, lme4's log-likelihood lacks a constant that is included here.": self.options.nAGQ > 1,
            "The random effects' standard deviations are lme4's theta times sigma, as its fitted values imply.": (
                self.has_scale
            ),
        }
        first, *rest = super().remarks
        return [first, *(note for note, applies in notes.items() if applies), *rest]

    def lme4_start(self) -> dict[str, Array]:
        best = replace(self, estimate=self.run.optimum)
        unscaled = [replace(term, whitened=term.whitened / best.estimate.sigma) for term in best.estimate.terms]
        theta = replace(best, estimate=replace(best.estimate, terms=tuple(unscaled))).theta
        return {"theta": theta} | ({"fixef": best.estimate.beta} if self.options.nAGQ else {})


def generalized_at_lme4_solution(
    design: Design, options: GeneralizedOptions, solution: GlmerSolution, report: Lme4Report
) -> Lme4Fit:
    power = options.distribution.sigma_power
    shape = solution.theta if power is None else solution.sigma ** (1 / power)
    if shape is not None and not 0 < shape < np.inf:
        raise DataError("its family's parameter is not a positive number.")
    factors = [factor * (1.0 if power is None else solution.sigma) for factor in solution.factors]
    optimum = fit_generalized(design, options, factors)
    theirs = replace(optimum, estimate=_moved(optimum, factors, solution.beta, shape))
    point = theirs.point()
    disagreement = float(point.value) - solution.criterion - 2 * theirs.family.constant * (options.nAGQ > 1)
    record = judged(point, optimum.estimate, report, min(CLOSE_ENOUGH + abs(disagreement), _EXCUSED))
    # Far from an optimum the information on the variances means nothing. Without it they are taken as known.
    hessian = point.kept_hessian_matrix * (1.0 if record.converged else np.nan)
    estimate = estimate_at(point, hessian, record, design.schema)
    run = Lme4Run(report.optimizer, report.warnings, estimate, optimum.estimate, disagreement)
    return Lme4GeneralizedFit(design, options, estimate, optimum.separated, run=run)


def _moved(fit: GeneralizedFit, factors: Sequence[Array], beta: Mapping[str, float], shape: float | None) -> Estimate:
    """The fit's estimate with these parameters. Its modes are only a start."""
    estimate, covariances = fit.estimate, fit.model.matrices.covariances
    if fit.names != list(beta):
        raise DataError("its columns are so nearly collinear that rmixed and lme4 drop different ones. Leave one out.")
    pairs = zip(estimate.terms, covariances.in_schema_order(covariances.whiten(factors)), strict=True)
    terms = tuple(replace(term, whitened=whitened) for term, whitened in pairs)
    blocks = {} if shape is None else {SHAPE: replace(estimate.blocks[SHAPE], values=np.array([shape]))}
    return replace(estimate, beta=np.array(list(beta.values())), terms=terms, blocks=blocks)
