"""The distinct points of a smooth's variables. A basis is evaluated only there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.values import Factor, Unsuitable, as_column, describe_factor


class Points(NamedTuple):
    """The `distinct` points as rows, and which of them each row of the data is."""

    distinct: Array
    codes: Indices

    @classmethod
    def of(cls, columns: Sequence[Array]) -> Points:
        codes, values = pd.factorize(columns[0])
        distinct = values[:, None]
        for column in columns[1:]:
            own, values = pd.factorize(column)
            codes, pairs = pd.factorize(codes * len(values) + own)
            distinct = np.column_stack([distinct[pairs // len(values)], values[pairs % len(values)]])
        return cls(distinct, codes)

    @property
    def shares(self) -> Array:
        """Of the rows, at each point."""
        return np.bincount(self.codes) / len(self.codes)

    def sorted_in(self, variables: slice) -> Array:
        """The distinct values of some of the variables, whatever the order of the rows."""
        own = self.distinct[:, variables]
        return np.unique(own)[:, None] if own.shape[1] == 1 else np.unique(own, axis=0)

    def by_row(self, at_points: Array) -> Array:
        """With each column contiguous."""
        return at_points.T.take(self.codes, axis=1).T


def numbers_of(node: Node, frame: Frame, call: Node, advice: str) -> Array:
    value = frame.values[node.text]
    if isinstance(value, Factor) and not len(frame):
        return np.empty(0)
    if isinstance(value, Factor):
        raise DataError(f"{call.text} needs numbers, but {node.text} is {describe_factor(value)}. {advice}")
    try:
        return as_column(value)
    except Unsuitable as error:
        raise DataError(f"{call.text} cannot use {node.text}: {error}.") from None
