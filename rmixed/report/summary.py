"""The summary of a fit, and its shorter print, in the order that lme4 and lmerTest have them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rmixed.errors import listed
from rmixed.inference.diagnosis.verdict import verdict_line
from rmixed.inference.surfaces import place_terms
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.inference.testing.degrees import reference_of
from rmixed.mixed.core.components import ROLES, Component
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import plain_parameters
from rmixed.report.coefficients import correlation_blocks, stars_note, tests_blocks
from rmixed.report.document import Block, Facts, Heading, Paragraph, Report, Table
from rmixed.report.smooths import smooth_blocks, smooth_names
from rmixed.report.varcorr import random_table
from rmixed.typeset import numbers

# The print of a model lists no more coefficients than this.
_MOST_PRINTED = 40


class Summary(Report):
    """The summary of a fit. It prints as text, shows as HTML in a notebook, and exports to Markdown and LaTeX.

    Attributes
    ----------
    coefficients : DataFrame
        The table of fixed effects, unrounded, as `tidy` gives it.
    """

    def __init__(self, blocks: list[Block], coefficients: pd.DataFrame) -> None:
        super().__init__(blocks)
        self.coefficients = coefficients


def summarise(fit: Fit, ddf: str | None = None, correlation: bool | None = None) -> Summary:
    table = coefficient_table(fit, ddf)
    blocks = [
        *_opening(fit),
        *_residuals(fit),
        *_random(fit, variances=True),
        *_fixed(fit, table, ddf),
        *_further(fit),
        *smooth_blocks(fit, ddf),
        *correlation_blocks(fit, correlation),
        *_closing(fit),
    ]
    return Summary(blocks, table)


def overview(fit: Fit) -> Report:
    """What a model prints as. It computes nothing that could take time."""
    names, values = fit.names[:_MOST_PRINTED], fit.estimate.beta[:_MOST_PRINTED].tolist()
    errors = np.linalg.norm(fit.estimate.beta_root[:_MOST_PRINTED], axis=1).tolist()
    rows = list(zip(names, *numbers.with_errors(values, errors), strict=True))
    fixed: list[Block] = [Table(["", "Estimate", "Std. Error"], rows, "lrr") if rows else Paragraph("None.")]
    if more := len(fit.names) - len(names):
        fixed.append(Paragraph(f"And {more:,} more: see fixef().", "note"))
    return Report(
        [
            *_opening(fit),
            *_random(fit),
            Heading("Fixed effects"),
            *fixed,
            *_dropped(fit.component()),
            *smooth_names(fit),
            *_closing(fit),
        ]
    )


def is_generalised(fit: Fit) -> bool:
    return (fit.family_name, fit.link_name) != ("gaussian", "identity")


def _opening(fit: Fit) -> list[Block]:
    kind = "Nonlinear" if fit.curve else "Generalized linear" if is_generalised(fit) else "Linear"
    facts = [("Formula", fit.schema.formula), *(fit.curve.facts if fit.curve else ())]
    if is_generalised(fit):
        facts.insert(0, ("Family", f"{fit.family_name} ({fit.link_name})"))
    if model := fit.residual_model:
        facts.append(("Residual", model.text))
    facts += [(part.title, part.predictor.formula) for part in fit.further]
    penalised = "penalised " if fit.options.prior is not None else ""
    mixed = " mixed" if fit.schema.terms or model else ""
    return [Heading(f"{kind}{mixed} model fit by {penalised}{fit.method}", 1), Facts(facts, code=True), _criterion(fit)]


def _criterion(fit: Fit) -> Block:
    estimate = fit.estimate
    if fit.options.reml:
        place = "at convergence" if estimate.convergence.converged else "(not converged)"
        return Facts([(f"REML criterion {place}", numbers.fixed(estimate.criterion, 2))])
    criteria = fit.information
    values = criteria["aic"], criteria["bic"], criteria["loglik"], estimate.criterion
    row = [*(numbers.fixed(value, 2) for value in values), str(fit.residual_degrees)]
    return Table(["AIC", "BIC", "logLik", "-2 logLik", "df.resid"], [row], "rrrrr")


def _residuals(fit: Fit) -> list[Block]:
    if not fit.has_rows or fit.schema.categories:
        return []
    ordered = np.sort(fit.residuals("pearson"))  # np.quantile would take a tenth of a small model's summary
    below, share = np.divmod(np.arange(5) * (len(ordered) - 1) / 4, 1)
    low, high = ordered[below.astype(int)], ordered[np.ceil(below + share).astype(int)]
    quartiles = (low + share * (high - low)) / fit.estimate.sigma
    row = [numbers.fixed(value, 4) for value in quartiles]
    return [Heading("Scaled residuals"), Table(["Min", "1Q", "Median", "3Q", "Max"], [row], "rrrrr")]


def _random(fit: Fit, variances: bool = False) -> list[Block]:
    groups = {term.group: len(term.levels) for term in fit.group_terms}
    counts = "; ".join(f"{group}, {count}" for group, count in groups.items())
    notes = [
        f"Number of obs: {fit.estimate.nobs}, groups: {counts}" if groups else f"Number of obs: {fit.estimate.nobs}"
    ]
    if model := fit.residual_model:
        notes.insert(0, model.note)
    if fit.options.sigma:
        notes.insert(0, f"The residual standard deviation is fixed at {fit.options.sigma:g}, for a row of weight 1.")
    if DISPERSION in fit.estimate.blocks and fit.has_scale:
        shown = "its geometric mean" if fit.gaussian is None else "that at the reference level"
        notes.insert(0, f"The residual variance differs between rows. Shown is {shown}.")
    notes += [f"The levels of {group} are related by a {own.kind}." for group, own in fit.schema.related.items()]
    plain = plain_parameters(fit, fit.named_parameters())
    notes += [f"The parameter {own.name} is estimated as {own.estimate:.4g}." for own in plain if own.shown]
    causes = {"with missing values": fit.design.n_missing, "of zero weight": fit.design.n_zero_weight}
    if left_out := [f"{numbers.counted(count, 'row')} {cause}" for cause, count in causes.items() if count]:
        notes.append(f"Left out: {' and '.join(left_out)}")
    table: list[Block] = (
        [Heading("Random effects" if groups else "Residual variance"), random_table(fit, variances)]
        if groups or fit.has_scale
        else []
    )
    return [*table, *(Paragraph(note, "note") for note in notes)]


def _fixed(fit: Fit, table: pd.DataFrame, ddf: str | None) -> list[Block]:
    if table.empty:
        return [Heading("Fixed effects"), Paragraph("None."), *_dropped(fit.component())]
    notes = [tests_note(fit, ddf), stars_note()]
    return [
        Heading("Fixed effects"),
        *tests_blocks(table),
        *(Paragraph(note, "note") for note in notes),
        *_dropped(fit.component()),
    ]


def tests_note(fit: Fit, ddf: str | None) -> str:
    return f"Tests: {reference_of(fit, ddf).description}."


def _further(fit: Fit) -> Iterator[Block]:
    for part in (part for part in fit.further if part.names or part.name in ROLES):
        yield Heading(f"{part.title} ({part.role.meaning})" if part.role.meaning else part.title)
        yield from tests_blocks(coefficient_table(fit, None, part.name)) if part.names else [Paragraph("None.")]
        yield from _dropped(part)


def _dropped(part: Component) -> list[Block]:
    if not (dropped := part.dropped):
        return []
    return [Paragraph(f"Dropped, because they depend on the other columns: {listed(dropped)}", "note")]


def _closing(fit: Fit) -> list[Block]:
    verdict = Paragraph(verdict_line(fit), "plain" if fit.estimate.convergence.converged else "lead")
    return [*map(Paragraph, [*fit.remarks, *_approximation(fit)]), verdict]


def _approximation(fit: Fit) -> list[str]:
    record, notes = fit.estimate.convergence, [own.note for own in place_terms(fit).values() if own.note]
    if not record.probes:
        return notes
    return [
        f"The fit is approximate: the iterative solver estimated the criterion from {record.probes} random probes, "
        f"with a standard error of {record.criterion_error:.2g}."
    ]
