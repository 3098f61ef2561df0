"""The numbers of a comparison, and the sections that show them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.comparison.solution import Column, Solution
from rmixed.comparison.verdict import criterion_name, p_values
from rmixed.mixed.core.fit import Fit
from rmixed.report.document import Block, Facts, Heading, Paragraph, Table
from rmixed.report.effects import random_effects
from rmixed.report.varcorr import spread_parameters
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame

# The conditional modes shown for each effect: those on which the columns differ most.
_MODES_SHOWN = 3


def all_numbers(fit: Fit, column: Column) -> dict[str, float]:
    solution = column.solution
    values = {
        "criterion": column.criterion,
        "reported criterion": solution.reported,
        "converged": float(solution.converged),
        "seconds": solution.seconds,
    }
    for kind, entries in {"coef": solution.beta, "se": solution.errors, "p": p_values(column)}.items():
        values |= {f"{kind}({name})": float(entry) for name, entry in zip(fit.names, entries, strict=True)}
    return values | _spreads(fit, solution)


def _spreads(fit: Fit, solution: Solution) -> dict[str, float]:
    deviations, correlations = spread_parameters(fit.schema.terms, solution.covariances)
    return deviations | correlations | {"sigma": solution.sigma}


def all_modes(fit: Fit, columns: Sequence[Column]) -> pd.DataFrame:
    index = pd.MultiIndex.from_frame(random_effects(fit).to_frame()[["group", "term", "level"]].astype(str))
    order = [t for members in fit.groups.values() for t in members]

    def flat(modes: Sequence[Array] | None) -> Array:
        return np.full(len(index), np.nan) if modes is None else np.concatenate([modes[t].T.ravel() for t in order])

    return ResultFrame({column.name: flat(column.solution.modes) for column in columns}, index)


def _table(corner: Sequence[str], columns: Sequence[Column], rows: Sequence[Sequence[str]]) -> Table:
    return Table([*corner, *(column.name for column in columns)], rows, "l" * len(corner) + "r" * len(columns))


def optimum_section(fit: Fit, columns: Sequence[Column]) -> list[Block]:
    best = min((column.criterion for column in columns if not math.isnan(column.criterion)), default=math.nan)
    rows = [
        [criterion_name(fit), *(numbers.fixed(column.criterion, 6) for column in columns)],
        ["Above the best by", *(numbers.fixed(column.criterion - best, 6) for column in columns)],
        ["As the package reports it", *(numbers.fixed(column.solution.reported, 6) for column in columns)],
        ["Converged", *("yes" if column.solution.converged else "no" for column in columns)],
        ["Warnings", *(str(len(column.solution.warnings)) for column in columns)],
        ["Seconds", *(numbers.significant(column.solution.seconds, 2) for column in columns)],
    ]
    note = (
        "One function computes the first row, at each column's estimates; lower is better. Times are of single runs. "
        "That of rmixed includes reading the formula and, on first use, loading code; that of statsmodels has neither."
    )
    return [Heading("Optimum"), _table([""], columns, rows), Paragraph(note, "note")]


def coefficient_section(fit: Fit, columns: Sequence[Column]) -> list[Block]:
    if not fit.names:
        return []
    errors, tests, rows = [c.solution.errors for c in columns], [p_values(c) for c in columns], []
    for j, name in enumerate(fit.names):
        rows += [
            [name, "Estimate", *(numbers.to_error(c.solution.beta[j], errors[0][j], 5) for c in columns)],
            ["", "Std. Error", *(numbers.to_error(own[j], errors[0][j], 5) or "NaN" for own in errors)],
            ["", "p", *(numbers.p_value(own[j]) or "NaN" for own in tests)],
        ]
    note = (
        "rmixed has t tests with Satterthwaite's degrees of freedom, and statsmodels z tests. statsmodels takes its "
        "standard errors from the Hessian of all parameters, where lme4 and rmixed hold the variances fixed, so they "
        "can differ at one and the same optimum."
    )
    return [Heading("Fixed effects"), _table(["", ""], columns, rows), Paragraph(note, "note")]


def variance_section(fit: Fit, columns: Sequence[Column]) -> list[Block]:
    spreads = [_spreads(fit, column.solution) for column in columns]
    rows = [[name, *(_spread(name, own[name]) for own in spreads)] for name in spreads[0]]
    return [Heading("Variance components"), _table([""], columns, rows)]


def _spread(name: str, value: float) -> str:
    return (numbers.fixed(value, 4) if name.startswith("cor") else numbers.significant(value, 5)) or "NaN"


def modes_section(modes: pd.DataFrame, columns: Sequence[Column]) -> list[Block]:
    if modes.notna().any().sum() < 2:
        return []
    rows = []
    for (group, effect), table in modes.groupby(level=[0, 1], sort=False):
        values = table.to_numpy()
        apart, size = np.nanmax(values, axis=1) - np.nanmin(values, axis=1), np.nanmax(np.abs(values))
        for rank, i in enumerate(np.argsort(-apart, kind="stable")[:_MODES_SHOWN]):
            cells = [numbers.to_error(value, size, 5) for value in values[i]]
            rows.append(["" if rank else f"{effect} | {group}", table.index[i][2], *cells])
    note = f"For each effect, the {_MODES_SHOWN} levels on which the columns differ most. All are in .modes."
    return [Heading("Conditional modes"), _table(["Effect", "Level"], columns, rows), Paragraph(note, "note")]


def warnings_section(columns: Sequence[Column]) -> list[Block]:
    said = [(column.name, " ".join(text.split())) for column in columns for text in column.solution.warnings]
    return [Heading("Warnings"), Facts(said)] if said else []
