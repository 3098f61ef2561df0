"""A few rows that tell a reference grid all that it would learn from a table in partitions.

There is a row for each combination of the factors' levels in each partition, with the total weight of such rows. Rows
of no weight show each covariate's range, and the response's. The covariates' means are kept beside them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed.formula.design import Design
from rmixed.formula.design.recipe import Source, recipe_of
from rmixed.formula.design.variants import source_of
from rmixed.formula.new_rows.encode import encode
from rmixed.formula.new_rows.grid_columns import CondensedDesign, grid_columns, used_columns
from rmixed.formula.variables.table import as_table


class Cells(NamedTuple):
    """Of `n_rows` rows. `offset` is their mean of the fit's ``offset=``."""

    table: pd.DataFrame
    weights: Any
    n_rows: int
    means: dict[str, Any]
    offset: float
    options: Any


def cells_of(design: Design) -> Cells:
    rows, columns = design.rows, grid_columns(design, list(design.schema.predictors))
    keys: dict[str, Any] = {"": np.zeros(len(rows.index))}
    ends = [np.asarray(rows.y).argmin(), np.asarray(rows.y).argmax()]
    for name, own in columns.items():
        if own.levels is not None:
            keys[name] = own.codes(own.levels)
        else:
            values = pd.Series(own.values).reset_index(drop=True)
            between = (values > values.min()) & (values < values.max())
            ends += [values.argmin(), values.argmax(), between.argmax()]
    cell = pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()
    chosen = np.append(np.unique(cell, return_index=True)[1], ends)
    table = pd.DataFrame({name: pd.Series(values).iloc[chosen].array for name, values in used_columns(design).items()})
    means = {name: own.mean for name, own in columns.items() if own.mean is not None}
    weights = np.pad(np.bincount(cell, rows.weights), (0, len(ends)))
    return Cells(table, weights, len(cell), means, _given_offset(design), source_of(design).options)


def _given_offset(design: Design) -> float:
    if not recipe_of(design.schema).offset:
        return 0.0
    own = encode(design.schema, used_columns(design), terms=(), offset=np.zeros(len(design.rows.index))).offset
    return float(np.asarray(design.rows.offset).mean() - np.asarray(own).mean())


def condensed(design: Design, parts: Sequence[Cells]) -> Design:
    """From the `cells_of` each partition."""
    recipe, table = recipe_of(design.schema), pd.concat([part.table for part in parts], ignore_index=True)
    shares = np.array([part.n_rows for part in parts]) / sum(part.n_rows for part in parts)
    offset = np.full(len(table), shares @ [part.offset for part in parts]) if recipe.offset else None
    rows = encode(design.schema, table, response=True, offset=offset)
    rows = replace(rows, weights=np.concatenate([part.weights for part in parts]))
    # Dates have differences, but no sum.
    means = {
        name: sum(((part.means[name] - first) * float(share) for part, share in zip(parts, shares, strict=True)), first)
        for name, first in parts[0].means.items()
    }
    source = Source(as_table(table), parts[0].options, recipe.columns)
    return CondensedDesign(design.schema, rows, source=source, known_means=means)
