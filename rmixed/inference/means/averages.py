"""Marginal means and slopes of an outcome that is no linear predictor, such as the whole response.

The outcome is found at each point of the grid, and those values are averaged. Each average is replaced by its tangent
at the estimate, so that its error and its contrasts follow by the delta method.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.formula.design import Rows
from rmixed.inference.means.bias import Spread
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.outcomes import Outcome
from rmixed.inference.means.scales import Scale
from rmixed.inference.means.trends import Difference
from rmixed.inference.tangents import tangent
from rmixed.mixed.core.fit import Fit


def outcome_means(
    fit: Fit, grid: Grid, outcome: Outcome, spread: Spread | None, ddf: str | None, level: float, adjust: str
) -> Means:
    data, count, mix = grid.points()
    at = _at_rows(fit, outcome, spread, data, rows := grid.rows_at(data, count))
    means = _averaged(fit, grid, outcome, at, _unknown(fit, rows, mix), mix, ddf)
    said = f"The means are those of {outcome.quantity}. Their intervals are symmetric, and contrasts are differences."
    if outcome.is_chance:
        said = "The means are probabilities. Their intervals are symmetric, and may pass 0 or 1."
    return replace(means, level=level, adjust=adjust, notes=[*means.notes, *_effects(fit, spread), said])


def outcome_slopes(
    fit: Fit, grid: Grid, outcome: Outcome, var: Any, spread: Spread | None, ddf: str | None, level: float, adjust: str
) -> Means:
    (data, count, mix), difference = grid.points(), Difference.of(grid, var)
    ends, run = difference.ends(data)
    centre = grid.rows_at(data, count)
    rows = [_with_offsets_of(centre, grid.rows_at(end, count)) for end in ends]
    high, low = (_at_rows(fit, outcome, spread, *end) for end in zip(ends, rows, strict=True))
    unknown = _unknown(fit, rows[0], mix) | _unknown(fit, rows[1], mix)
    means = _averaged(fit, grid, outcome, lambda at: ((high(at) - low(at)).T / run).T, unknown, mix, ddf)
    notes = [f"Estimates are the change in {outcome.quantity} for one unit of {var}.", *means.notes]
    notes += [*_effects(fit, spread), *difference.notes]
    quantity = f"slope of {outcome.quantity} by {var}"
    return replace(means, noun="slopes", quantity=quantity, level=level, adjust=adjust, notes=notes)


def _at_rows(
    fit: Fit, outcome: Outcome, spread: Spread | None, data: dict[str, Any], rows: Rows
) -> Callable[[Fit], Array]:
    return (lambda at: outcome.at(at, rows)) if spread is None else spread.averaging(fit, outcome, data, rows)


def _effects(fit: Fit, spread: Spread | None) -> list[str]:
    if spread is not None:
        return [spread.note(fit)]
    return ["The random effects are zero."] * bool(fit.groups and fit.gaussian is None)


def _with_offsets_of(centre: Rows, rows: Rows) -> Rows:
    for name, own in rows.predictors.items():
        rows = rows.with_predictor(name, own._replace(offset=centre.predictors[name].offset))
    return rows


def _unknown(fit: Fit, rows: Rows, mix: Any) -> Any:
    """The means that have no weight, or some on a point that the data do not determine."""
    known = np.all([fit.component(name).estimable(own.X) for name, own in rows.predictors.items()], axis=0)
    return (mix @ ~known > 0) | (mix.sum(axis=1) == 0)


def _averaged(
    fit: Fit, grid: Grid, outcome: Outcome, at: Callable[[Fit], Array], unknown: Any, mix: Any, ddf: str | None
) -> Means:
    """Each of the outcome's columns has a row for each mean of the grid, and is a family of its own."""
    found = tangent(fit, lambda moved: (mix @ at(moved)).T.ravel(), ddf)
    matrix = np.where(np.resize(unknown, len(found.values))[:, None], np.nan, found.slopes)
    columns = {name + "_" * (name in grid.shown): levels for name, levels in outcome.columns.items()}
    labels = pd.DataFrame(columns).merge(grid.labels, how="cross") if columns else grid.labels
    scale, notes = Scale("", (), outcome.quantity, outcome.quantity), [*grid.notes, *outcome.notes]
    return Means(
        estimate=found.parameters, reference=found.reference, matrix=matrix,
        offsets=found.values - matrix @ found.parameters.beta, labels=labels, by=[*columns, *grid.by], noun="means",
        quantity=outcome.quantity, scale=scale, on_response=False, level=0.95, notes=notes,
    )  # fmt: skip
