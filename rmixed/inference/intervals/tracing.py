"""Walking along one side of a profile until ζ, the root of the rise in deviance, reaches a cutoff.

ζ is nearly linear in the parameter, so each next trial is read off a parabola through the nearest points so far.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

# A last point this near the cutoff leaves an error of about its square after interpolation.
NEAR = 2e-3
_MOST_TRIALS = 40
_MOST_GROWTH = 4.0
# A profile that rises by less than this over two steps, each four times the last, has levelled off. One long step
# is enough once it has risen a hundred times as much, since it then cannot be on a plateau around the estimate.
_LEVEL = 1e-4


class Node(NamedTuple):
    """A point of the profile, and whatever starts the search for a neighbour."""

    value: float
    zeta: float
    state: Any = None


# From the value to aim at, the ζ expected there, d value / dζ, and the node to start from. None if it failed.
Solver = Callable[[float, float, float, Node], Node | None]


class Side(NamedTuple):
    """The nodes from the estimate outwards. `open` says that ζ stays below the cutoff to the end of the range."""

    nodes: list[Node]
    open: bool


def trace(solve: Solver, start: Node, width: float, end: float, cutoff: float, stride: float) -> Side:
    """The profile from `start` towards `end`, with a node about every `stride` in ζ. `width` guesses d value / d|ζ|."""
    walk = _Walk(solve, start, width, end)
    for goal in np.linspace(0, cutoff, math.ceil(cutoff / stride) + 1)[1:]:
        if not walk.reach(goal, NEAR if goal == cutoff else stride / 2):
            break
    nodes = [Node(node.value, node.zeta) for node in walk.nodes]
    beyond = next((i for i, node in enumerate(nodes) if node.zeta >= cutoff - NEAR), None)
    return Side(nodes, walk.ended) if beyond is None else Side(nodes[: beyond + 1], False)


def crossing(nodes: Sequence[Node], goal: float) -> float:
    """Where ζ first reaches `goal`, or if it does not, where the last nodes say that it will."""
    outer = next((i for i, node in enumerate(nodes) if node.zeta >= goal), len(nodes) - 1)
    a, b = nodes[outer - 1], nodes[outer]
    if b.zeta <= a.zeta:
        return math.copysign(math.inf, b.value - a.value)
    slope = (b.value - a.value) / (b.zeta - a.zeta)
    linear = b.value + slope * (goal - b.zeta)
    third = [n for n in nodes[max(outer - 2, 0) : outer + 2] if not a.zeta - 1e-6 <= n.zeta <= b.zeta + 1e-6]
    if not third:
        return linear
    c = min(third, key=lambda node: abs(node.zeta - goal))
    bend = ((c.value - b.value) / (c.zeta - b.zeta) - slope) / (c.zeta - a.zeta) * (goal - a.zeta) * (goal - b.zeta)
    # A parabola that departs this far from the chord is not to be trusted.
    return linear + bend if abs(bend) < 0.9 * min(abs(linear - a.value), abs(linear - b.value)) else linear


class _Walk:
    def __init__(self, solve: Solver, start: Node, width: float, end: float) -> None:
        self.nodes, self.ended = [start], start.value == end
        self._solve, self._width, self._end = solve, width, end

    def reach(self, goal: float, tolerance: float) -> bool:
        """Add nodes until one has a ζ within `tolerance` of `goal`. False if that cannot be done."""
        caution, failures = 1.0, 0
        for attempt in range(_MOST_TRIALS):
            outer = next((i for i, node in enumerate(self.nodes) if node.zeta >= goal - tolerance), None)
            if outer is None and self.ended:
                return False
            if outer is not None and (self.nodes[outer].zeta <= goal + tolerance or self._is_jump(outer)):
                return True
            inner = self.nodes[-1 if outer is None else outer - 1]
            target, width = self._ahead(goal) if outer is None else self._between(goal, outer, attempt)
            target = target if caution == 1 else inner.value + caution * (target - inner.value)
            node = self._solve(target, goal, caution * abs(width), inner)
            if node is not None and (node.value - inner.value) * self._width > 0:
                self._insert(node)
                caution = 1.0
            elif (failures := failures + 1) > 6:
                return False
            else:
                caution /= 3
        return False

    def _is_jump(self, outer: int) -> bool:
        start, inner, node = self.nodes[0].value, self.nodes[outer - 1].value, self.nodes[outer].value
        return abs(node - inner) <= 1e-6 * abs(node - start)

    def _ahead(self, goal: float) -> tuple[float, float]:
        last = self.nodes[-1]
        if len(self.nodes) == 1:
            step = self._width * goal
        else:
            longest = _MOST_GROWTH * abs(last.value - self.nodes[0].value)
            step = math.copysign(min(abs(crossing(self.nodes, goal) - last.value), longest), self._width)
        target = min(last.value + step, self._end) if step > 0 else max(last.value + step, self._end)
        return target, min(abs(step) / (goal - last.zeta), abs(self._end - self.nodes[0].value))

    def _between(self, goal: float, outer: int, attempt: int) -> tuple[float, float]:
        a, b = self.nodes[outer - 1], self.nodes[outer]
        # Halving now and then bounds the work where the profile is far from a parabola.
        target = (a.value + b.value) / 2 if attempt > 3 and attempt % 2 else crossing(self.nodes, goal)
        return target, (b.value - a.value) / (b.zeta - a.zeta)

    def _insert(self, node: Node) -> None:
        self.nodes = nodes = sorted([*self.nodes, node], key=lambda each: each.value * self._width)
        self.ended = (math.isinf(self._end) and self._has_levelled()) or nodes[-1].value == self._end

    def _has_levelled(self) -> bool:
        zetas = [node.zeta for node in self.nodes]
        distances = [abs(node.value - self.nodes[0].value) for node in self.nodes]
        if len(zetas) > 2 and zetas[-2] > 100 * _LEVEL and distances[-1] > 1.25 * distances[-2]:
            return abs(zetas[-1] - zetas[-2]) < _LEVEL * (1 - distances[-2] / distances[-1])
        return len(zetas) > 4 and distances[-1] > 50 * distances[-4] and abs(zetas[-1] - zetas[-3]) < _LEVEL
