"""The former way to `Gaussian.uncertainty`."""

from typing import Any

from rmixed.mixed.core.uncertainty import Uncertainty


def uncertainty_of(fit: Any) -> Uncertainty:
    return fit.gaussian.uncertainty()
