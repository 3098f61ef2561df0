"""R's ``na.exclude``: results by row have a gap for each row that the fit left out, to line up with the data."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import collected_findings
from rmixed.formula.coding.responses import response_codes, table_rows
from rmixed.formula.design import Design, Rows, Schema
from rmixed.formula.variables.arguments import read_subset
from rmixed.formula.variables.evaluate import Scope

ByRow = TypeVar("ByRow", pd.Series, pd.DataFrame)


class Padding(NamedTuple):
    """The labels of the rows that results are shown for, and the places among them of the rows used."""

    index: pd.Index
    places: Indices


def padding_of(design: Design) -> Padding | None:
    """None unless rows were left out under ``na_action="exclude"``. As in R, rows outside the subset get no gap."""
    source, recipe = design.source, design.schema.recipe
    if source is None or source.options.na_action != "exclude":
        return None
    with collected_findings():  # they were given when the model was fitted
        chosen = read_subset(source.options.subset, Scope(source.table, recipe.functions, dict(recipe.constants)))
    chosen = np.arange(len(source.table)) if chosen is None else chosen
    places = np.flatnonzero(np.isin(chosen, design.rows.positions))
    return None if len(places) == len(chosen) else Padding(source.table.index.take(chosen), places)


def padded(design: Design, values: Any) -> Any:
    """Results for the design's rows, as the user is to see them. Every method that returns rows ends here."""
    padding, values = padding_of(design), _by_response(design.schema, design.rows, values)[1]
    return values if padding is None else spread_over(padding.index, padding.places, values)


def for_new_rows(schema: Schema, index: pd.Index, rows: Rows, values: Any) -> Any:
    """Results for the `rows` that were made of a table with this `index`, as the user is to see them."""
    return spread_over(index, *_by_response(schema, rows, values))


def _by_response(schema: Schema, rows: Rows, values: Any) -> tuple[Indices, Any]:
    """The rows' positions in their table, and their values. Stacked rows become a column for each response."""
    if not schema.responses:
        return rows.positions, values
    (first, places), names = table_rows(rows), schema.responses.names
    cells = np.full((len(first), *values.shape[1:], len(names)), np.nan)
    cells[places, ..., response_codes(rows)] = values.to_numpy(float)
    columns = names if values.ndim == 1 else pd.MultiIndex.from_product([values.columns, names])
    kind = type(values) if values.ndim == 2 else pd.DataFrame
    return rows.positions[first], kind(cells.reshape(len(first), len(columns)), rows.index[first], columns)


def spread_over(index: pd.Index, places: Any, values: ByRow) -> ByRow:
    """The values at their places in `index`, whose labels may repeat, with gaps elsewhere."""
    if np.array_equal(places, np.arange(len(index))):
        return values.set_axis(index)
    return values.set_axis(places).reindex(pd.RangeIndex(len(index))).set_axis(index)
