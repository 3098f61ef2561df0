"""Tell a damaged file from a sound one whose criterion lme4 computed otherwise.

lme4 stores more than it needs: the linear predictor beside the matrices and estimates that give it, and the residuals'
sum of squares beside the response. A file is called damaged only if those disagree.
"""

from __future__ import annotations

import numpy as np

from rmixed.errors import DataError, DataWarning, warn
from rmixed.io.lme4.content import StoredModel
from rmixed.mixed.core.estimate import Estimate

_DAMAGED = "The file is damaged, or was changed after the fit. Fit and save it again."


def check_linear(stored: StoredModel, estimate: Estimate) -> None:
    """`estimate` is rmixed's at lme4's theta."""
    ours, columns = estimate.criterion, len(stored.beta)
    if weightless := int((stored.weights == 0).sum()):
        return warn(
            f"{weightless:,} rows of weight zero made lme4's criterion infinite. They are left out.", DataWarning
        )
    if abs(ours - stored.criterion) <= _tolerance(stored, estimate):
        if np.isnan(stored.beta).any():
            warn("lme4 saved NaN for this model's coefficients. They were computed again from its theta.", DataWarning)
        return None
    difference = f"its matrices give the criterion {ours:.6f} at its theta, but lme4 stored {stored.criterion:.6f}"
    squares = stored.weights @ (stored.response - stored.linear_predictor) ** 2
    if not (_gives_its_predictor(stored) and np.isclose(squares, stored.residual_squares, rtol=1e-8, atol=0)):
        raise DataError(f"{difference}. {_DAMAGED}")
    if stored.reml and stored.restricted != columns:
        warn(
            f"This model came from lme4's refit(), whose REML criterion allowed for {stored.restricted} of the "
            f"{columns} coefficients: {difference}. refit() here goes on to the optimum of the right criterion.",
            DataWarning,
        )
    elif not abs(ours - stored.criterion) <= _rounding_by_origins(stored):
        warn(f"The model is sound, yet {difference}. lme4 can lose digits where variances are huge.", DataWarning)


def check_generalized(stored: StoredModel) -> None:
    """glmer's criterion proves nothing, since it often differs from rmixed's."""
    if np.isnan(stored.beta).any():
        raise DataError("lme4 saved NaN for its coefficients, so its fit failed. Fit the model here from its formula.")
    if not _gives_its_predictor(stored):
        raise DataError(f"its matrices and estimates do not give the fitted values that lme4 stored. {_DAMAGED}")


def _gives_its_predictor(stored: StoredModel) -> bool:
    """Whether Xβ + offset + ZΛu is the stored η."""
    X, beta = stored.fixed.X, stored.beta
    total, size = X @ beta + stored.offset, abs(X) @ abs(beta) + abs(stored.offset)
    parts = np.split(stored.spherical_modes, np.cumsum([term.size for term in stored.terms])[:-1])
    for term, factor, part in zip(stored.terms, stored.factors, parts, strict=True):
        effects = term.values * (part.reshape(len(term.levels), -1) @ factor.T)[term.codes]
        total, size = total + effects.sum(axis=1), size + abs(effects).sum(axis=1)
    return bool(abs(total - stored.linear_predictor).max() <= 1e-8 * size.max() < np.inf)


def _tolerance(stored: StoredModel, estimate: Estimate) -> float:
    """lme4 works with raw cross-products, whose rounding grows with the variances."""
    largest = max(float(abs(term.whitened).max()) for term in estimate.terms)
    return 1e-4 + 1e-8 * abs(stored.criterion) + 1e-13 * len(stored.response) * largest**2


def _rounding_by_origins(stored: StoredModel) -> float:
    """It also grows with the square of X's condition number, which a date-time in seconds since 1970 makes huge."""
    X = stored.fixed.X
    return min(1e-14 * np.linalg.cond(X / np.linalg.norm(X, axis=0)) ** 2, 0.1) if X.size else 0.0
