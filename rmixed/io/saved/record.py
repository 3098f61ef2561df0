"""Checked access to the fields of a saved model, so that what is wrong is found at once, and is named."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.io.saved.archive import damaged


@dataclass(frozen=True)
class Record:
    """A JSON object, and its place in the document. In a shape, None stands for any length."""

    fields: dict[str, Any]
    place: str = ""

    def require(self, holds: Any, name: str, otherwise: str = "does not fit the rest") -> None:
        if not holds:
            raise damaged(f"{self.place}{name} {otherwise}")

    def get(self, name: str, kind: Any = object) -> Any:
        self.require(name in self.fields, name, "is missing")
        self.require(isinstance(self.fields[name], kind), name, "has the wrong type")
        return self.fields[name]

    def has(self, name: str) -> bool:
        """Whether a field that may be null is not."""
        return self.get(name) is not None

    def is_added(self, name: str) -> bool:
        """Whether an optional field is there."""
        return self.fields.get(name) is not None

    def text(self, name: str) -> str:
        return self.get(name, str)

    def flag(self, name: str) -> bool:
        return self.get(name, bool)

    def number(self, name: str) -> float:
        return float(self.get(name, int | float))

    def count(self, name: str) -> int:
        self.require(0 <= (value := self.get(name, int)) < 2**63, name, "is not a count")
        return int(value)

    def items(self, name: str, kind: Any) -> tuple[Any, ...]:
        items = self.get(name, list)
        self.require(all(issubclass(found, kind) for found in set(map(type, items))), name, "has the wrong type")
        return tuple(items)

    def part(self, name: str) -> Record:
        return Record(self.get(name, dict), f"{self.place}{name}.")

    def parts(self, name: str, count: int | None = None) -> list[Record]:
        items = self.items(name, dict)
        self.require(count in (None, len(items)), name)
        return [Record(item, f"{self.place}{name}[{i}].") for i, item in enumerate(items)]

    def array(self, name: str, kinds: str, *shape: int | None) -> np.ndarray:
        """`kinds` are numpy's letters for the types that it may have."""
        array = self.get(name, np.ndarray)
        self.require(array.dtype.kind in kinds, name, "has the wrong type")
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        self.require(fits, name, f"has the shape {array.shape}, which does not fit the rest")
        return array

    def floats(self, name: str, *shape: int | None) -> Array:
        return self.array(name, "fiu", *shape).astype(np.float64, copy=False)

    def finite(self, name: str, *shape: int | None) -> Array:
        self.require(np.isfinite(array := self.floats(name, *shape)).all(), name, "is not finite")
        return array

    def finite_or_none(self, name: str, *shape: int | None) -> Array | None:
        return self.finite(name, *shape) if self.has(name) else None

    def indices(self, name: str, length: int | None, stop: int, start: int = 0) -> Indices:
        """Whole numbers from `start` to below `stop`."""
        array = self.array(name, "iu", length)
        self.require(not len(array) or start <= array.min() <= array.max() < stop, name, "is out of range")
        return array.astype(np.intp, copy=False)
