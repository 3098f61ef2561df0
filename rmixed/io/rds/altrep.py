"""Expand the compact forms (ALTREP) in which version 3 stores some of base R's vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rmixed.io.rds.deparse import format_double
from rmixed.io.rds.objects import NA_INTEGER, Opaque, RObject, Symbol, Vector, damaged, doubles, elements, is_vector

STRING_BYTES = 64


def expand(info: object, state: object, attributes: dict[str, Any], spend: Callable[[int], None]) -> RObject:
    """The ordinary vector that a class's name and its state stand for."""
    symbol, content = next(iter(elements(info)), None), next(iter(elements(state)), None)
    if not isinstance(symbol, Symbol):
        raise damaged("a compact vector has no class")
    if symbol.name in ("compact_intseq", "compact_realseq"):
        kind = "integer" if symbol.name == "compact_intseq" else "double"
        return Vector(kind, _sequence(state, kind, spend), attributes=attributes)
    if symbol.name == "deferred_string" and is_vector(content, "integer", "double"):
        assert isinstance(content, Vector)
        spend(STRING_BYTES // 8 * len(content.values))
        return Vector("character", _DeferredStrings(content, _penalty(state), spend), attributes=attributes)
    if symbol.name.startswith("wrap_") and isinstance(content, Vector):
        return Vector(content.kind, content.values, attributes=attributes)
    # Only the package that defined the class could expand it. That matters only if the vector is needed.
    return Opaque(f"vector in the private format {symbol.name[:60]!r}", attributes=attributes)


def _sequence(state: object, kind: str, spend: Callable[[int], None]) -> np.ndarray:
    numbers = doubles(state, "a compact sequence").tolist()
    length, first, step = numbers if len(numbers) == 3 else (-1, 0, 0)
    limit = 2**31 if kind == "integer" else 2**53
    if not (length >= 0 and abs(step) == 1 and abs(first) < limit and abs(first + step * (length - 1)) < limit):
        raise damaged("a compact sequence is impossible")
    dtype = np.dtype(np.int32 if kind == "integer" else np.float64)
    spend(int(length) * dtype.itemsize)
    return np.arange(int(first), int(first) + int(step) * int(length), int(step), dtype=dtype)


def _penalty(state: object) -> int:
    """R's option ``scipen`` when the strings were made."""
    last = elements(state)[-1]
    return int(last.values[0]) if is_vector(last, "integer") and len(last.values) == 1 else 0


class _DeferredStrings:
    """``as.character`` of numbers, made on demand: most are the row names of matrices, which nobody reads."""

    def __init__(self, numbers: Vector, penalty: int, spend: Callable[[int], None]) -> None:
        self._numbers, self._penalty, self._spend = numbers, penalty, spend

    def __len__(self) -> int:
        return len(self._numbers.values)

    def __iter__(self) -> Iterator[str | None]:
        self._spend(STRING_BYTES * len(self))
        values = self._numbers.values.tolist()
        if self._numbers.kind == "integer":
            return (None if value == NA_INTEGER else str(value) for value in values)
        return (None if value != value else format_double(float(f"{value:.15g}"), self._penalty) for value in values)
