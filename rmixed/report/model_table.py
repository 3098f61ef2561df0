"""Several models in one table, a column for each."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate

import pandas as pd

from rmixed.errors import DataError, listed
from rmixed.formula.design.curves import curves_of
from rmixed.inference.parameters import separated
from rmixed.inference.testing.coefficients import all_coefficients
from rmixed.inference.testing.ratio import check_comparable, ml_is_unbounded
from rmixed.inference.testing.smooths import smooth_test
from rmixed.mixed.core.chosen_terms import SELECTED
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import shown_parameters
from rmixed.report.coefficients import stars_note
from rmixed.report.document import Paragraph, Report, Table
from rmixed.report.statistics import explained
from rmixed.report.summary import is_generalised, tests_note
from rmixed.report.varcorr import spread_parameters
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame

# What can stand in brackets below an estimate.
BELOW = {"std_error": "Standard errors", "statistic": "Test statistics", "p_value": "P-values"}
_STARS = numbers.STARS[:3]

# One model's part of a section: by the label of a row, its one or two lines.
Cells = dict[str, list[str]]


class ModelTable(Report):
    """Models side by side. It prints as text, shows as HTML in a notebook, and exports to Markdown and LaTeX."""

    def __init__(self, table: Table, notes: Sequence[str]) -> None:
        super().__init__([table, *(Paragraph(note, "note") for note in notes)])
        self._table = table

    def to_frame(self) -> pd.DataFrame:
        """The cells as they are shown, as text. For the numbers, see each model's `tidy` and `glance`."""
        header, rows = self._table.header, self._table.rows
        return ResultFrame([row[1:] for row in rows], [row[0] for row in rows], list(header[1:]))


def tabulate(named: Mapping[str, Fit], ddf: str | None, digits: int, stars: bool, below: str) -> ModelTable:
    fits = list(named.values())
    spreads = [_spreads(fit, digits) for fit in fits]
    sections = [
        _rows([_description(fit) for fit in fits]),
        _rows([_coefficients(fit, ddf, digits, stars, below) for fit in fits]),
        [row for kind in zip(*spreads, strict=True) for row in _rows(kind)],
        _rows([_sizes(fit) for fit in fits]) + _rows([_statistics(fit) for fit in fits]),
    ]
    rules = list(accumulate(map(len, sections[:-1])))
    table = Table(["", *named], [row for section in sections for row in section], "l" + "h" * len(fits), rules)
    notes = [f"{BELOW[below]} are in brackets."]
    if stars or below == "p_value" or ddf is not None:
        notes += dict.fromkeys(tests_note(fit, ddf) for fit in fits if fit.names)
    notes += [f"{name}: {SELECTED}" for name, fit in named.items() if fit.design.selected]
    return ModelTable(table, notes + [stars_note(_STARS)] * stars + _cautions(named))


def _rows(models: Sequence[Cells]) -> list[list[str]]:
    """The rows that any model has, in order of appearance."""
    heights = {label: len(lines) for cells in models for label, lines in cells.items()}
    return [
        ["" if line else label, *(cells[label][line] if label in cells else "" for cells in models)]
        for label, height in heights.items()
        for line in range(height)
    ]


def _description(fit: Fit) -> Cells:
    method = ("penalised " if fit.options.prior is not None else "") + ("REML" if fit.options.reml else "ML")
    family = {"Family": [f"{fit.family_name} ({fit.link_name})"]} if is_generalised(fit) else {}
    residual = {"Residual": [model.text]} if (model := fit.residual_model) else {}
    return {"Response": [str(fit.schema.response)], "Method": [method], **family, **residual}


def _coefficients(fit: Fit, ddf: str | None, digits: int, stars: bool, below: str) -> Cells:
    cells = {}
    for name, row in all_coefficients(fit, ddf).to_dict("index").items():
        estimate, error = row["estimate"], row["std_error"]
        shown = numbers.fixed(estimate, digits) if _readable(error, digits) else numbers.to_error(estimate, error, 2)
        second = numbers.p_value(row[below]) if below == "p_value" else _number(row[below], digits)
        cells[str(name)] = [shown + (numbers.stars(row["p_value"], _STARS) if stars else ""), f"({second})"]
    # A smooth's fixed columns say little alone, so its whole test takes their place.
    for curve in curves_of(fit.schema):
        cells = {name: own for name, own in cells.items() if curve.smooth.written.text not in name}
    for curve in curves_of(fit.schema):
        edf, *_, p_value = smooth_test(fit, curve, ddf) if fit.has_rows else (math.nan, math.nan)
        cells[f"edf of {curve.label}"] = [numbers.fixed(edf, 2) + (numbers.stars(p_value, _STARS) if stars else "")]
    return cells


def _spreads(fit: Fit, digits: int) -> tuple[Cells, Cells, Cells]:
    """Standard deviations, correlations, and what describes the residual."""
    deviations, correlations = spread_parameters(fit.shown_terms, fit.covariances)
    residual = shown_parameters(fit)
    return (
        {label: [_number(value, digits)] for label, value in deviations.items()},
        {label: [numbers.fixed(value, digits) or "NaN"] for label, value in correlations.items()},
        {label: [_number(value, digits)] for label, value in residual.items()},
    )


def _readable(value: float, digits: int) -> bool:
    """Whether so many decimals would show something of the value."""
    return value == 0 or 10.0**-digits <= abs(value) < 1e12


def _number(value: float, digits: int) -> str:
    return numbers.fixed(value, digits) if _readable(value, digits) else numbers.significant(value, 2)


def _sizes(fit: Fit) -> Cells:
    groups = {f"Groups: {term.group}": [str(len(term.levels))] for term in fit.group_terms}
    return {"Observations": [str(fit.estimate.nobs)], **groups}


def _statistics(fit: Fit) -> Cells:
    values = fit.information | explained(fit)
    labels = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
    labels |= {"r2_marginal": "R² marginal", "r2_conditional": "R² conditional"}
    known = {key: label for key, label in labels.items() if not math.isnan(values[key])}
    return {label: [numbers.fixed(values[key], 3 if key.startswith("r2") else 2)] for key, label in known.items()}


def _cautions(fits: Mapping[str, Fit]) -> list[str]:
    flagged = {
        "Not converged": [name for name, fit in fits.items() if not fit.estimate.convergence.converged],
        "Singular fit": [name for name, fit in fits.items() if fit.is_singular],
    }
    notes = [f"{flag}: {', '.join(names)}." for flag, names in flagged.items() if names]
    for name, fit in fits.items():
        if dropped := [*fit.dropped, *(f"{part.title}: {column}" for part in fit.further for column in part.dropped)]:
            notes.append(f"Dropped from {name} as collinear: {listed(dropped)}.")
        if infinite := separated(fit):
            notes.append(f"Infinite in {name}, by separation, and so not to be read: {listed(infinite)}.")
    if cause := _incomparable(list(fits.values())):
        notes.append(f"Log-likelihoods, AIC and BIC cannot be compared across these models: {cause}.")
    return notes


def _incomparable(fits: Sequence[Fit]) -> str:
    try:
        check_comparable(fits)
    except DataError:
        return "they describe different data"
    if len({bool(fit.options.reml) for fit in fits}) > 1:
        return "some are of REML and some of ML"
    if not fits[0].options.reml and ml_is_unbounded(*fits):
        return "a likelihood has no maximum, since the effects can fit every row. Fit by REML, and use rmixed.anova"
    if fits[0].options.reml and len({frozenset(fit.names) for fit in fits}) > 1:
        return "REML's depend on the fixed effects, which differ"
    return ""
