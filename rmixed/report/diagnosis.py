"""A diagnosis in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple

import pandas as pd

from rmixed.errors import listed
from rmixed.formula.design import RandomTerm
from rmixed.inference.diagnosis.components import Dependence
from rmixed.inference.diagnosis.findings import Findings
from rmixed.inference.diagnosis.simpler import Simpler
from rmixed.mixed.identification import RESIDUAL, Confounding
from rmixed.mixed.priors.densities import describe_prior
from rmixed.report.conclusions import changed_conclusions
from rmixed.report.document import Block, Facts, Heading, Paragraph, Report, Table
from rmixed.report.side_by_side import lme4_blocks, lme4_outcome
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame

# With fewer levels than this, a variance is often estimated as zero whatever its true value.
_FEW_LEVELS = 6
# Beside a standard deviation of so many times σ, the residual plays no part.
_NO_RESIDUAL = 300.0


class Diagnosis(Report):
    """What `MixedModel.diagnose` found. It prints as advice, and exports like a summary.

    Attributes
    ----------
    verdict : {"interior", "boundary", "stalled"}
    remaining_decrease : float
        How far the criterion is above the optimum: measured if the search was continued, and otherwise predicted.
    terms : DataFrame
        By random term: ``formula``, ``levels``, ``effects``, ``rank``, and ``no_variance``, the combinations of effects
        that have no variance. For a stalled fit, the table describes the optimum that was reached by continuing the
        search.
    unidentified : tuple of tuple of str
        Each set of variance parameters that the design cannot tell apart.
    suggestions : DataFrame
        Simpler models: ``formula``, the ``change`` in the criterion, the number of ``fewer_parameters``, ``singular``.
    structures : DataFrame
        If correlated residuals are stalled or at a limit, the simpler structures that converge, the best first:
        ``residual``, its number of ``parameters``, ``aic`` and ``verdict``.
    """

    def __init__(self, found: Findings) -> None:
        self.verdict, self.remaining_decrease = found.verdict, found.gap
        self.terms = _terms(found)
        self.unidentified = tuple(confounding.parameters for confounding in found.confoundings or ())
        columns = ["formula", "change", "fewer_parameters", "singular"]
        self.suggestions = ResultFrame(map(astuple, found.suggestions), columns=columns)
        self.structures = ResultFrame(found.simpler, columns=Simpler._fields)
        sections = _verdict, _boundary, _structure, _design, _next_steps
        super().__init__([block for section in sections for block in section(found)])


def _terms(found: Findings) -> pd.DataFrame:
    each = zip(found.best.schema.terms, found.best.estimate.terms, found.dependences, strict=True)
    rows = {t.name: (t.text, len(t.levels), len(t.columns), e.rank, tuple(map(_combination, d))) for t, e, d in each}
    return pd.DataFrame.from_dict(rows, "index", columns=["formula", "levels", "effects", "rank", "no_variance"])


def _verdict(found: Findings) -> Iterator[Block]:
    fit, record = found.fit, found.best.estimate.convergence
    yield Heading("Diagnosis", 1)
    yield Facts([("Formula", fit.description)], code=True)
    outcome = lme4_outcome(stored.run) if (stored := fit.lme4) and stored.is_current else _outcome(found)
    caveat = " The design cannot identify some variance parameters." if found.confoundings else ""
    yield Paragraph(f"Verdict: {found.verdict}. {outcome}{caveat}", "lead")
    yield from map(Paragraph, fit.cautions)
    if len(record.optima) > 1:
        yield Paragraph(
            f"{record.starts} starts found {len(record.optima)} local optima. The next best is higher by "
            f"{numbers.significant(record.optima[1] - record.optima[0], 3)}. Control(starts=50) looks further."
        )
    if fit.options.prior is not None:
        yield Paragraph(f"The fit is penalised by {describe_prior(fit.options.prior)}; the verdict is on its mode.")
    if stored:
        yield from lme4_blocks(fit, stored)
    elif found.best is not fit and record.converged:
        yield from map(Paragraph, changed_conclusions(fit, found.best, "where the search stopped"))


def _outcome(found: Findings) -> str:
    record = found.fit.estimate.convergence
    if found.verdict == "interior":
        rank = "its intended" if any(term.rank for term in found.fit.schema.terms) else "full"
        return (
            f"This is a local optimum, and every covariance has {rank} rank (the criterion is within {_within(found)})."
        )
    if found.verdict == "boundary":
        return (
            f"This is a true local optimum on the boundary (the criterion is within {_within(found)}). The fit is "
            "singular because of the data and the model, not the optimiser."
        )
    stopped = f"The optimiser stopped short of an optimum: {record.reason}."
    if found.best is found.fit or not found.best.estimate.convergence.converged:
        return f"{stopped} The criterion is predicted to fall by about {found.gap:.2g} more."
    where = "a true boundary optimum" if found.best.boundaries else "an interior optimum"
    return f"{stopped} Going on from here lowers the criterion by {found.gap:.3g}, to {where}."


def _within(found: Findings) -> str:
    return f"{max(found.gap, 1e-12):.0e} of it"


def _boundary(found: Findings) -> Iterator[Block]:
    best = found.best
    clauses = (*best.lacks_of_specific_variance, *best.estimate.boundaries)
    for clause in clauses if best.estimate.convergence.converged else ():
        yield Paragraph(
            f"At this optimum {clause}. The data ask for less than the model allows there, so the estimate of that "
            "parameter is only as near its limit as the tolerance requires, and its standard error has no meaning."
        )
    if not best.singular_terms:
        return
    converged = best.estimate.convergence.converged
    yield Heading("What has no variance" + (" at the optimum" if converged else " where it stopped"))
    for term, estimate, dependences in zip(best.schema.terms, best.estimate.terms, found.dependences, strict=True):
        if dependences and estimate.full_rank < len(term.columns):
            yield Paragraph(f"{term.text} has rank {estimate.rank}, so the data ask for fewer factors.")
        elif dependences:
            yield Paragraph(
                f"{term.text} has rank {estimate.rank} of {len(term.columns)}. {_in_words(term, dependences)}"
            )
        if estimate.whitener.shape[1] < len(term.columns):
            yield Paragraph(f"The columns of {term.text} depend on each other, so no response could give it full rank.")
    if converged:
        yield Paragraph(
            "No small variance in these directions fits better than none, so no other optimiser or tolerance changes "
            "this optimum. It does not show that the true variance is zero, only that these data cannot tell."
        )


def _structure(found: Findings) -> Iterator[Block]:
    if (model := found.best.residual_model) is None:
        return
    estimate = found.best.estimate
    sentences = [model.note, f"It has {numbers.counted(len(model.parameters), 'parameter')}.", *model.support()]
    if estimate.boundaries and not estimate.convergence.converged:
        sentences.append(
            f"The search stopped where {listed(estimate.boundaries)}. The likelihood grows without bound there if too "
            "few subjects have all the visits, or if one visit's response follows from the others'."
        )
    yield Heading("The residual covariance")
    yield Paragraph(" ".join(sentences))
    if found.simpler:
        yield Paragraph("These simpler structures converge on the same rows. Fit one with update(residual=...).")
        rows = [(s.residual, str(s.parameters), f"{s.aic:.2f}", s.verdict) for s in found.simpler]
        yield Table(["Residual", "Parameters", "AIC", "Optimum"], rows, "lrrl")


def _in_words(term: RandomTerm, dependences: list[Dependence]) -> str:
    if len(dependences) == len(term.columns):
        return f"The levels of {term.group} differ no more than chance would make them: all its variance is zero."
    alone = [dependence.effect for dependence in dependences if not dependence.multiples]
    tied = [dependence for dependence in dependences if dependence.multiples]
    sentences = [f"There is no variance in {listed(alone)} across the levels of {term.group}."] if alone else []
    for dependence in tied:
        sentences.append(f"The combination [{_combination(dependence)}] has no variance.")
        if len(dependence.multiples) == 1:
            ((other, multiple),) = dependence.multiples.items()
            sentences.append(
                f"In each level of {term.group} the effect {dependence.effect} is {multiple:.4g} times the effect "
                f"{other}, a correlation of {'+' if multiple > 0 else '-'}1."
            )
    return " ".join(sentences)


def _combination(dependence: Dependence) -> str:
    others = [f" {'-' if m > 0 else '+'} {abs(m):.4g} * {name}" for name, m in dependence.multiples.items()]
    return dependence.effect + "".join(others)


def _design(found: Findings) -> Iterator[Block]:
    estimate = found.best.estimate
    effects = len(estimate.beta) + sum(term.modes.size for term in estimate.terms)
    if effects >= estimate.nobs and max(abs(term.whitened).max() for term in estimate.terms) > _NO_RESIDUAL:
        yield Paragraph(
            f"The residual variance is as good as zero: the {effects:,} fixed and random effects fit the "
            f"{estimate.nobs:,} rows exactly. Use fewer random effects."
        )
    if found.confoundings is None:
        yield Paragraph("The model was kept without its data, so its design was not checked for identifiability.")
    elif found.confoundings:
        yield Heading("What the design cannot identify")
        yield from (Paragraph(_confounded(confounding)) for confounding in found.confoundings)
        yield Paragraph("Other values of these parameters fit just as well, so do not report or interpret them.")


def _confounded(confounding: Confounding) -> str:
    if len(confounding.parameters) == confounding.lost:
        return (
            f"{confounding.sentence} The fixed effects may already account for the levels, or the effects may never "
            "vary within one level."
        )
    cause = "terms that overlap, or effects constant in a level"
    cause = "too few rows in each level, or terms that overlap" if RESIDUAL in confounding.parameters else cause
    return f"{confounding.sentence} The usual cause is {cause}."


def _next_steps(found: Findings) -> Iterator[Block]:
    steps = list(_advice(found))
    if steps or found.suggestions:
        yield Heading("Next steps")
    if found.suggestions:
        yield Paragraph("Simpler models, each fitted to the same rows, and what they change:")
        rows = [
            (f"{s.change:+z.3f}", str(-s.fewer), "yes" if s.singular else "no", s.formula) for s in found.suggestions
        ]
        yield Table(["Criterion", "Parameters", "Singular", "Formula"], rows, "rrll")
        note = "A rise below 2 for each parameter saved also lowers the AIC."
        if any("|" not in suggestion.formula for suggestion in found.suggestions):
            note += " A formula without random terms is an ordinary regression, which lmer does not fit."
        if any(" rr(" in suggestion.formula for suggestion in found.suggestions):
            note += " An rr() term states the rank that was found, and so gives the same fit with fewer parameters."
        yield Paragraph(note, "note")
    yield from map(Paragraph, steps)


def _advice(found: Findings) -> Iterator[str]:
    best, converged = found.best, found.best.estimate.convergence.converged
    if found.verdict == "stalled" and (stored := found.fit.lme4) and converged:
        restart = "" if stored.run.has_own_optimum else ", as does the line of R above"
        yield f"Do not report these estimates. refit() goes on to the optimum{restart}."
    elif found.verdict == "stalled" and (converged or best is found.fit):
        yield "Do not report these estimates. refit(optimizer='ntr', metric='bures', control=None) goes on from them."
    elif found.verdict == "stalled" and best.residual_model and best.estimate.boundaries:
        yield "Do not report these estimates. Use a residual structure with fewer parameters, or fewer visits."
    elif found.verdict == "stalled":
        yield (
            "Do not report these estimates. The default optimiser gets no further, so there may be no optimum: check "
            "whether the effects fit the response exactly or, in a generalised model, separate its values."
        )
    if found.confoundings or not (converged and best.singular_terms):
        return
    singular = [best.schema.terms[t] for t in best.singular_terms]
    few = {term.group: len(term.levels) for term in singular if len(term.levels) < _FEW_LEVELS}
    for group, count in few.items():
        yield f"{group} has only {count} levels, which say little about a variance. Consider it as a fixed effect."
    if found.verdict == "stalled":
        yield "After that refit the model may stay as it is, though Wald intervals for its variances will not hold."
    elif not best.cautions:
        yield "You may also keep the model: its estimates are valid, though Wald intervals for its variances are not."
    if best.options.prior is None and all(e.full_rank == len(e.whitener) for e in best.estimate.terms):
        yield "For an estimate that is not singular, use refit(prior='wishart'), and report that it is penalised."
