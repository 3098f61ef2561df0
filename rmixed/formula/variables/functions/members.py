"""``mm()``: a grouping factor whose rows each belong to several levels, written as in brms."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.formula.language.bars import MEMBERS
from rmixed.formula.variables.functions.registry import builtin, flag
from rmixed.formula.variables.values import Matrix, Members, Unsuitable, Value, as_factor, as_numbers, pooled


@builtin(*MEMBERS)
def several_levels(*members: Value, weights: Value = None, scale: Value = True) -> Members:
    """The members' columns share one set of levels. With ``scale``, each row's weights are made to sum to 1."""
    if len(members) < 2:
        raise Unsuitable("it needs two or more grouping columns, as in mm(first, second)")
    factors = pooled([as_factor(member) for member in members])
    codes = np.column_stack([factor.codes for factor in factors])
    shares = np.ones(codes.shape) if weights is None else _read_weights(weights, codes.shape)
    # A member of weight zero is no member, and may be missing. Any other gap is a gap of the row.
    shares[(codes < 0) & (shares != 0)] = np.nan
    codes[shares == 0] = -1
    if flag("scale", scale):
        if (shares < 0).any():
            raise Unsuitable("its weights must not be negative, unless scale = FALSE")
        if count := int((shares.sum(axis=1) == 0).sum()):
            raise Unsuitable(f"its weights are all zero in {count:,} of the rows, so they cannot be made to sum to 1")
        shares /= shares.sum(axis=1, keepdims=True)
    return Members(shares, codes, factors[0].levels)


def _read_weights(weights: Value, shape: tuple[int, ...]) -> Array:
    values = as_numbers(weights) if isinstance(weights, Matrix | tuple) else None
    if values is None or values.shape[-1] != shape[1]:
        raise Unsuitable(f"its weights need a column for each of its {shape[1]} members, as in weights = cbind(w1, w2)")
    if np.isinf(values).any():
        raise Unsuitable("some of its weights are infinite")
    return np.array(np.broadcast_to(values, shape))
