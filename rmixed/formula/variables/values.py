"""What an expression can evaluate to, and R's conversions between those kinds.

A numeric column is a plain array, with NaN for a gap. A constant is a Python number, string or None, and a vector of
constants, such as ``c(1, 2)``, is a tuple.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.errors import listing
from rmixed.formula.variables.levels import (
    Levels,
    as_levels,
    code_floats,
    code_integers,
    collation_order,
    drop_unused,
    labels,
    match_levels,
    merge_equal,
    recode,
)

Value = Any
Mask = NDArray[np.bool_]
TRUTH_LEVELS = np.array(["FALSE", "TRUE"], dtype=object)
CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS", "sdif")
SPELLINGS = {spelling: kind for kind in CONTRASTS for spelling in (kind, f"contr.{kind}")}
SPELLINGS |= {"Treatment": "treatment", "Sum": "sum", "Helmert": "helmert", "Poly": "poly", "Diff": "sdif"}
SPELLINGS |= {"polynomial": "poly", "sas": "SAS", "MASS::contr.sdif": "sdif"}


class Unsuitable(ValueError):
    """A value does not suit its use. Whoever evaluates the expression adds its name and place."""


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into levels, with -1 for a gap. ``is_text`` marks plain text, whose levels nobody chose.

    ``scores`` has the number behind each label, if the factor was a column of labelled numbers in SPSS or Stata.
    """

    codes: Indices
    levels: Levels
    ordered: bool = False
    is_text: bool = False
    contrast: Any = None
    scores: Mapping[str, float] | None = None

    def without_unused(self) -> Factor:
        codes, kept = drop_unused(self.codes, len(self.levels))
        return self if codes is self.codes else replace(self, codes=codes, levels=self.levels[kept])

    def with_levels(self, levels: Levels) -> Factor:
        """The same values among other levels; those not among them become gaps."""
        return replace(self, codes=recode(self.codes, match_levels(self.levels, levels)), levels=levels)


@dataclass(frozen=True, eq=False)
class Logical:
    """Truth values as 0 and 1, with NaN for a gap."""

    values: Array


@dataclass(frozen=True, eq=False)
class Matrix:
    """Several numeric columns, with the endings of their names."""

    values: Array
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Times:
    """Dates or durations, which count as days in arithmetic."""

    values: pd.DatetimeIndex | pd.TimedeltaIndex


@dataclass(frozen=True)
class Contrast:
    """A named contrast. ``base`` is the reference: a label, or a position from 1."""

    kind: str
    base: Any = None
    numbered: bool = False
    n_columns: int | None = None


@dataclass(frozen=True, eq=False)
class Members:
    """Several levels for each row: (n, k) ``codes``, and their weights as ``values``. A weight of zero has no level."""

    values: Array
    codes: Indices
    levels: Levels


def is_column(value: Value) -> bool:
    return isinstance(value, np.ndarray | Factor | Logical | Matrix | Times | Members)


def text_factor(codes: Indices, texts: Levels) -> Factor:
    """Text, with its levels in alphabetical order."""
    order = np.array(collation_order(texts.tolist()), dtype=np.intp)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return Factor(recode(codes, ranks), texts[order], is_text=True)


def as_factor(value: Value) -> Factor:
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        return Factor(np.where(np.isnan(value.values), -1, value.values).astype(np.intp), TRUTH_LEVELS)
    if isinstance(value, Times):
        codes, moments = pd.factorize(value.values, sort=True)
        return Factor(*merge_equal(codes, as_levels(moments)))
    column = as_column(value, keep_integers=True)
    return Factor(*(code_floats(column) if column.dtype.kind == "f" else code_integers(column)))


def pooled(factors: Sequence[Factor]) -> list[Factor]:
    """The same values among one sorted set of levels: numbers if all are numbers of one kind, and otherwise labels."""
    each = [factor.levels for factor in factors if len(factor.levels)] or [factors[0].levels]
    if len({levels.dtype for levels in each}) > 1 or each[0].dtype == object:
        each = [np.array(labels(levels), dtype=object) for levels in each]
    codes, levels = pd.factorize(np.concatenate(each), sort=each[0].dtype != object)
    whole = text_factor(codes, levels) if levels.dtype == object else Factor(codes, levels)
    places = np.split(whole.codes, np.cumsum([len(factor.levels) for factor in factors])[:-1])
    return [Factor(recode(factor.codes, own), whole.levels) for factor, own in zip(factors, places, strict=True)]


