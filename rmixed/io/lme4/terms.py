"""Recover the random terms of a saved lme4 model from its sparse Zᵀ.

lme4's modular interface lets a program put any matrix in place of Zᵀ or Λᵀ (pedigrees, splines, multiple
membership). Such a model would be silently misread as an ordinary one, so both are checked entry by entry.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import FileError
from rmixed.formula.coding.naming import term_names
from rmixed.io.rds import objects as r
from rmixed.io.rds.frames import to_categorical

# Far above any model that can be fitted; a term's values are dense, and a sparse file could declare any number.
_MAX_VALUES = 2**28
_STRUCTURES = {f"Covariance.{name}": name for name in ("us", "diag", "cs", "ar1")}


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
    #: "us", "diag", "cs" or "ar1", and whether the variances are equal. Before lme4 2.0 every term is "us".
    structure: str = "us"
    homogeneous: bool = False

    @property
    def size(self) -> int:
        """How many random effects the term has in all."""
        return len(self.levels) * len(self.columns)


@dataclass(frozen=True, eq=False)
class _Entries:
    rows: Indices
    columns: Indices
    values: np.ndarray


def random_terms(fit: Any, Zt: Any, n: int) -> tuple[StoredTerm, ...]:
    factors, effects = r.attribute(fit, "flist"), r.attribute(fit, "cnms")
    which = r.integers(r.attribute(factors, "assign"), "the list of grouping factors").tolist()
    starts = r.integers(r.attribute(fit, "Gp"), "the list of random terms").tolist()
    names, columns, groups = r.names(effects), r.elements(effects), r.elements(factors)
    agree = 0 < len(which) == len(names) == len(columns) == len(starts) - 1
    if not agree or starts[0] != 0 or not all(1 <= j <= len(groups) for j in which):
        raise r.damaged("the model's lists of random terms disagree")
    entries = _entries(Zt, "Zt", (starts[-1], n))
    terms = tuple(
        _term(name, names[j], groups[which[j] - 1], r.strings(columns[j]), entries, range(*starts[j : j + 2]), n)
        for j, name in enumerate(term_names(names))
    )
    covariances = r.elements(r.attribute(fit, "reCovs"))
    if covariances and len(covariances) != len(terms):
        raise r.damaged("the model's lists of random terms disagree")
    return tuple(map(_with_structure, terms, covariances)) or terms


def relative_factors(terms: tuple[StoredTerm, ...], theta: Array, predictor: dict[str, Any]) -> list[Array]:
    """Each term's Λ. Entry k of Λᵀ is ``theta[Lind[k]]``, and every level of a term must have the same block."""
    size = sum(term.size for term in terms)
    stored, positions = _entries(predictor.get("Lambdat"), "Lambdat", (size, size)), predictor.get("Lind")
    positions = r.integers(positions, "Lind")
    if len(positions) != len(stored.rows) or not np.all((positions >= 1) & (positions <= len(theta))):
        raise r.damaged("theta does not match the covariance's layout")
    factors, start, used = [], 0, 0
    for term in terms:
        own = (start <= stored.columns) & (stored.columns < start + term.size)
        block = _repeated_block(term, _Entries(stored.rows[own] - start, stored.columns[own] - start, positions[own]))
        entries = np.unique(block[block > 0])
        free = len(entries) == len(block) * (len(block) + 1) // 2
        if not len(entries) or entries[0] <= used or (term.structure == "us" and not free):
            raise _custom("covariance structure")
        factors.append(np.append(0.0, theta)[block])
        start, used = start + term.size, entries[-1]
    return factors


def _repeated_block(term: StoredTerm, entries: _Entries) -> Indices:
    """For each entry of Λ its position in theta, from 1, or 0 for a zero."""
    q = len(term.columns)
    (level, row), (other, column) = np.divmod(entries.columns, q), np.divmod(entries.rows, q)
    if not np.array_equal(level, other) or np.any(column > row) or q * q > _MAX_VALUES:
        raise _custom("covariance structure")
    block = np.zeros((q, q), np.intp)
    block[row, column] = entries.values
    if np.any(block[row, column] != entries.values) or len(row) != len(term.levels) * np.count_nonzero(block):
        raise _custom("covariance structure")
    return block


def _with_structure(term: StoredTerm, covariance: Any) -> StoredTerm:
    kind, equal = next(iter(r.classes(covariance)), ""), r.attribute(covariance, "hom")
    if kind not in _STRUCTURES:
        raise _custom(f"covariance structure {kind[:60]!r}")
    homogeneous = equal is not None and bool(r.doubles(equal, "a term's structure").any())
    return replace(term, structure=_STRUCTURES[kind], homogeneous=homogeneous)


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
        f"the model has a custom {part}, which a plain lme4 formula does not produce. Only terms that are "
        "unstructured, diag, cs or ar1, with one level of their factor in each row, can be read."
    )
