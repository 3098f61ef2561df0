"""How far the random probes of an estimated criterion may have moved its optimum, and how many are enough.

Each group of probes gives a gradient of its own. Newton's steps for their deviations from the mean show the noise of
the optimum, which falls as the square root of the number of probes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.convergence import COEFFICIENT_NOISE, PARAMETER_NOISE
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.priors.criterion import unpenalised

_GROUPS = 8
# The optimum's noise is a small multiple of the criterion's error at most, so below this it is not measured.
_NEGLIGIBLE_ERROR = 5e-4
# Along a direction with less curvature the design tells nothing, and there is no standard error to compare with.
_FLAT = 1e-4


class Noise(NamedTuple):
    """The standard deviation, in standard errors, of the noisiest combination of coefficients and of parameters."""

    coefficients: float = 0.0
    parameters: float = 0.0

    def probes_needed(self, used: int) -> int:
        """`used` if those were enough, and else a power of two times as many."""
        excess = max(self.coefficients / COEFFICIENT_NOISE, self.parameters / PARAMETER_NOISE, 1.0)
        return used * 2 ** math.ceil(2 * math.log2(excess))


def noise_at(optimum: CriterionValue) -> Noise:
    plain = unpenalised(optimum)[0]
    if plain.error < _NEGLIGIBLE_ERROR or not np.isfinite(optimum.kept_hessian_matrix).all():
        return Noise()
    gradients = np.array([plain.with_factored(part).gradient for part in plain.factored.replicates(_GROUPS)])
    if not gradients.size:
        return Noise()
    curvatures, axes = symmetric_eigen(optimum.kept_hessian_matrix)
    # The parameters have the covariance 2H⁻¹ = root·rootᵀ.
    root = axes[:, curvatures > _FLAT] * np.sqrt(2 / curvatures[curvatures > _FLAT])
    steps = (gradients - gradients.mean(0)) @ root / (2 * math.sqrt(_GROUPS * (_GROUPS - 1)))
    shifts = plain.coefficient_shifts(steps @ root.T)
    return Noise(*(float(np.linalg.norm(part, 2)) if part.size else 0.0 for part in (shifts, steps)))