def combine(factors: Sequence[Factor]) -> tuple[Indices, list[Indices]]:
    """Each row's combination, or -1 if it has a gap, and each factor's code in each combination.

    The combinations are renumbered after every factor, so that their count never exceeds that of the rows.
    """
    complete = np.logical_and.reduce([factor.codes >= 0 for factor in factors])
    rows = slice(None) if complete.all() else complete
    codes, first = code_integers(factors[0].codes[rows])
    combinations = [first]
    for factor in factors[1:]:
        width = max(1, len(factor.levels))
        codes, pairs = code_integers(codes * width + factor.codes[rows])
        combinations = [earlier[pairs // width] for earlier in combinations] + [pairs % width]
    everywhere = np.full(len(complete), -1, dtype=np.intp)
    everywhere[rows] = codes
    return everywhere, combinations


def as_numbers(value: Value) -> Any:
    """A float, or an array of floats."""
    if isinstance(value, np.ndarray):
        return value.astype(np.float64, copy=False)
    if isinstance(value, Logical | Matrix):
        return value.values
    if isinstance(value, Times):
        return _days(value.values)
    if isinstance(value, Factor):
        raise Unsuitable(f"it needs numbers, but got {describe_factor(value)}")
    if isinstance(value, tuple):
        plain = set(map(type, value)) == {float}
        return np.array(value if plain else [as_numbers(item) for item in value], dtype=np.float64)
    if not isinstance(value, int | float):
        raise Unsuitable(f"it needs numbers, but got {'mm()' if isinstance(value, Members) else repr(value)}")
    return np.float64(value)


def as_column(value: Value, keep_integers: bool = False) -> Any:
    """One number for each row."""
    if not is_column(value):
        raise Unsuitable("it needs a column, but got a constant")
    if isinstance(value, Matrix):
        if len(value.names) != 1:
            raise Unsuitable(f"it needs one column, but got {len(value.names)}")
        return value.values[:, 0]
    return value if keep_integers and isinstance(value, np.ndarray) else as_numbers(value)


def _days(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> Array:
    raw = (times.tz_convert(None) if getattr(times, "tz", None) else times).to_numpy()
    return (raw - np.datetime64(0, "D") if raw.dtype.kind == "M" else raw) / np.timedelta64(1, "D")


def parse_numbers(levels: Levels) -> Array:
    """The number that each level spells, or NaN."""
    return np.asarray(pd.to_numeric(levels, errors="coerce"), dtype=np.float64)


def describe_factor(factor: Factor) -> str:
    """A factor for a message, showing first the values that are not numbers."""
    names = np.array(labels(factor.levels), dtype=object)
    words = names[np.isnan(parse_numbers(names))]
    shown = listing((words if len(words) else names)[:3])
    if factor.scores:
        return f"a factor of value labels such as {shown}, whose numbers the option value_labels=False would read"
    return f"{'text' if factor.is_text else 'a factor'} with values such as {shown}"


def gaps(value: Value) -> Mask | None:
    """Which rows are missing; None when none is."""
    if isinstance(value, Factor):
        return value.codes < 0 if len(value.codes) and value.codes.min() < 0 else None
    if isinstance(value, Times):
        return np.asarray(value.values.isna()) if value.values.hasnans else None
    array = value if isinstance(value, np.ndarray) else value.values
    if array.dtype.kind != "f" or not array.size or not np.isnan(array.min()):
        return None
    return np.isnan(array) if array.ndim == 1 else np.asarray(np.isnan(array).any(axis=1))


def take(value: Value, rows: Indices | None) -> Value:
    """The value in some rows; in all of them when ``rows`` is None."""
    if rows is None:
        return value
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    if isinstance(value, Members):
        return replace(value, values=value.values[rows], codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def to_pandas(value: Value) -> Any:
    """A new array that numpy and pandas understand."""
    if isinstance(value, Factor):
        if value.is_text:
            return np.append(value.levels, np.array([None]))[value.codes]
        return pd.Categorical.from_codes(value.codes.copy(), value.levels, ordered=value.ordered)
    if isinstance(value, Logical):
        missing = np.isnan(value.values)
        return pd.arrays.BooleanArray(value.values == 1, missing) if missing.any() else value.values == 1
    return (value if isinstance(value, np.ndarray) else value.values).copy()
