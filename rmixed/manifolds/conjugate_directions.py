"""Conjugate gradients, as a generator of directions, because its users differ only in when they stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from rmixed._typing import Array

Operator = Callable[[Array], Array]


class Direction(NamedTuple):
    """A direction d, with `descent` = dᵀr and `curvature` = dᵀHd, and the residual r after the best step along it."""

    vector: Array
    descent: float
    curvature: float
    residual: Array


def conjugate_directions(
    right: Array, product: Operator, precondition: Operator, reduction: float = 0.0
) -> Iterator[Direction]:
    """Preconditioned conjugate gradients on Hx = right. x is the sum of each vector times descent / curvature.

    They end after a direction without positive curvature, or once the descent is that share of the first.
    """
    residual, vector = right, precondition(right)
    descent = float(residual @ vector)
    least = max(reduction * descent, 0.0)
    while descent > least:
        image = product(vector)
        if not (curvature := float(vector @ image)) > 0:
            yield Direction(vector, descent, curvature, residual)
            return
        residual = residual - descent / curvature * image
        yield Direction(vector, descent, curvature, residual)
        scaled = precondition(residual)
        previous, descent = descent, float(residual @ scaled)
        vector = scaled + descent / previous * vector
