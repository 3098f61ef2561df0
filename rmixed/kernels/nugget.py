"""A share of the variance that is each row's own: R = (1 − nugget) C + nugget I, also for two rows at one place."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Correlation


class WithNugget(Correlation):
    """The parameters of C, and then the nugget."""

    def __init__(self, inner: Correlation) -> None:
        super().__init__(inner.steps)
        self._inner, self.names = inner, (*inner.names, "nugget")

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [*self._inner.limits, (0.0, 1.0)]

    @property
    def shown_limits(self) -> list[tuple[float, float]]:
        return [*self._inner.shown_limits, (0.0, 1.0)]

    def shown(self, values: Array) -> tuple[Array, Array]:
        shown, jacobian = self._inner.shown(values[:-1])
        jacobian = np.pad(jacobian, (0, 1))
        jacobian[-1, -1] = 1.0
        return np.append(shown, values[-1]), jacobian

    def from_shown(self, shown: Array) -> Array:
        return np.append(self._inner.from_shown(shown[:-1]), shown[-1])

    def guess(self, correlation: float, distance: float) -> Array:
        nugget = (1 - max(abs(correlation), 0.2)) / 2
        return np.append(self._inner.guess(correlation / (1 - nugget), distance), nugget)

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        correlations, slopes = self._inner.matrices(values[:-1], positions)
        rest = np.eye(correlations.shape[-1]) - correlations
        return correlations + values[-1] * rest, np.concatenate([(1 - values[-1]) * slopes, rest[None]])
