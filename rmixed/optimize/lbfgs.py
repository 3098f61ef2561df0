"""Riemannian limited-memory BFGS (Hosseini and Sra).

The last few steps s and changes of gradient y are transported to each new point, where the two-loop recursion turns
them into an approximation of the inverse Hessian that starts from the scaled preconditioner.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from rmixed._typing import Array
from rmixed.errors import OptionError, check_count
from rmixed.optimize.line_search import Directions, descend, strong_wolfe, unit_length
from rmixed.optimize.problem import Evaluation
from rmixed.optimize.run import Reason, Run

_Pair = tuple[Array, Array, float]  # s, y and sᵀy


@dataclass(frozen=True)
class LBFGS:
    """Limited-memory BFGS with a strong Wolfe line search.

    Parameters
    ----------
    memory : int
        The number of steps that are remembered.
    flatness : float
        The share of the first slope that a line search may leave.
    """

    memory: int = 10
    flatness: float = 0.9

    def __post_init__(self) -> None:
        check_count("memory", self.memory)
        if not 0 < self.flatness < 1:
            raise OptionError(f"flatness must lie between 0 and 1, not {self.flatness!r}.")

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        return descend(run, self._directions(run), partial(strong_wolfe, flatness=self.flatness))

    def _directions(self, run: Run) -> Directions:
        pairs: list[_Pair] = []
        while True:
            old = run.current
            direction = -_inverse_hessian_times_gradient(old, pairs)
            trial = yield direction, 1.0 if pairs else run.reach * unit_length(direction)
            if trial is None:
                pairs = []
                continue
            carry = partial(old.space.transport, to=trial.evaluation.space)
            moved = [(carry(s), carry(y)) for s, y, _ in pairs[max(len(pairs) + 1 - self.memory, 0) :]]
            moved.append((carry(trial.length * direction), trial.evaluation.gradient - carry(old.gradient)))
            # A transport that is not an isometry can spoil a pair's curvature, and with it definiteness.
            pairs = [(s, y, curvature) for s, y in moved if (curvature := float(s @ y)) > 0]


def _inverse_hessian_times_gradient(evaluation: Evaluation, pairs: list[_Pair]) -> Array:
    v, shares = evaluation.gradient, []
    for s, y, curvature in reversed(pairs):
        shares.append(s @ v / curvature)
        v = v - shares[-1] * y
    v = evaluation.precondition(v)
    if pairs:
        _, y, curvature = pairs[-1]
        v = curvature / (y @ evaluation.precondition(y)) * v
    for s, y, curvature in pairs:
        v = v + (shares.pop() - y @ v / curvature) * s
    return v
