"""What an interval needs to know of rows whose predictors all have uncertain random effects."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from rmixed._typing import Array, Indices


class JointErrors(ABC):
    """Each row's predictors are normal around their estimates, and are moved by `count` independent unit errors.

    `errors` are the main predictor's standard errors.
    """

    count: int
    errors: Array
    # Whether a prediction can have either sign, so that its interval is not found on the scale of its logarithm.
    has_any_sign = False

    @abstractmethod
    def predicted(self, scale: str, steps: Array) -> Array:
        """Each row's prediction, after these steps in the unit errors."""

    @abstractmethod
    def draws(self, at: Indices, size: int, rng: np.random.Generator) -> Array:
        """So many new responses for each of some rows, each under errors of its own."""
