"""From many starts to the best optimum. All starts take Newton steps together, and the worse ones are set aside.

A class with a residual variance of its own can collapse onto a few subjects, where the likelihood may have no bound.
Such an end is chosen only if there is no other. A class with its own G can also gain a little by fitting subjects who
happen to lie on a line, where G is singular. Such an end is chosen only if it leads the others by a margin.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.mixed.classes.geometry import Classes, Cost, Models, Value
from rmixed.mixed.classes.starts import Starts
from rmixed.optimize import Result, Stopping, TrustRegion, minimize
from rmixed.optimize.stacked import Quadratics, Stack, minimize_stack

# Ends whose criteria differ by less are one optimum.
SAME_OPTIMUM = 1e-3
# A residual variance below this share of the one-class fit's has collapsed, and is charged the second number.
COLLAPSED, _LAST_RESORT = 1e-6, 1e9
# A one-class residual variance below this share of the response's is rounding.
_EXACT = 1e-18
# Before the last steps, a G counts as singular if it has a variance below this share of σ².
_NEARLY_SINGULAR = 1e-4
# The default search: so many starts from clusterings, and then rounds of so many from the best end, while they gain.
_CLUSTERED, _MOVED, _MOST_ROUNDS = 32, 24, 4
# Up to this many subjects the starts are cheap, and there are up to so many times more of them. That
# limit is doubled for variances by class, which make many more optima.
_FEW_SUBJECTS, _MOST_TIMES = 1000, 3
# Twice, the worse half of the unfinished starts is set aside: after so many steps, or twice as many if they are cheap.
_SCREENING_STEPS = 5
_MOST_STEPS, _LAST_GAIN, _RADIUS, _DAMPING = 150, 1e-5, 1.0, 0.3
_STOPPING = Stopping(max_iterations=300, gain_tolerance=1e-9)


class Found(NamedTuple):
    """The best end, the number of starts, the criteria of those that reached an optimum, and the one-class σ².

    `collapse` is the number of subjects in the largest class that collapsed in any run.
    """

    best: Result
    starts: int
    ends: Array
    variance: float
    collapse: float = 0.0


def search(cost: Cost, starts: int | None, margin: float, rng: np.random.Generator) -> Found:
    """A given number of `starts` are all followed to their ends."""
    alone = _Search(replace(cost, layout=replace(cost.layout, classes=1)), _EXACT, 0.0)
    single = alone.finish(alone.descend(_plain_starts(alone.cost), _MOST_STEPS))
    variance = float(single.evaluation.models.theta[0, 0, -1])
    if variance < _EXACT:
        raise DataError(
            "the random effects fit the response exactly, so there is no residual variance to estimate. Is the "
            "response constant within subjects, or computed from the predictors?"
        )
    if cost.layout.classes == 1:
        return Found(single, 1, np.array([single.value]), variance)
    source = Starts(cost, single.evaluation.models, rng)
    runs = _Search(cost, COLLAPSED * variance, margin if cost.layout.own_effects else 0.0)
    ends, count = runs.by_default(source) if starts is None else (runs.descend(source.clustered(starts)), starts)
    return Found(runs.finish(ends), count, np.sort(ends.values[ends.arrived]), variance, runs.collapse)


def _plain_starts(cost: Cost) -> list[Array]:
    """For one class: with random effects that are small, as large as the residuals, and far larger."""
    layout, shares = cost.layout, np.array([0.05, 0.5, 0.99]).reshape(-1, 1, 1)
    factors = [np.sqrt(shares[..., None] / sum(layout.blocks)) * np.eye(order) for order in layout.blocks]
    beta, alpha = (np.zeros((len(shares), 1, size)) for size in (layout.width, layout.predictors))
    return layout.pack(Classes(beta, np.log(1 - shares), alpha, factors))


@dataclass
class _Search:
    """A residual variance below the `floor` has collapsed, and a singular end is charged the `margin`."""

    cost: Cost
    floor: float
    margin: float
    collapse: float = 0.0

    def by_default(self, source: Starts) -> tuple[Stack, int]:
        most = _MOST_TIMES * (2 if self.cost.layout.own_effects or self.cost.layout.own_residual else 1)
        times = float(np.clip(_FEW_SUBJECTS / len(source.places), 1, most))
        count, further = round(times * _CLUSTERED), round(times * _MOVED)
        steps = round(_SCREENING_STEPS * min(times, 2))
        ends = self._screened(source.clustered(count), steps)
        for _ in range(_MOST_ROUNDS):
            best = (merits := self._merits(ends)).argmin()
            new = self._screened(source.moved([part[best] for part in ends.points], further), steps)
            ends, count = _joined(ends, new), count + further
            if self._merits(new).min() > merits[best] - SAME_OPTIMUM:
                break
        return ends, count

    def _screened(self, points: list[Array], steps: int) -> Stack:
        for _ in range(2):
            stack = self.descend(points, steps)
            order = np.argsort(self._merits(stack))
            unfinished = order[~stack.arrived[order]]
            kept = np.setdiff1d(order, unfinished[(len(unfinished) + 1) // 2 :])
            points = [part[kept] for part in stack.points]
        return self.descend(points)

    def descend(self, points: Sequence[Array], steps: int = _MOST_STEPS) -> Stack:
        def evaluate(_: Indices, at: Sequence[Array]) -> Quadratics:
            models = self.cost.stacked(at)
            collapsed = models.theta[..., -1] < self.floor
            self.collapse = float(np.nanmax(models.sizes[collapsed], initial=self.collapse))
            radii = np.where(collapsed.any(1), 0.0, _RADIUS)
            reached = [at[0], *(space.factor for space in models.spaces)]
            return Quadratics(reached, models.values, models.gradients, _damped(models), radii, models.moves)

        with np.errstate(all="ignore"):
            return minimize_stack(evaluate, points, _LAST_GAIN, steps)

    def _merits(self, ends: Stack) -> Array:
        classes = self.cost.layout.unpack(ends.points)
        singular = classes.singular(_NEARLY_SINGULAR).any(1)
        collapsed = np.exp(classes.log_variance.min((1, 2))) < self.floor
        return ends.values + self.margin * singular + _LAST_RESORT * collapsed

    def finish(self, ends: Stack) -> Result:
        """The trust-region method, which also certifies, from the best end."""

        def has_collapsed(_: object, value: Value) -> bool:
            return bool(value.models.theta[..., -1].min() < self.floor)

        best = self._merits(ends).argmin()
        with np.errstate(all="ignore"):
            start = self.cost.space([part[best] for part in ends.points])
            return minimize(self.cost, start, TrustRegion("exact"), _STOPPING, has_collapsed)


def _damped(models: Models) -> Array:
    """Levenberg's damping, which vanishes with the gradient, keeps a flat direction from using up the whole radius."""
    damping = _DAMPING / _RADIUS * np.linalg.norm(models.gradients, axis=-1)
    return models.hessians + damping[:, None, None] * np.eye(models.gradients.shape[-1])


def _joined(first: Stack, second: Stack) -> Stack:
    points = [np.concatenate(pair) for pair in zip(first.points, second.points, strict=True)]
    rest = (np.append(getattr(first, name), getattr(second, name)) for name in ("values", "arrived", "evaluations"))
    return Stack(points, *rest)
