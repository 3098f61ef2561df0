"""R's model frame: every variable evaluated on all the rows, and then cut to those that are chosen and complete."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.arguments import describe, read_numbers
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.values import Mask, Matrix, Value, gaps, take

# The keys of the two arguments among the variables, which no expression can be spelled as.
WEIGHTS, OFFSET = "weights=", "offset="
# A variable of this name says that ``offset=`` stands for the main formula's offsets too.
NO_OFFSETS = "offset()"


@dataclass(frozen=True, eq=False)
class Frame:
    """The variables by their text, in the rows at ``chosen`` of a table with the row labels ``labels``."""

    values: dict[str, Value]
    labels: pd.Index
    chosen: Indices | None = None

    def __len__(self) -> int:
        return len(self.labels if self.chosen is None else self.chosen)

    @property
    def positions(self) -> Indices:
        return np.arange(len(self.labels)) if self.chosen is None else self.chosen

    @property
    def index(self) -> pd.Index:
        return self.labels.view() if self.chosen is None else self.labels.take(self.chosen)

    def take(self, rows: Indices | None) -> Frame:
        if rows is None:
            return self
        values = {text: take(value, rows) for text, value in self.values.items()}
        return Frame(values, self.labels, rows if self.chosen is None else self.chosen[rows])

    def without(self, masks: Iterable[Mask]) -> Frame:
        """The rows that none of the masks marks."""
        listed = list(masks)
        return self.take(np.flatnonzero(~np.logical_or.reduce(listed))) if listed else self

    def gaps(self) -> dict[str, Mask]:
        """The missing rows of each variable that has some."""
        return {text: mask for text, value in self.values.items() if (mask := gaps(value)) is not None}

    def where(self, mask: Mask) -> str:
        """Some rows, for a message."""
        count, first = int(mask.sum()), self.index[mask][:1].tolist()[0]
        return f"row {first!r}" if count == 1 else f"{count:,} rows, first in row {first!r}"

    def check_finite(self, exempt: Collection[str] = ()) -> None:
        for text, value in self.values.items():
            array = None if text in exempt else value.values if isinstance(value, Matrix) else value
            if isinstance(array, np.ndarray) and array.dtype.kind == "f" and (infinite := np.isinf(array)).any():
                rows = self.where(np.asarray(infinite.reshape(len(array), -1).any(axis=1)))
                cause = " The logarithm of zero is a common cause." if "log" in text else ""
                raise DataError(f"{spoken(text)} is infinite in {rows}.{cause} Correct those values or drop the rows.")


def spoken(text: str) -> str:
    """A variable's name in a message."""
    return {WEIGHTS: "the weight", OFFSET: "the offset"}.get(text, text)


def evaluate_frame(variables: Iterable[Node], scope: Scope, weights: Any = None, offset: Any = None) -> Frame:
    values = {node.text: scope.variable(node) for node in variables}
    for key, argument in ((WEIGHTS, weights), (OFFSET, offset)):
        if argument is not None:
            values[key] = read_numbers(key[:-1], argument, scope)
    return Frame(values, scope.table.index)


def weightless(frame: Frame, trials: Array | None, argument: Any) -> list[Mask]:
    """The rows that carry no information, because their weight or their number of trials is zero."""
    weights = frame.values.get(WEIGHTS)
    if weights is not None and (negative := weights < 0).any():
        raise DataError(f"{describe('weights', argument)} must not be negative, but are in {frame.where(negative)}.")
    return [array == 0 for array in (weights, trials) if array is not None and not array.all()]


def total_offset(texts: Iterable[str], values: Mapping[str, Value]) -> Array | None:
    parts = [values[text] for text in texts if text in values]
    return np.sum(parts, axis=0, dtype=np.float64) if parts else None
