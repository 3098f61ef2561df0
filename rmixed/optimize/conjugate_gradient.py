"""Riemannian nonlinear conjugate gradients.

The next direction is d′ = −Pg′ + βd, with the preconditioner P, the old direction and gradient transported to the new
point, y = g′ − g, and Hestenes and Stiefel's β = yᵀPg′ / yᵀd.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from rmixed.errors import OptionError
from rmixed.optimize.line_search import Directions, descend, strong_wolfe, unit_length
from rmixed.optimize.run import Reason, Run


@dataclass(frozen=True)
class ConjugateGradient:
    """Hestenes-Stiefel conjugate gradients with a strong Wolfe line search.

    It restarts from the gradient when β is negative or the direction does not descend.

    Parameters
    ----------
    flatness : float
        The share of the first slope that a line search may leave.
    restart_overlap : float
        Also restart when successive gradients overlap by more than this (Powell's test).
    """

    flatness: float = 0.1
    restart_overlap: float = 0.9

    def __post_init__(self) -> None:
        if not 0 < self.flatness < 1:
            raise OptionError(f"flatness must lie between 0 and 1, not {self.flatness!r}.")

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        return descend(run, self._directions(run), partial(strong_wolfe, flatness=self.flatness))

    def _directions(self, run: Run) -> Directions:
        while True:
            old = run.current
            direction = -old.precondition(old.gradient)
            length = run.reach * unit_length(direction)
            while (trial := (yield direction, length)) is not None:
                new = trial.evaluation
                promised = trial.length * float(old.gradient @ direction)
                carried = old.space.transport(direction, new.space)
                change = new.gradient - old.space.transport(old.gradient, new.space)
                scaled = new.precondition(new.gradient)
                size, turn, bend = new.gradient @ scaled, change @ scaled, change @ carried
                direction = -scaled
                if turn > 0 and bend > 0 and abs(size - turn) < self.restart_overlap * size:
                    conjugate = direction + turn / bend * carried
                    direction = conjugate if new.gradient @ conjugate < -1e-3 * size else direction
                slope = float(new.gradient @ direction)
                old, length = new, min(promised / slope, 10 * trial.length) if slope < 0 else 1.0
