"""Tables in the manner of R's broom: of the coefficients, and of the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, listing
from rmixed.formula.new_rows.grid_columns import used_columns
from rmixed.formula.new_rows.padding import padded
from rmixed.inference.distributions import t_bound
from rmixed.inference.limits import carried_away, open_ended
from rmixed.inference.resampling.influence import row_influence
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame, noted


def with_intervals(table: pd.DataFrame, level: float) -> pd.DataFrame:
    margins = t_bound(1 - level, table["df"].to_numpy()) * table["std_error"]
    return table.assign(lower=table["estimate"] - margins, upper=table["estimate"] + margins)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """The standard error follows by the delta method. The tests stay as they are."""
    with np.errstate(over="ignore"):
        mapped = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper") if name in table}
    if "lower" in mapped:
        mapped["lower"], mapped["upper"] = open_ended(*mapped.values())
    notes = table.attrs.get("notes", ())
    note = "Estimates are exponentiated, with standard errors by the delta method. Tests are of the coefficients."
    return noted(table.assign(std_error=table["std_error"] * mapped["estimate"], **mapped), [*notes, note])


def with_cautions(fit: Fit, component: str | None, table: pd.DataFrame) -> pd.DataFrame:
    """A table of a component's coefficients, with a note that names those that have run off."""
    lost = _run_off(fit, component)
    if not (names := [name for name in table.index if name in lost]):
        return table
    note = (
        f"No finite estimate: {listing(names)}. The likelihood is flat where the search stopped, so the estimate, "
        "error and test shown are arbitrary. Use confint() or a likelihood-ratio test."
    )
    return noted(table, [note])


def _run_off(fit: Fit, component: str | None) -> set[str]:
    """Only separation is known without the rows."""
    part, can_tell = fit.component(component), bool(fit.estimate.boundaries) and fit.has_rows
    if part.is_listed:
        lost = {*fit.separated, *(carried_away(fit) if can_tell else ())}
        return {name for name in part.names if (part.label(name) if component else name) in lost}
    if not can_tell:
        return set()
    from rmixed.inference.intervals.delta import standard_errors

    errors = standard_errors(fit, [own for own in fit.parameters if own.owner == component and own.kind == "other"])
    return {name for name, error in zip(part.names, errors, strict=False) if np.isinf(error)}


def _fitted(fit: Fit, name: str, terms: tuple[int, ...] | None) -> dict[str, Array]:
    """The mean, or the chance of each unordered category."""
    rows = fit.design.rows
    predictor = fit.linear_predictor(rows, terms)
    if fit.has_mean:
        return {name: fit.expected(rows, predictor, terms)}
    each = zip(fit.labels_on("response"), fit.predicted("response", rows, predictor, terms).T, strict=True)
    return {f"{name}_{category}": chances for category, chances in each}


def augmented(fit: Fit) -> pd.DataFrame:
    """A result whose name the data have already gets a dot before it."""
    fit.schema.require_one_response("augment()", "fitted() and residuals() have a column for each.")
    rows, notes = fit.design.rows, []
    results = {
        **_fitted(fit, "fitted", None),
        **_fitted(fit, "fitted_fixed", tuple(fit.smooth_terms())),
        "residual": fit.residuals(None),
    }
    try:
        results |= {str(name): column.to_numpy() for name, column in row_influence(fit).items()}
    except OptionError as refusal:
        notes.append(f"There are no leverages: {refusal}")
    columns = _data(fit)
    for name, values in results.items():
        while name in columns:
            name = f".{name}"
        columns[name] = values
    table = padded(fit.design, ResultFrame(columns).set_axis(rows.index))
    return noted(table, notes) if notes else table


def _data(fit: Fit) -> dict[str, Any]:
    """The columns read. The response stands in place of its columns if those are absent or were refitted."""
    columns = used_columns(fit.design)
    formula = fit.schema.recipe.formula
    if fit.design.replaced_response or not columns.keys() & formula.response.names():
        stale = set(formula.response.names()) - {name for node in formula.fixed.variables for name in node.names()}
        kept = {name: values for name, values in columns.items() if name not in stale}
        columns = {str(fit.schema.response): fit.design.rows.y} | kept
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        flat |= {name: values} if values.ndim == 1 else {f"{name}{j + 1}": own for j, own in enumerate(values.T)}
    return flat
