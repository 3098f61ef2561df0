"""``mm()``: a grouping factor whose rows each belong to several levels, written as in brms."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataWarning, listing, warn
from rmixed.formula.language.bars import MEMBERS
from rmixed.formula.variables.functions.registry import builtin, flag, vector
from rmixed.formula.variables.levels import Levels, as_levels, match_levels
from rmixed.formula.variables.spellings import describe_lookalikes, is_no_name, lookalikes
from rmixed.formula.variables.values import Factor, Matrix, Members, Unsuitable, Value, as_factor, as_numbers, pooled

_MISSING = ("omit", "skip", "zero")


@builtin(*MEMBERS)
def several_levels(
    *members: Value, weights: Value = None, scale: Value = True, missing: Value = "omit", unknown: Value = None
) -> Members:
    """The members' columns share one set of levels. With ``scale``, each row's weights are made to sum to 1.

    A member is missing if it is a gap or one of the codes ``unknown``. By ``missing``, its row is then left out
    ("omit"), or its weight goes to the row's other members ("skip"), or its effect is zero ("zero").
    """
    if not isinstance(missing, str) or missing not in _MISSING:
        raise Unsuitable(f"missing must be one of {listing(_MISSING)}")
    if len(members) < 1 + (missing == "omit"):
        raise Unsuitable('it needs two or more grouping columns, as in mm(first, second), or missing = "zero"')
    factors = pooled([_without(as_factor(member), unknown) for member in members])
    codes = np.column_stack([factor.codes for factor in factors])
    _warn_of_labels(factors[0].levels, codes, unknown)
    shares = np.ones(codes.shape) if weights is None else _read_weights(weights, codes.shape)
    absent = codes < 0
    if missing != "zero":
        # A member of weight zero is no member, and may be missing.
        shares[absent & (shares != 0)] = np.nan if missing == "omit" else 0.0
    if flag("scale", scale):
        shares = _scaled(shares, absent.all(axis=1) & (missing != "omit"))
    shares[absent & (missing != "omit")] = 0.0
    codes[shares == 0] = -1
    return Members(shares, codes, factors[0].levels)


def _scaled(shares: Array, memberless: np.ndarray | np.bool_) -> Array:
    if (shares < 0).any():
        raise Unsuitable("its weights must not be negative, unless scale = FALSE")
    totals = np.where(memberless, 1.0, shares.sum(axis=1))
    if count := int((totals == 0).sum()):
        raise Unsuitable(f"its weights are all zero in {count:,} of the rows, so they cannot be made to sum to 1")
    return shares / totals[:, None]


def _without(member: Factor, unknown: Value) -> Factor:
    if unknown is None:
        return member
    known = match_levels(member.levels, np.unique(as_levels(vector("unknown", unknown)))) < 0
    return member.with_levels(member.levels[known])


def _warn_of_labels(levels: Levels, codes: Indices, unknown: Value) -> None:
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    if split := [places for places in lookalikes(levels) if counts[places].all()]:
        warn(
            f"mm() takes {describe_lookalikes(levels, split)} for different levels. If they are the same, spell them "
            "alike in all its columns: rmixed.read_table keeps leading zeros and drops stray blanks.",
            DataWarning,
        )
    if unknown is None and len(found := levels[is_no_name(levels) & (counts > 1)]):
        warn(
            f"mm() takes {listing(found)} for a level like any other. If that is the code for no member, write "
            f'mm(..., unknown = {listing(found[:1])}, missing = "skip").',
            DataWarning,
        )


def _read_weights(weights: Value, shape: tuple[int, ...]) -> Array:
    values = as_numbers(weights) if isinstance(weights, Matrix | tuple) else None
    if values is None or values.shape[-1] != shape[1]:
        raise Unsuitable(f"its weights need a column for each of its {shape[1]} members, as in weights = cbind(w1, w2)")
    if np.isinf(values).any():
        raise Unsuitable("some of its weights are infinite")
    return np.array(np.broadcast_to(values, shape))
