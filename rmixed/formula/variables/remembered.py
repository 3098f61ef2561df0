"""What a column was in the fit, so that new rows may spell it as a CSV file does.

A recipe's constants have an entry ``"column NAME"`` for each column of dates (its time ``zone``), of ``truth``
values, and of labelled scores (its ``scores``). A model from R may add ``per_day``, since R counts a date-time in
seconds where a formula counts days.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from rmixed.errors import DataError
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Factor, Logical, Times, Value, as_numbers

_TRUTHS = {"FALSE": 0.0, "TRUE": 1.0}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HAS_OFFSET = re.compile(r"[T ].*(Z|[-+]\d\d(:?\d\d)?)$")


def column_constants(columns: Mapping[str, Value], units_per_day: Mapping[str, float] | None = None) -> dict[str, Any]:
    found = {name: _description(value) for name, value in columns.items()}
    for name, units in (units_per_day or {}).items():
        found[name] |= {} if units == 1 else {"per_day": units}
    return {f"column {name}": description for name, description in found.items() if description}


def as_in_fit(name: str, value: Value, constants: Mapping[str, Any]) -> Value:
    known = constants.get(f"column {name}", {})
    if isinstance(value, Factor) and "scores" in known and value.scores is None:
        return replace(value, scores=known["scores"])
    if isinstance(value, Factor) and "truth" in known:
        truths = [_TRUTHS.get(text.upper()) for text in labels(value.levels)]
        return value if None in truths else Logical(np.array([*truths, np.nan])[value.codes])
    if isinstance(value, Factor) and "zone" in known:
        value = _dates(name, value.without_unused(), known["zone"])
    return as_numbers(value) * known["per_day"] if isinstance(value, Times) and "per_day" in known else value


def _description(value: Value) -> dict[str, Any]:
    if isinstance(value, Times) and isinstance(value.values, pd.DatetimeIndex):
        return {"zone": str(value.values.tz or "")}
    if isinstance(value, Logical):
        return {"truth": True}
    return {"scores": dict(value.scores)} if isinstance(value, Factor) and value.scores else {}


def _dates(name: str, factor: Factor, zone: str) -> Times:
    """Text without an offset from UTC is on the clock of the fit's time zone."""
    texts = labels(factor.levels)
    offsets = {bool(_HAS_OFFSET.search(text)) for text in texts}
    moments = pd.to_datetime(texts, format="ISO8601", utc=True in offsets, errors="coerce")
    start = f"{name} held dates in the fit, but in the new data it"
    for text, unread in zip(texts, moments.isna(), strict=True):
        if unread or not _ISO_DATE.match(text):
            raise DataError(
                f"{start} has {text!r}. Write dates as 2024-01-31, or convert them with pandas.to_datetime."
            )
    # Given any other text, pandas would take a zone for the name of a file to open.
    known = zone in ("", "UTC") or zone in available_timezones()
    if len(offsets) > 1 or (offsets == {False} and not known):
        raise DataError(f"{start} has times without an offset from UTC. Give every time one, as in 2024-01-31T09:30Z.")
    if zone and known:
        local = moments if moments.tz else moments.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if local.hasnans:
            raise DataError(f"{start} has a time at which the clocks of {zone} changed. Give its offset from UTC.")
        moments = local.tz_convert(zone)
    return Times(moments.take(factor.codes, allow_fill=True, fill_value=pd.NaT))
