"""A few rows on the client, from which a fit takes its coordinates and its start. No estimate rests on them.

They are some whole outermost levels, with whatever further rows it takes to show each kind of response, and for each
kind every independent column. So the same columns are dropped as would be with all the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.formula import Rows, Schema
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.mixed.shards.holding import Held, Shard

PILOT_ROWS = 50_000


def pilot_of(held: Held, schema: Schema, n_rows: int) -> Shard:
    return Shard.of(schema, pd.concat(held.each(_chosen, min(PILOT_ROWS / n_rows, 1.0)), ignore_index=True))


def _chosen(shard: Shard, share: float) -> pd.DataFrame:
    rows, (_, levels) = shard.rows, np.unique(shard.outermost, return_inverse=True)
    turns = np.random.default_rng(0).permutation(levels.max() + 1)[levels]
    chosen = np.zeros(len(turns), bool)
    chosen[np.argsort(turns, kind="stable")[: int(np.ceil(share * len(turns)))]] = True
    y = np.asarray(rows.y)
    kinds = y if shard.schema.categories else (y == 0) + 2 * (y == 1)
    for members in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)) if share < 1 else ():
        for values in (y, rows.weights, rows.trials, *(() if rows.bounds is None else rows.bounds.T)):
            if values is not None:
                chosen[members[[values[members].argmin(), values[members].argmax()]]] = True
        for matrix in _matrices(rows):
            chosen[members[_spanning(matrix[members], np.flatnonzero(chosen[members]))]] = True
    return shard.table[chosen]


def _matrices(rows: Rows) -> Iterator[Any]:
    every = [*(own.X for own in rows.predictors.values()), *(columns.values for columns in rows.random)]
    return (matrix for matrix in every if matrix.shape[1])


def _spanning(matrix: Any, chosen: Indices) -> Indices:
    """These rows, and those that most contradict each dependence between the columns, until the rank stops rising."""
    missing = matrix.shape[1] + 1
    while True:
        root = square_root(matrix[chosen].T)
        aliases = independent_columns(root, 1e-6 * np.linalg.norm(root, axis=0)).aliases
        if not 0 < aliases.shape[1] < missing:
            return chosen
        missing, chosen = aliases.shape[1], np.union1d(chosen, [np.abs(matrix @ own).argmax() for own in aliases.T])
