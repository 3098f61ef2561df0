"""Dask changes the types of some columns, and a model must not change with them.

It turns every column of Python objects into text, be they dates, whole numbers or truth values. And it lets each
partition of a categorical column have categories of its own.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from rmixed.errors import DataError, DataWarning, listing, warn

_SAMPLE = 200
# How Python spells each kind of value, and what turns such text back.
_SPELLINGS = {
    "dates": (r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d[-+:.\d]*)?", "dask.dataframe.to_datetime"),
    "durations": (r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?", "dask.dataframe.to_timedelta"),
    "numbers": (r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]\d+)?", "dask.dataframe.to_numeric"),
    "truth values": (r"True|False", "a comparison with 'True'"),
}


def with_known_categories(frame: Any, names: Iterable[Any]) -> Any:
    """With the same categories, in the order that pandas would give them, in every partition of these columns."""
    import dask

    unknown = [name for name in names if frame[name].dtype == "category" and not frame[name].cat.known]
    if not unknown:
        return frame
    found = dask.compute(*map(dask.delayed(_types), frame[unknown].to_delayed()))
    types = {name: _common_type(name, [each[name] for each in found]) for name in unknown}
    return frame.map_partitions(_recoded, types, meta=_recoded(frame._meta, types))


def _types(part: pd.DataFrame) -> dict[Any, pd.CategoricalDtype]:
    return {name: column.astype("category").dtype for name, column in part.items()}


def _recoded(part: pd.DataFrame, types: dict[Any, pd.CategoricalDtype]) -> pd.DataFrame:
    part = part.copy(deep=False)
    for name, kind in types.items():
        part[name] = part[name].astype("category").cat.set_categories(kind.categories, ordered=kind.ordered)
    return part


def _common_type(name: Any, types: Sequence[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """The order of a partition that has all the categories, or else the sorted one, if every partition agrees."""
    each = [kind.categories for kind in types if len(kind.categories)] or [types[0].categories]
    fullest = max(each, key=len)
    for order in (fullest, fullest.append(each).unique().sort_values()):
        if all(order[order.isin(own)].equals(own) for own in each):
            return pd.CategoricalDtype(order, any(kind.ordered for kind in types))
    raise DataError(
        f"the partitions order the categories of {name!r} in different ways, and the order decides the reference "
        f"level. Give them one order, with data[{name!r}].cat.set_categories([...])."
    )


def sample_texts(part: pd.DataFrame) -> dict[str, list[str]]:
    """A few distinct values of each column of text."""
    texts = {str(name): column for name, column in part.items() if isinstance(column.dtype, pd.StringDtype)}
    return {name: list(column.dropna()[:_SAMPLE].unique()) for name, column in texts.items()}


def warn_if_converted(name: str, samples: Iterable[dict[str, list[str]]]) -> None:
    """Nothing tells text that Dask made from text that was meant, so the user must."""
    texts = sorted({text for sample in samples for text in sample.get(name, ())})
    for kind, (spelling, remedy) in _SPELLINGS.items():
        if texts and all(re.fullmatch(spelling, text) for text in texts):
            warn(
                f"Dask holds {name} as text, such as {listing(texts, 3)}, so it is used as a factor. Dask makes text "
                f"of any column of Python objects. If {name} holds {kind}, turn it back with {remedy}; if the text is "
                "meant, make the column categorical.",
                DataWarning,
            )


def with_numbers(part: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """A partition in which these columns are numbers again, if Dask has spelled them out."""
    for name in names:
        if name in part and isinstance(part[name].dtype, pd.StringDtype):
            numbers = pd.to_numeric(part[name], errors="coerce")
            part = part.assign(**{name: numbers}) if numbers.count() == part[name].count() else part
    return part
