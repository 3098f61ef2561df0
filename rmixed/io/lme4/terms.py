"""Recover the random terms of a saved lme4 model from its sparse Zᵀ.

lme4's modular interface lets a program put any matrix in place of Zᵀ or Λᵀ (pedigrees, splines, multiple
membership). Such a model would be silently misread as an ordinary one, so both are checked entry by entry.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import FileError
from rmixed.formula.coding.naming import term_names
from rmixed.io.rds import objects as r
from rmixed.io.rds.frames import to_categorical

# Far above any model that can be fitted; a term's values are dense, and a sparse file could declare any number.
_MAX_VALUES = 2**28


@dataclass(frozen=True, eq=False)
class StoredTerm:
    """One ``(effects | factor)``. Row i has the effects ``values[i]`` of level ``levels[codes[i]]``."""

    #: As in ``VarCorr``: the factor's name, with ".1", ".2", ... when it is repeated.
    name: str
    factor: str
    codes: Indices
    levels: tuple[str, ...]
    columns: tuple[str, ...]
    values: Array

    @property
    def parameters(self) -> int:
        """How many entries of theta belong to the term."""
        return len(self.columns) * (len(self.columns) + 1) // 2


@dataclass(frozen=True, eq=False)
class _Entries:
    rows: Indices
    columns: Indices
    values: Array


def random_terms(fit: Any, Zt: Any, n: int) -> tuple[StoredTerm, ...]:
    factors, effects = r.attribute(fit, "flist"), r.attribute(fit, "cnms")
    which = r.integers(r.attribute(factors, "assign"), "the list of grouping factors").tolist()
    starts = r.integers(r.attribute(fit, "Gp"), "the list of random terms").tolist()
    names, columns, groups = r.names(effects), r.elements(effects), r.elements(factors)
    agree = 0 < len(which) == len(names) == len(columns) == len(starts) - 1
    if not agree or starts[0] != 0 or not all(1 <= j <= len(groups) for j in which):
        raise r.damaged("the model's lists of random terms disagree")
    entries = _entries(Zt, "Zt", (starts[-1], n))
    return tuple(
        _term(name, names[j], groups[which[j] - 1], r.strings(columns[j]), entries, range(*starts[j : j + 2]), n)
        for j, name in enumerate(term_names(names))
    )


def check_covariance_layout(terms: tuple[StoredTerm, ...], predictor: dict[str, Any]) -> None:
    """Refuse a Λᵀ that is not, for each level of each term, the transposed triangle of that term's theta."""
    size = sum(len(term.levels) * len(term.columns) for term in terms)
    stored, positions = _entries(predictor.get("Lambdat"), "Lambdat", (size, size)), predictor.get("Lind")
    if len(stored.rows) != sum(len(term.levels) * term.parameters for term in terms):
        raise _custom("covariance structure")
    expected, start, first = [], 0, 1
    for term in terms:
        q = len(term.columns)
        column, row = np.tril_indices(q)
        corners = start + q * np.arange(len(term.levels))[:, None]
        position = first + row * q - row * (row - 1) // 2 + column - row
        expected.append(np.reshape(np.broadcast_arrays(corners + row, corners + column, position), (3, -1)))
        start, first = start + q * len(term.levels), first + term.parameters
    found = (stored.rows, stored.columns, r.integers(positions, "Lind"))
    if not all(map(np.array_equal, found, np.hstack(expected))):
        raise _custom("covariance structure")


def _term(name: str, factor: str, group: Any, columns: list[str], Zt: _Entries, rows: range, n: int) -> StoredTerm:
    categorical, q = to_categorical(group, factor), len(columns)
    codes, levels = categorical.codes.astype(np.intp), tuple(categorical.categories)
    if len(codes) != n or np.any(codes < 0) or not 0 < n * q <= _MAX_VALUES:
        raise r.damaged(f"the grouping factor {factor!r} does not match the data")
    if rows.stop - rows.start != q * len(levels):
        raise _custom(f"design for {factor!r}")
    own = (rows.start <= Zt.rows) & (Zt.rows < rows.stop) & (Zt.values != 0)
    level, effect = np.divmod(Zt.rows[own] - rows.start, q)
    if not np.array_equal(level, codes[Zt.columns[own]]):
        raise _custom(f"design for {factor!r}")
    values = np.zeros((n, q))
    values[Zt.columns[own], effect] = Zt.values[own]
    return StoredTerm(name, factor, codes, levels, tuple(columns), values)


def _entries(matrix: Any, what: str, shape: tuple[int, int]) -> _Entries:
    """The entries of a matrix in compressed columns."""
    rows, pointers, size = (r.integers(r.attribute(matrix, slot), what) for slot in ("i", "p", "Dim"))
    values, counts = r.doubles(r.attribute(matrix, "x"), what), np.diff(pointers)
    if not (
        tuple(size) == shape
        and len(pointers) == shape[1] + 1
        and pointers[0] == 0
        and pointers[-1] == len(rows) == len(values)
        and np.all(counts >= 0)
        and np.all((rows >= 0) & (rows < shape[0]) & np.isfinite(values))
    ):
        raise r.damaged(f"{what} is not a sparse matrix of {shape[0]} by {shape[1]}")
    return _Entries(rows, np.repeat(np.arange(shape[1]), counts), values)


def _custom(part: str) -> FileError:
    return FileError(
        f"the model has a custom {part}, which a plain lmer formula does not produce. "
        "Only models with unstructured terms, and one level of each factor in a row, can be read."
    )
