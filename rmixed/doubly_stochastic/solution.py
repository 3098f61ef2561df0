"""The record of a constrained minimisation, and the rule for when a sequence of candidates has ended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, warn

# Candidates in a row that may fail to improve on the best.
_PATIENCE = 30


@dataclass(frozen=True, eq=False)
class Solution:
    """A stochastic matrix that minimises a cost, with the proof.

    Attributes
    ----------
    matrix : ndarray or DataFrame
    value : float
        The cost there; for ``nearest``, the squared Frobenius distance.
    gap : float
        The duality gap: if the cost is convex, no allowed matrix has a value lower by more than this.
    converged : bool
        Whether the gap is within the tolerance. If not, a ``ConvergenceWarning`` was given.
    iterations : int
        Of the optimiser on the manifold; 0 if it was not needed.
    """

    matrix: Any = field(repr=False)
    value: float
    gap: float
    converged: bool
    iterations: int


class Candidate(NamedTuple):
    """An allowed matrix. ``error`` is its gap in the units of the tolerance; ``iterations`` counts from the start."""

    matrix: Array
    value: float
    gap: float
    error: float
    iterations: int
    trace_multiplier: float = 0.0


def best_candidate(candidates: Iterable[Candidate], tolerance: float, max_iterations: int) -> Candidate:
    """The first candidate within the tolerance or else the best before work or progress ran out."""
    remaining = iter(candidates)
    best = last = next(remaining)
    idle = 0
    with Progress("Closing the duality gap") as progress:
        while not best.error <= tolerance and idle < _PATIENCE:
            if last.iterations >= max_iterations and best.error < math.inf:
                break
            if (following := next(remaining, None)) is None:
                break
            last, idle = following, 0 if following.error < 0.99 * best.error else idle + 1
            best = last if last.error < best.error else best
            progress.update(note=f"relative gap {best.error:.1e}")
    return best._replace(iterations=last.iterations)


def shortfall(best: Candidate, tolerance: float, max_iterations: int) -> str | None:
    """The message for a candidate that is not within the tolerance."""
    if best.error <= tolerance:
        return None
    advice = "Raise max_iterations." if best.iterations >= max_iterations else "It no longer falls."
    return (
        f"Not converged: the relative duality gap is {best.error:.2g}, above the tolerance of {tolerance:g}. {advice}"
    )


def best_solution(candidates: Iterable[Candidate], tolerance: float, max_iterations: int) -> Solution:
    """The record of the best candidate, with a warning if it is not within the tolerance."""
    best = best_candidate(candidates, tolerance, max_iterations)
    if failure := shortfall(best, tolerance, max_iterations):
        warn(failure, ConvergenceWarning)
    return Solution(best.matrix, best.value, best.gap, failure is None, best.iterations)
