"""``Surv()``: a response of which some values are known only to lie beyond a limit, or between two."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.errors import listing
from rmixed.formula.variables.censoring import SURV, Censored
from rmixed.formula.variables.functions.registry import builtin
from rmixed.formula.variables.values import Factor, Unsuitable, Value, as_column, describe_factor, is_column

_TYPES = ("right", "left", "interval", "interval2", "counting", "mstate")
_CODES = "1 or TRUE for a value that was observed and 0 or FALSE for a censored one, or else 2 and 1"


@builtin(*SURV)
def censored_values(time: Value, time2: Value = None, event: Value = None, type: Value = None) -> Censored:
    """With the arguments and the event codes of R's ``Surv``."""
    given = [value for value in (time2, event) if value is not None]
    kind, first = _type_of(type, len(given)), _numbers("its times", time)
    if kind == "interval2":
        return _between(first, _numbers("its times", given[0], len(first)))
    if kind == "interval":
        return _coded(first, _numbers("its times", time2, len(first)), _status(event, len(first)))
    if np.isinf(first).any():
        raise Unsuitable("some of its times are infinite. Give a censored row the limit that it is known to pass")
    observed = _observed(_status(given[0], len(first))) if given else np.ones(len(first))
    beyond = np.where(observed == 1, first, np.inf if kind == "right" else -np.inf)
    return Censored.of(np.minimum(first, beyond), np.maximum(first, beyond), np.isnan(observed))


def _type_of(name: Value, further: int) -> str:
    """As in R, any unique beginning of a type's name will do."""
    name = ("counting" if further == 2 else "right") if name is None else name
    matches = [kind for kind in _TYPES if isinstance(name, str) and kind.startswith(name)]
    if name not in matches and len(matches) != 1:
        raise Unsuitable(f"its type must be one of {listing(_TYPES[:4])}")
    kind = name if name in matches else matches[0]
    if kind in _TYPES[4:]:
        raise Unsuitable(
            "delayed entry and several states are not modelled. For a value between two limits, write "
            'Surv(lower, upper, type = "interval2")'
        )
    if further not in {"interval": (2,), "interval2": (1,)}.get(kind, (0, 1)):
        raise Unsuitable(
            'its arguments do not suit its type. Write Surv(time, event), Surv(value, detected, type = "left"), '
            'Surv(lower, upper, type = "interval2") or Surv(time, time2, event, type = "interval")'
        )
    return kind


def _numbers(what: str, value: Value, length: int | None = None) -> Array:
    if isinstance(value, Factor):
        raise Unsuitable(f"{what} must be numbers, but are {describe_factor(value)}")
    if length is not None and isinstance(value, int | float):
        return np.full(length, float(value))
    if not is_column(value):
        raise Unsuitable(f"{what} must be a column")
    return np.asarray(as_column(value), float)


def _status(value: Value, length: int) -> Array:
    if isinstance(value, Factor):
        raise Unsuitable(
            f"its status is {describe_factor(value)}, and not an event code. Say which level is an event, as in "
            f"status == {listing(value.levels[-1:])}"
        )
    return _numbers("its status", value, length)


def _observed(status: Array) -> Array:
    codes = np.unique(status[~np.isnan(status)])
    if np.isin(codes, (0, 1)).all():
        return status
    if np.isin(codes, (1, 2)).all():
        return status - 1
    shown = ", ".join(f"{code:g}" for code in codes[:6]) + ", ..." * (len(codes) > 6)
    raise Unsuitable(
        f"its status has the values {shown}, which are not event codes. Use {_CODES}. With several kinds of event, "
        "choose one, as in status == 2"
    )


def _coded(first: Array, second: Array, status: Array) -> Censored:
    if len(wrong := status[~np.isin(status, (0, 1, 2, 3)) & ~np.isnan(status)]):
        raise Unsuitable(
            f"its status has the value {wrong[0]:g}, which is not an event code. Use 0 for right censored, 1 for "
            "observed, 2 for left censored and 3 for an interval"
        )
    upper = np.select([status == 0, status == 3], [np.inf, second], first)
    return _checked(np.where(status == 2, -np.inf, first), upper, np.isnan(status))


def _between(lower: Array, upper: Array) -> Censored:
    """A missing end is an open one."""
    return _checked(np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper), False)


def _checked(lower: Array, upper: Array, missing: Value) -> Censored:
    if (wrong := (lower > upper) & ~np.asarray(missing)).any():
        raise Unsuitable(
            f"its lower limit is above its upper one in {wrong.sum():,} of the rows, first with {lower[wrong][0]:g} "
            f"and {upper[wrong][0]:g}. Give the lower limit first"
        )
    return Censored.of(lower, upper, missing)
