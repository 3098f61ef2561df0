"""A pedigree, and the sparse root D^−½(I − M) of the inverse of its relationship matrix (Henderson 1976)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, listing
from rmixed.formula.related.ancestry import order_and_inbreeding
from rmixed.formula.related.columns import read_columns
from rmixed.formula.related.doubts import read_codes, warn_of_labels, without_unknown
from rmixed.formula.related.matrices import relationship_among
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.variables.levels import Levels
from rmixed.formula.variables.table import as_table
from rmixed.formula.variables.values import Factor, pooled
from rmixed.linalg.relations import SparsePrecision

# Forty generations of selfing leave this Mendelian variance. Less would make the inverse of A mostly rounding.
_LEAST_MENDELIAN = 1e-12


class Pedigree:
    """Individuals and their parents, for ``related=``. They give the additive relationship matrix A.

    The rows may be in any order, and a parent needs no row of its own. Inbreeding and selfing are allowed for.

    Parameters
    ----------
    table : table
        A row for each individual. It is not kept.
    id, sire, dam : str, optional
        The columns of the individual and of its two parents. By default they are found by their names, such as
        "animal", "sire" and "mother", and failing that they are the first three, not counting one such as "sex".
    unknown : value or list, optional
        What stands for an unknown parent, besides a missing value. By default that is any of 0, "", ".", "*" and "NA"
        that has no row of its own. A parent that looks like another such code gives a warning, unless this is ``[]``.

    Raises
    ------
    DataError
        If an individual is its own ancestor, or is listed twice with different parents.

    Examples
    --------
    >>> table = {"calf": ["c", "d", "e"], "sire": ["a", "a", "c"], "dam": ["b", None, "d"]}
    >>> pedigree = rmixed.Pedigree(table)
    >>> pedigree.inbreeding().to_dict()
    {'a': 0.0, 'b': 0.0, 'c': 0.0, 'd': 0.0, 'e': 0.125}
    >>> pedigree.relationship(["c", "d", "e"]).round(3)
           c      d      e
    c  1.000  0.250  0.625
    d  0.250  1.000  0.625
    e  0.625  0.625  1.125
    """

    def __init__(
        self, table: Any, id: str | None = None, sire: str | None = None, dam: str | None = None, *, unknown: Any = None
    ) -> None:
        own, *parents = read_columns(as_table(table, snapshot=False), (id, sire, dam))
        codes = read_codes(unknown)
        own, *parents = pooled([own, *(without_unknown(parent, own.levels, codes) for parent in parents)])
        levels = own.levels
        self._sires, self._dams = both = _parents_by_individual(own, parents)
        warn_of_labels(levels, own.codes, both, codes)
        shares = _shares(self._sires, self._dams)
        _refuse_cycles(shares, levels)
        order, inbreeding = order_and_inbreeding(self._sires, self._dams)
        mendelian = np.maximum(0.5 - 0.25 * (inbreeding[self._sires] + inbreeding[self._dams]), _LEAST_MENDELIAN)
        root = sparse.csr_array(sparse.diags(mendelian**-0.5) @ (sparse.identity(len(levels)) - shares))
        self._inbreeding: Array = inbreeding[:-1]
        self._relatedness = Relatedness("pedigree", levels, SparsePrecision(root[order][:, order], order))

    def __len__(self) -> int:
        return len(self._sires)

    def __repr__(self) -> str:
        founders = int(((self._sires == len(self)) & (self._dams == len(self))).sum())
        inbred = f"{np.count_nonzero(self._inbreeding):,} inbred, mean inbreeding {self._inbreeding.mean():.3g}"
        return f"<Pedigree of {len(self):,} individuals: {founders:,} founders, {inbred}>"

    def inbreeding(self) -> pd.Series:
        """Each individual's coefficient of inbreeding, which is its diagonal entry of A less 1."""
        return pd.Series(self._inbreeding, pd.Index(self._relatedness.levels, copy=True), name="inbreeding", copy=True)

    def relationship(self, individuals: Any = None) -> pd.DataFrame:
        """The additive relationships, which are twice the kinships, among the given individuals or among all."""
        return relationship_among(self._relatedness, individuals)

    def to_frame(self) -> pd.DataFrame:
        """``id``, ``sire``, ``dam`` and ``inbreeding`` of all individuals, each after its parents."""
        levels, order = pd.array(self._relatedness.levels), self._relatedness.relation.order  # type: ignore[attr-defined]
        codes = {"id": order, "sire": self._sires[order], "dam": self._dams[order]}
        columns = {
            name: levels.take(np.where(own < len(self), own, -1), allow_fill=True) for name, own in codes.items()
        }
        return pd.DataFrame(columns | {"inbreeding": self._inbreeding[order]})


def _parents_by_individual(own: Factor, parents: list[Factor]) -> Indices:
    """The sires and the dams, where n is unknown."""
    size = len(own.levels)
    listed, found = np.array([np.where(p.codes < 0, size, p.codes) for p in parents]), np.full((2, size), size, np.intp)
    found[:, own.codes] = listed
    if (differs := (found[:, own.codes] != listed).any(axis=0)).any():
        twice = listing(own.levels[np.unique(own.codes[differs])])
        raise DataError(f"the pedigree lists {twice} twice, with different parents. Keep one row for each individual.")
    return found


def _shares(sires: Indices, dams: Indices) -> Any:
    """M."""
    size = len(sires)
    entries = np.full(2 * size, 0.5), (np.tile(np.arange(size), 2), np.concatenate([sires, dams]))
    return sparse.csr_array(entries, shape=(size, size + 1))[:, :size]


def _refuse_cycles(shares: Any, levels: Levels) -> None:
    graph = sparse.csr_matrix(
        (shares.data, shares.indices.astype(np.int32), shares.indptr.astype(np.int32)), shares.shape
    )
    _, parts = connected_components(graph, connection="strong")
    if (circular := (np.bincount(parts)[parts] > 1) | (shares.diagonal() > 0)).any():
        who = "is its own ancestor" if circular.sum() == 1 else "are their own ancestors"
        raise DataError(
            f"in the pedigree, {listing(levels[circular], 12)} {who}. Correct the parents, and check that no label is "
            "used for two individuals."
        )
