"""A pandas Index of any kind: the labels of rows or of groups, or a column of times."""

from __future__ import annotations

import datetime
import decimal
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, warn
from rmixed.io.saved.record import Record

# By its name in the file: a type, its text, and the way back. A subclass comes before its base.
_SPELLED: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "missing": (type(pd.NA), str, lambda _: pd.NA),
    "missing_time": (type(pd.NaT), str, lambda _: pd.NaT),
    "time": (datetime.datetime, lambda moment: moment.isoformat(), pd.Timestamp),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time_of_day": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda length: str(pd.Timedelta(length)), pd.Timedelta),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


def write_labels(index: pd.Index) -> dict[str, Any]:
    return {"names": _write_items(index.names), **_write_values(index)}


def read_labels(saved: Record, length: int | None = None) -> pd.Index:
    index = _read_values(saved).set_names([_read_item(name) for name in saved.get("names", list)])
    saved.require(length in (None, len(index)), "values", "are too few or too many")
    return index


def _write_values(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "start": index.start, "stop": index.stop, "step": index.step}
    if isinstance(index, pd.MultiIndex):
        parts = [{"levels": write_labels(v), "codes": c} for v, c in zip(index.levels, index.codes, strict=True)]
        return {"kind": "hierarchy", "parts": parts}
    if isinstance(index, pd.CategoricalIndex):
        levels = write_labels(index.categories)
        return {"kind": "categories", "levels": levels, "codes": index.codes, "ordered": bool(index.ordered)}
    if isinstance(index, pd.IntervalIndex):
        ends = {"left": write_labels(index.left), "right": write_labels(index.right)}
        return {"kind": "intervals", **ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "values": index.asi8, "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        values = (index.tz_convert(None) if zone else index).to_numpy()
        return {"kind": "times", "values": values, "zone": _write_zone(zone), "frequency": index.freqstr}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return {"kind": "numbers", "values": index.to_numpy()}
    return {"kind": "list", "values": _write_items(index.tolist()), "type": str(index.dtype)}


def _read_values(saved: Record) -> pd.Index:
    match saved.text("kind"):
        case "range":
            return pd.RangeIndex(saved.get("start", int), saved.get("stop", int), saved.get("step", int))
        case "hierarchy":
            return pd.MultiIndex(*zip(*map(_read_coded, saved.parts("parts")), strict=True))
        case "categories":
            levels, codes = _read_coded(saved)
            return pd.CategoricalIndex(pd.Categorical.from_codes(codes, levels, saved.flag("ordered")))
        case "intervals":
            left, right = (read_labels(saved.part(end)) for end in ("left", "right"))
            saved.require(len(left) < 2**31, "left")
            return pd.IntervalIndex.from_arrays(left, right, saved.text("closed"))
        case "periods":
            periods = pd.PeriodDtype(saved.text("frequency"))
            return pd.PeriodIndex(pd.arrays.PeriodArray(saved.array("values", "i", None), dtype=periods))
        case "times":
            return _read_times(saved)
        case "numbers":
            return pd.Index(saved.array("values", "biuf", None))
    saved.require(saved.text("kind") == "list", "kind", "is unknown")
    return _read_list(saved)


def _read_coded(saved: Record) -> tuple[pd.Index, np.ndarray]:
    levels = read_labels(saved.part("levels"))
    return levels, saved.indices("codes", None, len(levels), -1)


def _write_zone(zone: datetime.tzinfo | None) -> str | float | None:
    """Its name in the tz database, or its seconds east of Greenwich. A zone that has neither becomes UTC."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    # dateutil knows only the file that it read.
    name = name or str(getattr(zone, "_filename", "")).partition("zoneinfo/")[2]
    return name or (zone.utcoffset(None) or datetime.timedelta()).total_seconds()


def _read_times(saved: Record) -> pd.Index:
    index, zone = pd.Index(saved.array("values", "Mm", None)), saved.get("zone", str | float | int | None)
    if isinstance(zone, str):
        # ZoneInfo accepts only names. pandas alone would also open a path.
        index = index.tz_localize("UTC").tz_convert(zoneinfo.ZoneInfo(zone).key)
    elif zone is not None:
        index = index.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return type(index)(index, freq=saved.get("frequency", str | None))
    except ValueError:
        return index  # pandas respells its frequencies from time to time, and nothing depends on them


def _read_list(saved: Record) -> pd.Index:
    """The type is a hint, which is taken if this pandas knows it."""
    index = pd.Index(list(map(_read_item, saved.get("values", list))), dtype=object, tupleize_cols=False)
    try:
        dtype = pd.api.types.pandas_dtype(saved.fields.get("type", "object"))
        return index if isinstance(dtype, np.dtype) else index.astype(dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return index


def _write_items(values: Any) -> list[Any]:
    unknown: set[str] = set()
    items = [value if type(value) is str else _write_item(value, unknown) for value in values]
    if unknown:
        warn(
            f"Labels of the type {', '.join(sorted(unknown))} cannot be saved, so their text was saved instead.",
            DataWarning,
        )
    return items


def _write_item(value: Any, unknown: set[str]) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, tuple):
        return [_write_item(item, unknown) for item in value]
    for name, (kind, spell, _) in _SPELLED.items():
        if isinstance(value, kind):
            return {name: spell(value)}
    unknown.add(type(value).__name__)
    return str(value)


def _read_item(item: Any) -> Any:
    if isinstance(item, str | int | float | None):
        return item
    if isinstance(item, list):
        return tuple(map(_read_item, item))
    ((name, text),) = item.items()
    return _SPELLED[name][2](text)
