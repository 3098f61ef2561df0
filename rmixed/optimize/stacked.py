"""A Newton trust region with a leading axis: many small problems of one shape take their steps together.

Each step is Newton's along the Hessian's eigenvectors, turned downhill and cut to the radius. A step that fails is
tried again at a quarter of its length. Internal: nothing here certifies a result, so the caller must.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices


class Quadratics(NamedTuple):
    """The models of some problems at their points. A problem with a radius of zero is given up.

    `points` are the arrays that were evaluated, in any equivalent form, and `moves` maps steps to their changes.
    """

    points: Sequence[Array]
    values: Array
    gradients: Array
    hessians: Array
    radii: Array
    moves: Callable[[Array], Sequence[Array]]


@dataclass
class Stack:
    """Where each problem stands, and whether it has `arrived` at a minimum."""

    points: list[Array]
    values: Array
    arrived: Any
    evaluations: Indices


def minimize_stack(
    evaluate: Callable[[Indices, Sequence[Array]], Quadratics], starts: Sequence[Array], last_gain: float, steps: int
) -> Stack:
    """`evaluate` takes the numbers of some problems, and their points. A step below `last_gain` is taken unseen."""
    count = len(starts[0])
    stack = Stack(
        [start.copy() for start in starts], np.full(count, np.inf), np.zeros(count, bool), np.zeros(count, int)
    )
    pending, active = [np.zeros_like(start) for start in starts], np.arange(count)
    for _ in range(steps):
        models = evaluate(
            active, [point[active] + move[active] for point, move in zip(stack.points, pending, strict=True)]
        )
        step, gains = _newton_steps(models)
        better = models.values < stack.values[active]
        arrived, improved = better & (gains < last_gain), active[better]
        for point, waiting, reached, move in zip(stack.points, pending, models.points, models.moves(step), strict=True):
            point[improved], waiting[active] = reached[better], waiting[active] / 4
            waiting[improved] = move[better]
            point[active[arrived]] += move[arrived]
        stack.values[improved] = (models.values - np.where(arrived, gains, 0.0))[better]
        stack.arrived[active] = arrived
        stack.evaluations[active] += 1
        if not len(active := active[~arrived & (models.radii > 0)]):
            break
    return stack


def _newton_steps(models: Quadratics) -> tuple[Array, Array]:
    """The steps, and their predicted gains, which are infinite at a saddle."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(models.hessians))
    slopes, radii = (models.gradients[:, None] @ axes)[:, 0], models.radii[:, None]
    lengths = -slopes / np.maximum(np.abs(curvatures), 1e-8)
    # Newton's step barely leaves a saddle, so along negative curvature it is at least a fifth of the radius.
    lengths = np.where(curvatures < 0, np.copysign(np.maximum(np.abs(lengths), 0.2 * radii), lengths), lengths)
    gains = np.where((curvatures[:, 0] > 0) & (models.radii > 0), -0.5 * (slopes * lengths).sum(-1), np.inf)
    lengths *= np.minimum(radii / np.linalg.norm(lengths, axis=-1, keepdims=True), 1.0)
    return np.nan_to_num(axes @ lengths[..., None])[..., 0], gains
