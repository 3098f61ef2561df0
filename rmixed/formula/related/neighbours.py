"""Regions that border on each other."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, OptionError, listing
from rmixed.formula.related.relatedness import NEIGHBOURS, Relatedness, read_labels
from rmixed.formula.variables.table import as_table
from rmixed.formula.variables.values import pooled
from rmixed.kernels.regions import Regions
from rmixed.linalg.kernel_relations import kernel_relation


class Neighbours:
    """Which regions border on which, for ``related=``.

    The regions' effects get the covariance σ²(D − ρW)⁻¹ of a conditional autoregression. W marks the neighbours, D has
    each region's number of them, and ρ is estimated between −1 and 1. A region needs no rows in the data.

    Parameters
    ----------
    pairs : table, or list of pairs
        Two columns of labels, with a row for each two neighbours. A pair may be listed again, in either order.

    Examples
    --------
    >>> rmixed.Neighbours([("north", "centre"), ("centre", "south"), ("south", "centre")])
    <Neighbours of 3 regions, in 2 pairs>
    """

    def __init__(self, pairs: Any) -> None:
        first, second = pooled([read_labels("the regions in Neighbours", column) for column in _columns(pairs)])
        codes, levels = np.sort(np.column_stack([first.codes, second.codes]))[:, ::-1], first.levels
        codes = np.unique(codes[(codes[:, 1] >= 0) & (codes[:, 0] != codes[:, 1])], axis=0)
        if len(alone := levels[np.bincount(codes.ravel(), minlength=len(levels)) == 0]):
            raise DataError(
                f"these regions have no neighbour in the table: {listing(alone)}. A region is not its own neighbour. "
                "Pair an island with the nearest region, or leave it out of the table and the data."
            )
        if not len(codes):
            raise DataError("the table of neighbours has no pair of regions.")
        kernel, self._count = Regions(codes), len(codes)
        relation = kernel_relation(kernel, np.arange(float(len(levels)))[:, None], kernel.coordinates(np.array([0.8])))
        self._relatedness = Relatedness(NEIGHBOURS, levels, relation)

    def __repr__(self) -> str:
        return f"<Neighbours of {len(self._relatedness.levels):,} regions, in {self._count:,} pairs>"


def _columns(pairs: Any) -> list[Any]:
    if isinstance(pairs, list | tuple | set | np.ndarray):
        pairs = pd.DataFrame(list(pairs), columns=None if len(pairs) else ["first", "second"])
    if len((table := as_table(pairs)).keys) != 2:
        raise OptionError(
            f"Neighbours takes a table of two columns, with a row for each pair of neighbouring regions, but this one "
            f"has {len(table.keys):,}: {listing(table.keys)}. Choose the two, or turn a matrix into a list of pairs."
        )
    return [table.data[key] for key in table.keys.values()]
