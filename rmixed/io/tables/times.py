"""Dates, times of day and durations in the cells of worksheets and of typed files.

A date stays a date. A time of day or a duration becomes its number of seconds, as it does in R.
"""

from __future__ import annotations

import datetime
import re
from typing import Any

# A worksheet counts days from the start of 1900, so 25 hours in the format of a time of day is one o'clock on day 1.
_DAY_ZERO, _LAST_DURATION = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", re.ASCII)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)


def is_time(cell: Any) -> bool:
    return isinstance(cell, datetime.date | datetime.time | datetime.timedelta)


def is_duration(cell: Any) -> bool:
    return isinstance(cell, datetime.time | datetime.timedelta)


def as_date(cell: Any) -> datetime.datetime | None:
    """None unless the cell is a date, or text that can mean only one."""
    if isinstance(cell, datetime.date):
        return cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
    try:
        return datetime.datetime.fromisoformat(cell) if isinstance(cell, str) and _ISO_DATE.fullmatch(cell) else None
    except ValueError:
        return None


def as_seconds(cell: Any) -> float | None:
    """None unless the cell is a time of day or a duration. Text needs its seconds: 1:30 could be minutes or hours."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
    if isinstance(cell, datetime.datetime) and _DAY_ZERO <= cell.replace(tzinfo=None) < _LAST_DURATION:
        return (cell.replace(tzinfo=None) - _DAY_ZERO).total_seconds()
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    return None
