"""R's ``na.exclude``: results by row have a gap for each row that the fit left out, to line up with the data."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import collected_findings
from rmixed.formula.design import Design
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


def padded(design: Design, values: ByRow) -> ByRow:
    """Results for the design's rows, as the user is to see them. Every method that returns rows ends here."""
    padding = padding_of(design)
    return values if padding is None else spread_over(padding.index, padding.places, values)


def spread_over(index: pd.Index, places: Any, values: ByRow) -> ByRow:
    """The values at their places in `index`, whose labels may repeat, with gaps elsewhere."""
    if np.array_equal(places, np.arange(len(index))):
        return values.set_axis(index)
    return values.set_axis(places).reindex(pd.RangeIndex(len(index))).set_axis(index)
