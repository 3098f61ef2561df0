"""The path of penalised fits. At a penalty t, with r = y − Xβ and the covariance σ²H of y,

    β minimises  rᵀH⁻¹r/2n + t Σ (α √pᵍ ‖βᵍ‖ + ½(1 − α)‖βᵍ‖²)  over the groups g of pᵍ standardised columns,

and σ² and H maximise the likelihood of r. Coordinate descent on β alternates with Riemannian steps on the covariances.
These are the stationary points of −2 log-likelihood/2n + λ‖β‖₁ (Schelldorfer, Bühlmann and van de Geer 2011), with
λ = t/σ². The path follows t, since σ² falls as columns enter, and a grid of λ would then leap over the best models.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import DataError, FormulaError
from rmixed.formula import Design
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.lasso.columns import Standardised
from rmixed.mixed.lasso.record import LassoOptions, Path
from rmixed.mixed.lasso.variances import Variances
from rmixed.mixed.lasso.working_set import WorkingSet, group_lengths
from rmixed.mixed.linear.problem import check_residual

# The optimality conditions hold to this share of the penalty. Between steps of the variances, β gains this factor.
_TOLERANCE, _INNER_GAIN, _MOST_ROUNDS = 1e-4, 0.03, 200
# The last penalty as a share of the first, where the columns cannot fit every row and where they can.
_NARROW, _WIDE = 1e-3, 1e-2
# The path ends once σ² is below this share of its first value.
_VANISHED = 1e-8
_SATURATED = "it would use more than half of the residual degrees of freedom"
_EXACT = "the model would fit the response exactly"


class _Step(NamedTuple):
    coefficients: Array
    criterion: float
    sigma: float
    converged: bool
    factors: list[Array]


class _Solver:
    """Holds the solution at the latest penalty. `pulls` has the length of each group's slopes there."""

    def __init__(self, design: Design, options: LassoOptions) -> None:
        self.columns, self.variances = columns, variances = Standardised(design, options), Variances(design)
        if columns.free == len(columns.values):
            raise FormulaError("the model has no term that varies and is penalised. Add candidates, or call lmer.")
        rows, self.ratio = design.rows, options.l1_ratio
        check_residual(float(columns.response @ columns.response), float(np.square(np.asarray(rows.y)).sum()))
        self.point = variances.first(columns.response / (1.0 if rows.weights is None else np.sqrt(rows.weights)))
        self.working = WorkingSet(columns, variances, self.point)
        self.working.add(np.arange(columns.free))
        self._settle(0.0, 1e-9 * float(columns.response.std()))
        self.pulls = group_lengths(self.working.all_slopes(self.point), columns.bounds)

    @property
    def largest_penalty(self) -> float:
        """The least at which no penalised column is in the model."""
        free = self.columns.free
        return float((self.pulls[free:] / self.columns.weights[free:]).max() / self.ratio) * (1 + 1e-7)

    def _settle(self, penalty: float, tolerance: float) -> bool:
        working, weights = self.working, self.columns.weights[self.working.groups]
        thresholds, ridges = penalty * self.ratio * weights, np.where(weights > 0, penalty * (1 - self.ratio), 0.0)
        for _ in range(_MOST_ROUNDS):
            projections, square = working.residual_sums()
            self.point, reached = self.variances.fitted(projections, square, self.point)
            if self.point.boundaries or not np.isfinite(self.point.value):
                break
            working.follow(self.point)
            slopes = working.slopes(self.point, projections)
            if (violation := working.violation(slopes, thresholds, ridges)) < tolerance:
                return reached
            working.descend(slopes, thresholds, ridges, max(tolerance / 2, _INNER_GAIN * violation))
        return False

    def _admit(self, penalty: float) -> bool:
        """Add the groups that would enter at this penalty if the others stood still."""
        outside = np.setdiff1d(
            np.flatnonzero(self.pulls > penalty * self.ratio * self.columns.weights), self.working.groups
        )
        self.working.add(outside)
        return bool(len(outside))

    def solve(self, penalty: float, before: float, guess: Array | None) -> _Step:
        """Columns are screened by the sequential strong rule, and those left out are checked afterwards."""
        working, columns = self.working, self.columns
        self._admit(max(2 * penalty - before, penalty / 2))
        if guess is not None:
            working.move_to(guess[working.rows])
        while True:
            converged = self._settle(penalty, _TOLERANCE * penalty * self.ratio)
            if len(working.rows) == len(columns.values) or not np.isfinite(self.point.value):
                break
            self.pulls = group_lengths(working.all_slopes(self.point), columns.bounds)
            if not self._admit(penalty):
                break
        coefficients = np.zeros(len(columns.values))
        coefficients[working.rows] = working.beta
        return _Step(
            coefficients, float(self.point.value), self.sigma, converged, self.variances.in_users_columns(self.point)
        )

    @property
    def sigma(self) -> float:
        return float(np.exp(self.point.likelihood.log_variance / 2)) if np.isfinite(self.point.value) else 0.0


def fit_path(design: Design, options: LassoOptions, penalties: Array | int, smallest: float | None = None) -> Path:
    """For falling penalties, or for so many from the largest down to this share of it."""
    with serial_blas(float(np.prod(design.rows.X.shape))):
        solver, count = _Solver(design, options), len(design.rows.index)
        columns = solver.columns
        spare = max(count - solver.variances.random.layout.total, count // 2)
        is_wide = len(columns.values) >= spare
        if isinstance(penalties, int):
            penalties = solver.largest_penalty * np.geomspace(1, smallest or (_WIDE if is_wide else _NARROW), penalties)
        steps, ending = _follow(solver, penalties, (spare + columns.free) / 2 if is_wide else np.inf)
    if not steps:
        raise DataError(f"even at the largest of the penalties, {ending}. Start at {solver.largest_penalty:.3g} or so.")
    coefficients, criteria, sigma, converged, factors = zip(*steps, strict=True)
    found = np.array(coefficients)
    df = columns.free + np.count_nonzero(found[:, columns.free :], axis=1)
    by_step = penalties[: len(steps)], columns.in_users_columns(found), np.array(criteria), df, np.array(sigma)
    return Path(*by_step, np.array(converged), tuple(map(np.array, zip(*factors, strict=True))), count, ending)


def _follow(solver: _Solver, penalties: Array, most: float) -> tuple[list[_Step], str]:
    steps: list[_Step] = []
    floor, before = _VANISHED**0.5 * solver.sigma, solver.largest_penalty
    with Progress("Penalties", len(penalties)) as progress:
        for i, penalty in enumerate(penalties):
            step = solver.solve(penalty, before, _extrapolated(steps, penalties[i - 2 : i + 1]) if i > 1 else None)
            if np.count_nonzero(step.coefficients) > most:
                return steps, _SATURATED
            if step.sigma < floor or solver.point.boundaries:
                return steps, _EXACT
            steps.append(step)
            before = penalty
            progress.update()
    return steps, ""


def _extrapolated(steps: list[_Step], penalties: Array) -> Array:
    """The lasso is linear in its penalty until a column enters or leaves."""
    earlier, last = steps[-2].coefficients, steps[-1].coefficients
    guess = last + (last - earlier) * min((penalties[2] - penalties[1]) / (penalties[1] - penalties[0]), 1.0)
    return np.where(guess * last > 0, guess, 0.0)
