"""Where a link can leave the range of the mean, and the likelihood does not keep it inside.

Under the identity link a count of zero is likeliest at a mean of zero, and nothing stops η there. So a thin cushion
lies before such a wall. At the share t of its depth the loss gains ε(−log t + u − u²/2 + u³/3), with u = t − 1: that
has no bound at the wall, and vanishes with three derivatives at t = 1. The cushion holds the modes, and is left out of
the Laplace approximation's determinant. A fit that leaves every row outside it is exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.mixed.generalized.families.jets import Jet

_STIFFNESS = 0.01


class Wall(NamedTuple):
    """η must stay on the side of `place` that the sign of the cushion's `depth` gives."""

    place: float
    depth: float

    def touches(self, predictor: Array) -> NDArray[np.bool_]:
        return (predictor - self.place) / self.depth < 1

    def cushion(self, predictor: Array) -> Jet:
        """What the loss gains."""
        t = np.clip((predictor - self.place) / self.depth, 1e-30, 1.0)
        u = t - 1
        parts = u * (1 - u * (1 / 2 - u / 3)) - np.log(t), u**3 / t, 1 / t**2 - 1 + 2 * u, 2 - 2 / t**3
        return Jet(*[_STIFFNESS * part / self.depth**order for order, part in enumerate(parts)])
