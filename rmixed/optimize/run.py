"""When to stop, and the record of a run: the bookkeeping that all methods share."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from numbers import Real
from typing import Any, NamedTuple

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.manifolds import StepError, TangentSpace
from rmixed.optimize.problem import Evaluation, Objective
from rmixed.optimize.stationarity import Stationarity

# A cost is a long sum with cancellation, so many of its last digits are noise.
_RELATIVE_NOISE = 1e3 * sys.float_info.epsilon
# Iterations in a row that may improve neither the value nor the gradient.
_PATIENCE = 50
_ESCAPE_LENGTHS = tuple(0.25**power for power in range(9))
# A point of size zero gives no hint of its units.
_ANY_LENGTHS = tuple(0.1**power for power in (*range(21), *range(-1, -21, -1)))


class Reason(StrEnum):
    """Why a run stopped. The first four count as convergence."""

    GRADIENT = "the gradient is within its tolerance"
    GAIN = "the predicted decrease is within its tolerance"
    VALUE = "the change of the value is within its tolerance"
    STEP = "the step is within its tolerance"
    MAX_ITERATIONS = "the limit on iterations was reached"
    MAX_SECONDS = "the limit on time was reached"
    CALLBACK = "the callback asked to stop"
    STALLED = "no step makes further progress"
    NOT_FINITE = "a derivative is not finite"

    @property
    def converged(self) -> bool:
        """Whether a tolerance was met."""
        return self in _CONVERGED


_CONVERGED = (Reason.GRADIENT, Reason.GAIN, Reason.VALUE, Reason.STEP)


@dataclass(frozen=True)
class Stopping:
    """A run stops at the first of these that is met. A tolerance of 0 is off.

    Parameters
    ----------
    max_iterations : int
        Rejected steps count too.
    gradient_tolerance : float, optional
        A limit on the norm of the Riemannian gradient, which has the units of the cost and the point. The default has
        no units: the gradient is small enough when a Newton step would gain a negligible share of the cost.
    gain_tolerance : float
        A limit on the decrease that the trust region's quadratic model predicts, unless a shrunken radius is what
        limits it. The last step is then not tried. Other methods ignore this tolerance.
    value_tolerance : float
        A limit on the change of the value in an accepted step, relative to max(1, abs(value)).
    step_tolerance : float
        A limit on the length of a step. If the trust region's radius is what made the step short, the run has stalled.
    max_seconds : float
    """

    max_iterations: int = 1000
    gradient_tolerance: float | None = None
    gain_tolerance: float = 0.0
    value_tolerance: float = 0.0
    step_tolerance: float = 0.0
    max_seconds: float = math.inf

    def __post_init__(self) -> None:
        for name in _STOPPING_FIELDS:
            value = getattr(self, name)
            if value is None and name == "gradient_tolerance":
                continue
            if not (isinstance(value, (float, int, Real)) and float(value) >= 0):
                raise OptionError(f"{name} must be a number that is not negative, not {value!r}.")


_STOPPING_FIELDS = tuple(entry.name for entry in fields(Stopping))


class Iteration(NamedTuple):
    """The state after one iteration; number 0 is the start. ``radius`` is NaN outside a trust region."""

    iteration: int
    value: float
    gradient_norm: float
    step: float
    radius: float
    accepted: bool
    evaluations: int
    inner_iterations: int
    seconds: float


Callback = Callable[[Iteration, Any], Any]


@dataclass(frozen=True)
class Result:
    """The end of a run.

    Attributes
    ----------
    point, value, gradient_norm
        At the last accepted point.
    evaluation : Evaluation
        The cost there, with whatever it has computed.
    reason : Reason
    converged : bool
    iterations, evaluations : int
        A start that was already an ``Evaluation`` is not counted.
    trace : tuple of Iteration
        The start, then one record for each iteration; ``pandas.DataFrame(result.trace)`` is a table of it.
    """

    value: float
    gradient_norm: float
    reason: Reason
    iterations: int
    evaluations: int
    evaluation: Any = field(repr=False)
    trace: tuple[Iteration, ...] = field(repr=False)

    @property
    def point(self) -> Any:
        return self.evaluation.space.point

    @property
    def converged(self) -> bool:
        return self.reason in _CONVERGED

    def __str__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'} after {self.iterations} iterations: {self.reason}.\n"
            f"Value {self.value:.10g}, gradient norm {self.gradient_norm:.3g}, {self.evaluations} evaluations."
        )


class Run:
    """A run in progress. A method calls ``try_step`` for trial points and ``record`` once for each iteration.

    Attributes
    ----------
    current : Evaluation
        The last accepted point.
    noise : float
        Differences of value below this may be rounding.
    unit_free : bool
        Whether no gradient tolerance was given, so that nothing may be assumed about units.
    gradient_tolerance : float
        Zero in a unit-free run.
    reach : float
        The length of a first step: 1, unless the start of a unit-free run is in very large or small units.
    """

    def __init__(
        self, objective: Objective, start: TangentSpace | Evaluation, stopping: Stopping, callback: Callback | None
    ) -> None:
        self.objective, self.stopping, self._callback = objective, stopping, callback
        self.evaluations = 0
        self.trace: list[Iteration] = []
        self._began = time.perf_counter()
        first = start if isinstance(start, Evaluation) else self.evaluate(start)
        if not math.isfinite(first.value):
            raise DataError(f"the cost is {first.value} at the start. Start from a point where it is finite.")
        # A value near zero is usually a difference of larger terms, and as noisy as they are.
        self._least_size = min(1.0, abs(first.value)) or 1.0
        self._best_value = self._best_norm = math.inf
        self._idle, self._blocked, self._leap = 0, False, 0.0
        self._move_to(first)
        self.unit_free, self.gradient_tolerance = (
            stopping.gradient_tolerance is None,
            stopping.gradient_tolerance or 0.0,
        )
        self._stationarity = Stationarity(first, self.evaluate) if self.unit_free else None
        self.reach = self._first_length()

    def _first_length(self) -> float:
        size = self.magnitude
        if not (0 < size < 1e-3 and self.current.value and self.gradient_norm > 0):
            return max(1.0, 1e-3 * size)
        # A small start may be in small units, or just near zero. Only in the first case is the cost steep there.
        return size if abs(self.current.value) < 1e3 * size * self.gradient_norm else 1.0

    @property
    def magnitude(self) -> float:
        """The size of the current point in a unit-free run, if points have units; otherwise 1."""
        sizes = self.current.space.magnitudes() if self.unit_free else None
        return 1.0 if sizes is None else float(sizes.max(initial=0.0))

    def evaluate(self, space: TangentSpace) -> Evaluation:
        """The cost at a trial point, counted."""
        self.evaluations += 1
        return self.objective.evaluate(space)

    def try_step(self, v: Array) -> Evaluation:
        """The cost after a step from the current point; infinite if the retraction refuses the step."""
        try:
            trial = self.evaluate(self.current.space.retract(v))
        except StepError:
            trial = Evaluation(self.current.space, math.inf)
        self._blocked = self._blocked or not trial.value < math.inf
        return trial

    def leave_saddle(self) -> bool:
        """Move along the current point's ``escape`` if that gains more than a tolerated gradient would."""
        direction = self.current.escape()
        if direction is None or not (norm := math.sqrt(direction @ direction)) > 0:
            return False
        slope = max(self.gradient_norm, self.gradient_tolerance)
        size = self.magnitude
        for length in [size * share for share in _ESCAPE_LENGTHS] if size else _ANY_LENGTHS:
            trial = self.try_step(length / norm * direction)
            if trial.value < self.current.value - max(slope * length, self.stopping.gain_tolerance) - self.noise:
                self._move_to(trial)
                self._leap = length
                return True
        return False

    def record(
        self, accepted: Evaluation | None, step: float, radius: float = math.nan, inner: int = 0, limited: bool = False
    ) -> Reason | None:
        """End an iteration at the ``accepted`` point, or where it began, and give the reason to stop if there is one.

        ``limited`` says that the radius cut the step short, so that its smallness proves nothing.
        """
        before = self.current.value
        if accepted is not None:
            self._move_to(accepted)
        stopping, value = self.stopping, self.current.value
        reason = self._report(step, radius, accepted is not None, inner)
        limited, self._blocked = limited or self._blocked, False
        if accepted is not None and not limited:
            if abs(before - value) < stopping.value_tolerance * max(1.0, abs(value)):
                return Reason.VALUE
            if step < stopping.step_tolerance:
                return Reason.STEP
        if reason is None and (self._idle > _PATIENCE or (step < stopping.step_tolerance and not self.stationary)):
            return Reason.STALLED
        return reason

    def begin(self, radius: float = math.nan) -> Reason | None:
        """Record the start, or the step that left a saddle."""
        return self._report(self._leap, radius, True, 0)

    @property
    def stationary(self) -> bool:
        """Whether the gradient is within its tolerance."""
        if self._stationarity is None:
            return self.gradient_norm <= self.gradient_tolerance
        return self._stationarity.holds(self.current, self.gradient_norm)

    def reconsider(self, reason: Reason) -> Reason:
        """A unit-free run that cannot go on has converged after all if next to nothing is left to gain."""
        if reason not in (Reason.STALLED, Reason.MAX_ITERATIONS) or self._stationarity is None:
            return reason
        return Reason.GRADIENT if self._stationarity.holds_at_last(self.current, reason is Reason.STALLED) else reason

    def exhausted(self) -> Reason | None:
        """The limit that forbids another iteration, if any."""
        last = self.trace[-1]
        if last.iteration >= self.stopping.max_iterations:
            return Reason.MAX_ITERATIONS
        return Reason.MAX_SECONDS if last.seconds >= self.stopping.max_seconds else None

    def result(self, reason: Reason) -> Result:
        """The record of the finished run."""
        current, trace = self.current, tuple(self.trace)
        return Result(current.value, self.gradient_norm, reason, len(trace) - 1, self.evaluations, current, trace)

    def _move_to(self, evaluation: Evaluation) -> None:
        self.current = evaluation
        gradient, value = evaluation.gradient, evaluation.value
        self.gradient_norm = math.sqrt(gradient.dot(gradient))
        self.noise = _RELATIVE_NOISE * max(abs(value), self._least_size) + evaluation.error
        if value < self._best_value - self.noise:
            self._best_value, self._best_norm, self._idle = value, self.gradient_norm, 0
        elif self.gradient_norm < self._best_norm:
            self._best_norm, self._idle = self.gradient_norm, 0
        else:
            self._idle += 1

    def _report(self, step: float, radius: float, accepted: bool, inner: int) -> Reason | None:
        seconds = time.perf_counter() - self._began
        value, norm = self.current.value, self.gradient_norm
        entry = Iteration(len(self.trace), value, norm, step, radius, accepted, self.evaluations, inner, seconds)
        self.trace.append(entry)
        if self._callback is not None and self._callback(entry, self.current):
            return Reason.CALLBACK
        return None if math.isfinite(norm) else Reason.NOT_FINITE
