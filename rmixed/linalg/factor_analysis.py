"""A covariance as LLᵀ + diag(ψ): exactly if it has that form, and otherwise by least squares on its correlations.

Given ψ, the best L has the d leading eigenvectors of C − diag(ψ), and the other eigenvalues are the misfit. With P the
projector on their vectors, Gauss-Newton's step solves (P ⊙ P)δ = diag(P(C − diag ψ)P).
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array

_MOST_STEPS, _MOST_HALVINGS, _MOST_STARTS = 100, 8, 20
# A misfit that is rounding, one that counts as none, and one so large that the matrix is not of the form.
_ROUNDING, _EXACT, _HOPELESS = 1e-29, 1e-20, 0.05
# A search ends when a step gains less than this share of the misfit.
_SLOW = 1e-3


class _Trial(NamedTuple):
    misfit: float
    specific: Array
    loadings: Array
    rest: Array
    errors: Array


def factor_analysis(covariance: Array, rank: int) -> tuple[Array, Array]:
    """L and ψ."""
    deviations = np.sqrt(covariance.diagonal())
    scales = np.where(deviations > 0, deviations, 1.0)
    found = _best((covariance / np.outer(scales, scales)).tobytes(), len(covariance), rank)
    return deviations[:, None] * found.loadings, deviations**2 * found.specific


@lru_cache(16)
def _best(entries: bytes, order: int, rank: int) -> _Trial:
    """The first start has what each variable does not share with the others, which bounds its ψ."""
    matrix, rng = np.frombuffer(entries).reshape(order, order), np.random.default_rng(0)
    bounds = 1 / np.linalg.inv(matrix + 1e-12 * np.eye(order)).diagonal()
    best = _descend(matrix, rank, bounds * (1 - rank / (2 * order)))
    for start in range(_MOST_STARTS):
        if best.misfit < _EXACT or (start > 1 and best.misfit > _HOPELESS):
            break
        best = min(best, _descend(matrix, rank, bounds * rng.random(order) ** 0.5), key=lambda trial: trial.misfit)
    return best


def _descend(matrix: Array, rank: int, specific: Array) -> _Trial:
    here = _trial(matrix, rank, specific)
    for _ in range(_MOST_STEPS):
        pull, step = here.rest**2 @ here.errors, np.zeros(len(matrix))
        free = (here.specific > 0) | (pull > 0)
        if here.misfit < _ROUNDING or not free.any():
            break
        step[free] = np.linalg.lstsq((here.rest[free] @ here.rest[free].T) ** 2, pull[free], rcond=1e-13)[0]
        trials = (_trial(matrix, rank, np.clip(here.specific + step / 2**k, 0, 1)) for k in range(_MOST_HALVINGS))
        before, here = here, next((trial for trial in trials if trial.misfit < here.misfit), here)
        if here.misfit > (1 - _SLOW) * before.misfit:
            break
    return here


def _trial(matrix: Array, rank: int, specific: Array) -> _Trial:
    values, axes = np.linalg.eigh(matrix - np.diag(specific))
    leading = np.arange(len(values)) >= len(values) - rank
    rest = ~leading | (values <= 0)
    loadings = axes[:, leading] * np.sqrt(np.maximum(values[leading], 0.0))
    return _Trial(float(values[rest] @ values[rest]), specific, loadings, axes[:, rest], values[rest])
