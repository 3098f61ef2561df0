"""Tables of coefficients, as lme4 and lmerTest print them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rmixed.mixed.core.fit import Fit
from rmixed.report.document import Block, Heading, Paragraph, Table
from rmixed.report.varcorr import correlations
from rmixed.typeset import numbers

# As in lme4. A larger triangle is too wide to read.
_MOST_CORRELATED = 12
_HEADER_WIDTH = 10


def tests_blocks(table: pd.DataFrame) -> list[Block]:
    """Estimates with their t tests or, where the degrees of freedom are infinite, their z tests."""
    values = dict(zip(table.columns.tolist(), table.to_numpy().T.tolist(), strict=True))
    estimates, errors = numbers.with_errors(values["estimate"], values["std_error"])
    degrees, p_values = values["df"], values["p_value"]
    letter = "z" if np.isinf(degrees).all() else "t"
    columns = {
        "Estimate": estimates,
        "Std. Error": errors,
        **({"df": [numbers.fixed(df, 2) for df in degrees]} if letter == "t" else {}),
        f"{letter} value": [_statistic(value) for value in values["statistic"]],
        f"Pr(>|{letter}|)": [numbers.p_value(p) for p in p_values],
        "": [numbers.stars(p) for p in p_values],
    }
    rows = list(zip(table.index.tolist(), *columns.values(), strict=True))
    return [Table(["", *columns], rows, f"l{'r' * (len(columns) - 1)}l")]


def _statistic(value: float) -> str:
    return numbers.fixed(value, 3) if abs(value) < 1e6 else numbers.significant(value)


def stars_note(levels: tuple[tuple[float, str], ...] = numbers.STARS) -> str:
    return "Significance: " + ", ".join(f"{mark} p < {level}" for level, mark in levels)


def correlation_blocks(fit: Fit, wanted: bool | None) -> list[Block]:
    names = fit.names
    if len(names) < 2 or wanted is False:
        return []
    if wanted is None and len(names) > _MOST_CORRELATED:
        return [
            Paragraph(f"The correlations of {len(names)} fixed effects are left out: see summary(correlation=True).")
        ]
    matrix = correlations(fit.estimate.vcov).tolist()
    rows = [
        [name, *(numbers.fixed(value, 3) if j < i else "" for j, value in enumerate(matrix[i][:-1]))]
        for i, name in enumerate(names)
    ]
    header = ["", *map(_abbreviated, names[:-1])]
    return [Heading("Correlation of fixed effects"), Table(header, rows[1:], "l".ljust(len(header), "r"))]


def _abbreviated(name: str) -> str:
    """The end of a name tells the levels of a factor apart. The rows have the whole names, in the same order."""
    if name == "(Intercept)":
        return "(Intr)"
    return name if len(name) <= _HEADER_WIDTH else f"{name[:4]}..{name[-4:]}"
