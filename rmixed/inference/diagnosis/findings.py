"""All that a diagnosis finds out, before it is put into words."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rmixed.inference.diagnosis.components import Dependence, dependences
from rmixed.inference.diagnosis.simpler import Simpler, Suggestion, simpler_structures, suggestions
from rmixed.inference.diagnosis.verdict import verdict
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import Control
from rmixed.mixed.core.structures import is_smooth
from rmixed.mixed.identification import Confounding, confoundings


@dataclass(frozen=True, eq=False)
class Findings:
    """All but the verdict and the `gap` concerns `best`: the fit itself, or where the search gets from it.

    `confoundings` is None if the design could not be checked.
    """

    fit: Fit
    best: Fit
    verdict: str
    gap: float
    dependences: list[list[Dependence]]
    confoundings: list[Confounding] | None
    suggestions: list[Suggestion]
    simpler: list[Simpler]


def examine(fit: Fit, refit: bool = True) -> Findings:
    """Without `refit`, no other model is fitted."""
    best = _best(fit, refit)
    record = fit.estimate.convergence
    measured = best is not fit and best.estimate.convergence.converged
    gap = max(_objective(fit) - _objective(best), 0.0) if measured else record.certificate.remaining_decrease
    checked = confoundings(best) if best.has_cross_products else None
    troubled = set(best.singular_terms)
    troubled.update(t for confounding in checked or () for t in confounding.terms)
    comparable = refit and best.has_rows and best.estimate.convergence.converged
    return Findings(
        fit,
        best,
        verdict(best if record.converged else fit),
        gap,
        [
            [] if is_smooth(t) or not e.is_singular else dependences(t, e)
            for t, e in zip(best.schema.terms, best.estimate.terms, strict=True)
        ],
        checked,
        suggestions(best, sorted(troubled), bool(checked)) if comparable else [],
        simpler_structures(best) if refit else [],
    )


def _best(fit: Fit, refit: bool) -> Fit:
    if stored := fit.lme4:
        own = fit.estimate.convergence.converged and not stored.is_current
        return fit if own else replace(fit, estimate=stored.run.optimum)
    if fit.estimate.convergence.converged or not refit or not fit.has_cross_products:
        return fit
    return fit.refitted(options=replace(fit.options, optimizer="ntr", metric="bures", control=Control(), verbose=False))


def _objective(fit: Fit) -> float:
    return fit.estimate.criterion + fit.estimate.convergence.penalty
