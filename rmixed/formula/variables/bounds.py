"""What the bounds of a censored response record, and how they would have censored other values.

A row that was observed does not show the limit at which it would have been censored. It is given one from the
Kaplan-Meier distribution of the limits, among those beyond its value, as in the conditional bootstrap of Davison and
Hinkley (1997). Where all rows share one limit, such as the end of a study or a limit of detection, each gets that.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.errors import OptionError

# How the left side is read if it is `Surv()`.
CENSORED = "censored"
_GOLDEN = (5**0.5 - 1) / 2


def recorded(bounds: Array) -> Array:
    """One number for each row: its value, its one limit, or the middle of its two."""
    return np.where(np.isinf(bounds), bounds[:, ::-1], bounds).mean(axis=1)


def censored_like(bounds: Array, values: Array) -> Array:
    """The bounds of new values in the same rows. A value at a row's limit is censored."""
    floors, ceilings = observable_range(bounds)
    seen = np.clip(values, floors, ceilings)
    return np.column_stack([np.where(seen <= floors, -np.inf, seen), np.where(seen >= ceilings, np.inf, seen)])


def observable_range(bounds: Array) -> tuple[Array, Array]:
    """For each row, the limits between which a value would have been observed."""
    (lower, upper), values = bounds.T, recorded(bounds)
    if not ((exact := lower == upper) | np.isinf(lower) | np.isinf(upper)).all() or not exact.any():
        raise OptionError(
            "an interval-censored response does not show how other values would have been recorded, so this model "
            "cannot be refitted to new ones, or checked against simulated ones. Use Wald or profile intervals and "
            "likelihood-ratio tests, or give new limits by update(data=)."
        )
    return -_ceilings(-values, np.isinf(lower)), _ceilings(values, np.isinf(upper))


def _ceilings(values: Array, is_limit: NDArray[np.bool_]) -> Array:
    limits, counts = np.unique(values[is_limit], return_counts=True)
    at_risk = counts + len(values) - np.searchsorted(np.sort(values), limits, "right")
    beyond = np.append(1.0, np.cumprod(1 - counts / at_risk))
    # Evenly spread shares stand for random ones, so that the limits are a function of the data.
    shares = (values.argsort(kind="stable").argsort() + 1) * _GOLDEN % 1
    wanted = shares * beyond[np.searchsorted(limits, values, "right")]
    places = np.where(wanted > 0, np.searchsorted(-beyond[1:], -wanted), len(limits))
    return np.where(is_limit, values, np.append(limits, np.inf)[places])
