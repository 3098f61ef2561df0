"""Block coordinate descent on ½βᵀQβ − cᵀβ + Σ (thresholdsᵍ‖βᵍ‖ + ½ ridgesᵍ‖βᵍ‖²), over groups g of columns."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.compiled import kernel


@kernel
def sweep(gram: Array, slopes: Array, beta: Array, bounds: Indices, thresholds: Array, ridges: Array) -> None:
    """One pass, which changes `beta` and keeps `slopes` at c − Qβ. Q is the leading block of `gram`.

    A group steps by a bound on its block's largest eigenvalue, which for one column is the exact minimum.
    """
    proposed = np.empty(len(beta))
    for g in range(len(thresholds)):
        start, stop, curvature, square = bounds[g], bounds[g + 1], 0.0, 0.0
        for j in range(start, stop):
            total = 0.0
            for k in range(start, stop):
                total += abs(gram[j, k])
            curvature = max(curvature, total)
        for j in range(start, stop):
            proposed[j] = curvature * beta[j] + slopes[j]
            square += proposed[j] ** 2
        length = math.sqrt(square)
        share = (1 - thresholds[g] / length) / (curvature + ridges[g]) if length > thresholds[g] else 0.0
        for j in range(start, stop):
            change = share * proposed[j] - beta[j]
            if change != 0:
                beta[j], row = share * proposed[j], gram[j]
                for k in range(len(beta)):
                    slopes[k] -= change * row[k]
