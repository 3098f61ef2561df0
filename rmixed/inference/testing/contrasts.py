"""From the ways in which users write contrasts to a matrix over the kept coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, did_you_mean, listing
from rmixed.mixed.core.components import Component


def read_contrasts(part: Component, given: Any) -> tuple[Array, pd.Index]:
    """The matrix and its rows' labels."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | pd.Index) and len(given) and all(isinstance(name, str) for name in given):
        given = pd.DataFrame(np.eye(len(given)), given, given)
    elif isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
        given = pd.DataFrame([list(dict(given).values())], columns=list(given.keys()))
    matrix = np.atleast_2d(numbers("L", given))
    labels = given.index if isinstance(given, pd.DataFrame) else pd.RangeIndex(len(matrix))
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        matrix = matrix @ _selector(part, given.columns)
    if matrix.ndim != 2 or not matrix.size or matrix.shape[1] not in (len(part.names), len(part.columns)):
        raise OptionError(
            f"L has shape {np.shape(given)}, but needs a column for each of the {len(part.names)} coefficients: "
            f"{listing(part.names, 20)}. A dict from their names to weights will do too."
        )
    return _over_kept(part, matrix), labels


def read_null(given: Any, count: int) -> Array:
    null = numbers("rhs", given)
    if null.shape not in ((), (1,), (count,)):
        raise OptionError(
            f"rhs has shape {null.shape}, but must be one number, or one for each of the {count} rows of L."
        )
    return np.broadcast_to(null, count)


def numbers(name: str, given: Any) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must hold only numbers, in rows of equal length.") from None
    if not np.isfinite(values).all():
        raise OptionError(f"{name} must hold finite numbers, with none missing.")
    return values


def _selector(part: Component, names: pd.Index) -> Array:
    """Dropped columns come in only if one of them is named."""
    known = list(part.columns) if names.isin(part.dropped).any() else part.names
    for name in names:
        if name not in known:
            raise OptionError(
                f"L names {name!r}, which is no coefficient.{did_you_mean(name, known)} "
                f"The coefficients are {listing(known, 20)}."
            )
    return np.eye(len(known))[[known.index(name) for name in names]]


def _over_kept(part: Component, matrix: Array) -> Array:
    if matrix.shape[1] == len(part.names):
        return matrix
    if (unknown := ~part.estimate.estimable(matrix)).any():
        raise OptionError(
            f"row {int(unknown.argmax())} of L is not estimable: its value depends on the coefficients that were "
            f"dropped as collinear, {listing(part.dropped, 20)}. Write it in the coefficients of fixef()."
        )
    return matrix[:, part.estimate.kept]
