"""Parameters at a limit that lies infinitely far away, such as a negative binomial's θ without overdispersion.

The criterion holds each parameter in a coordinate without bounds, in which a step of 1 is a marked change. A search
towards such a limit stops somewhere on a plateau, so the estimate there is arbitrary and its standard error only says
that the criterion is flat. Both are recognised from the curvature alone, whatever the family or the kernel.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.fit import Fit

# A coordinate with a larger standard error is on a plateau.
_FLAT = 50.0
# A limit that is so many times its estimate is no number that the data give.
_ENDLESS = 1e12


def is_on_plateau(gradient: Array, root: Array) -> bool:
    """For a parameter with this gradient in the criterion's coordinates, whose covariance has this root."""
    return bool(np.linalg.norm(gradient @ root) >= _FLAT * np.linalg.norm(gradient))


def unbounded_if_flat(errors: Array) -> Array:
    """For standard errors of logarithms or log-odds."""
    return np.where(errors >= _FLAT, math.inf, errors)


def carried_away(fit: Fit) -> list[str]:
    """The coefficients that follow a parameter of the family along its plateau, and so have no finite estimate."""
    if not fit.estimate.boundaries:
        return []
    errors, own = (np.linalg.norm(each.estimate.beta_root, axis=1) for each in (fit, fit.with_sides_known()))
    return [name for name, is_carried in zip(fit.names, errors > _FLAT * own, strict=True) if is_carried]


def open_ended(centre: Any, lower: Any, upper: Any) -> tuple[Array, Array]:
    """The limits of a positive quantity, with the ends of its range where a plateau has taken them beyond reason."""
    vanished, endless = lower < centre / _ENDLESS, upper > _ENDLESS * np.maximum(centre, 1.0)
    return np.where((lower > 0) & vanished, 0.0, lower), np.where((lower >= 0) & endless, math.inf, upper)
