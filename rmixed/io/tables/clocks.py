"""SPSS, Stata and SAS store a date or a time as a count. Only the column's display format says of what, since when."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY = 86_400.0
# NumPy holds no date that is further from 1970, in seconds.
_FARTHEST = 9e12


class _Clock(NamedTuple):
    """The `formats` that show a count of `seconds` each since an `epoch`. A duration has no epoch."""

    formats: str
    seconds: float
    epoch: str | None


_SAS = (
    _Clock(
        r"(DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|MDYAMPM|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT)[\d.]*",
        1.0,
        "1960-01-01",
    ),
    _Clock(
        r"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MON(YY|NAME|TH)|JUL(DAY|IAN)|QTRR?"
        r"|(YY)?WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|(B|E|IS)8601DA|(NLDATE|EURDF)[A-Z]*|MINGUO|NENGO|H(EB)?DATE)[\d.]*",
        _DAY,
        "1960-01-01",
    ),
)
_CLOCKS = {
    "SPSS": (_Clock(r"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*", 1.0, "1582-10-14"),),
    "Stata": (
        _Clock(r"%-?t?d.*", _DAY, "1960-01-01"),
        _Clock(r"%-?t[cC](Hh|HH|hH|hh|Mm|MM|mm|SS|ss|[aA]\.?[mM]|s|[_:. ])+", 1e-3, None),
        _Clock(r"%-?t[cC].*", 1e-3, "1960-01-01"),
    ),
    "SAS": _SAS,
}


def by_display_format(column: pd.Series, program: str, display: str | None) -> pd.Series:
    """Dates as dates, and times of day and durations as seconds. Any other column is returned as it is."""
    display = (display or "") if program == "Stata" else (display or "").upper()
    clock = next((clock for clock in _CLOCKS[program] if re.fullmatch(clock.formats, display)), None)
    if clock is None or column.dtype.kind not in "iuf":
        return column
    seconds = column.astype(float) * clock.seconds
    if clock.epoch is None or seconds.abs().max() > _FARTHEST:
        return seconds if clock.epoch is None else column
    elapsed = np.round(seconds.to_numpy() * 1e6).astype("timedelta64[us]")
    return pd.Series(np.datetime64(clock.epoch, "us") + elapsed, column.index)
