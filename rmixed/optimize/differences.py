"""Differences of a gradient, for a cost that gives no Hessian.

Where coordinates have units, no one step suits every problem. A step ahead and one of half that length behind give two
slopes. Rounding and bending both make them differ, so a step is accepted when they agree. Their weighted mean is
accurate to second order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import StepError, TangentSpace

# The cube root of the rounding unit balances the two errors of a second-order difference.
_STEP = 6e-6
_ACCURATE = 1e-3
_MULTIPLES = (1.0, *(1e3 ** (sign * power) for power in range(1, 8) for sign in (-1, 1)))
_SHORTENINGS = 15


def derivative_along(space: TangentSpace, v: Array, gradient: Any, gradient_at: Callable[[Any], Any]) -> Any:
    """The derivative along ``v`` of ``gradient_at``, whose value at ``space`` is ``gradient``: an array or a tuple."""
    sizes, length, here = space.magnitudes(), math.sqrt(v @ v) or 1.0, _flat(gradient)
    size = 1.0 if sizes is None else float(sizes @ np.abs(v)) / length or 1.0
    tried = []
    with np.errstate(all="ignore"):
        for multiple in _MULTIPLES if sizes is not None and v.any() else (1.0,):
            tried.append(_difference(space, v, multiple * _STEP * size / length, here, gradient_at))
            if tried[-1][0] < _ACCURATE:
                break
    return _shaped(min(tried, key=lambda each: each[0])[1], gradient)


def _difference(
    space: TangentSpace, v: Array, step: float, here: Array, gradient_at: Callable[[Any], Any]
) -> tuple[float, Array]:
    """The relative disagreement of the two slopes, and the derivative, which is NaN if there is no room for a step."""
    for _ in range(_SHORTENINGS):
        try:
            ahead, behind = (_flat(gradient_at(space.retract(share * step * v))) - here for share in (1.0, -0.5))
        except (StepError, ArithmeticError, np.linalg.LinAlgError):
            # Close to a boundary of the manifold, or of the cost's domain.
            step *= 0.01
        else:
            return _disagreement(ahead, -2 * behind, here), (ahead - 4 * behind) / (3 * step)
    return math.inf, math.nan * here


def _disagreement(ahead: Array, behind: Array, here: Array) -> float:
    if not (ahead.any() or behind.any()):
        return 1.0  # a step that shows nothing is no better than one that shows only rounding
    rounding = np.spacing(np.abs(here[ahead != 0]).max(initial=0.0))
    ratio = float((np.abs(ahead - behind).max() + rounding) / (np.abs(ahead) + np.abs(behind)).max())
    return ratio if math.isfinite(ratio) else math.inf


def _flat(value: Any) -> Array:
    return np.concatenate([_flat(part) for part in value]) if isinstance(value, tuple) else np.ravel(value)


def _shaped(values: Array, like: Any) -> Any:
    if not isinstance(like, tuple):
        return values.reshape(np.shape(like))
    pieces = np.split(values, np.cumsum([_flat(part).size for part in like])[:-1])
    return tuple(_shaped(piece, part) for piece, part in zip(pieces, like, strict=True))
