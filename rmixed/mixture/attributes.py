"""An estimator's parameters as scikit-learn names and shapes them, and the mixture that they describe.

Three attributes hold the same spreads. Users set any of them by hand, so the fit keeps copies, which show which one
was changed. If none was, the factor of the precision is used, since it has the most digits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option
from rmixed.manifolds.base import finite_array, symmetric_part
from rmixed.mixture.covariance.algebra import DENSE, triangular_root
from rmixed.mixture.covariance.forms import FORMS, Form
from rmixed.mixture.covariance.parameters import Mixture

# If several were changed, the first of them counts.
SPREADS = ("covariances_", "precisions_cholesky_", "precisions_")


def write(model: Any, mixture: Mixture) -> None:
    """Set the attributes of an estimator."""
    algebra, form = mixture.algebra, FORMS[model.covariance_type]
    upper = algebra.transposed(mixture.inverse_roots)
    model.weights_, model.means_ = mixture.weights, mixture.means
    for name, stack in zip(SPREADS, (mixture.covariances, upper, algebra.square(upper)), strict=True):
        setattr(model, name, form.compact(stack))
    remember(model, model.covariance_type)


def remember(model: Any, covariance_type: str) -> None:
    """Record the present spreads as those of the fit."""
    model._fitted_type = covariance_type
    model._fitted_spreads = {name: np.array(getattr(model, name)) for name in SPREADS if hasattr(model, name)}


def read(model: Any) -> tuple[Mixture, Form]:
    """The mixture that the attributes describe at present."""
    means = finite_array(model.means_, "means_")
    if means.ndim != 2:
        raise DataError(f"means_ must have a row for each component, not shape {means.shape}.")
    weights = check_proportions(model.weights_, "weights_", len(means), least=0.0)
    fitted = getattr(model, "_fitted_spreads", {})
    changed = [n for n in SPREADS if hasattr(model, n) and not np.array_equal(getattr(model, n), fitted.get(n, ()))]
    kind = model.covariance_type if changed else model._fitted_type
    check_option("covariance_type", kind, FORMS)
    name, form = (*changed, "precisions_cholesky_")[0], FORMS[kind]
    if changed:
        return Mixture(weights, means, roots_from(getattr(model, name), name, form, *means.shape)), form
    upper = form.expand(finite_array(fitted[name], name, form.shape(*means.shape)), *means.shape)
    return Mixture(weights, means, form.algebra.inverse(form.algebra.transposed(upper))), form


def check_proportions(values: Any, name: str, count: int, least: float) -> Array:
    weights = finite_array(values, name, (count,))
    if weights.min() < least or abs(weights.sum() - 1) > 1e-6:
        raise OptionError(f"{name} must be positive and sum to 1, not {weights.tolist()}.")
    return weights / weights.sum()


def roots_from(values: Any, name: str, form: Form, count: int, order: int) -> Array:
    """The stack of R, from covariances, precisions or the precisions' factors, as ``name`` says."""
    stack = form.expand(finite_array(values, name, form.shape(count, order)), count, order)
    if name == "precisions_cholesky_":
        stack = form.algebra.square(stack)
    if form.algebra is not DENSE:
        if stack.min() <= 0:
            raise OptionError(f"{name} must be positive, but has {stack.min():g}.")
        return np.sqrt(stack if name == "covariances_" else 1 / stack)
    places = [name if form.shared_axis == 0 else f"{name}[{k}]" for k in range(count)]
    roots = np.array([_cholesky(matrix, place) for matrix, place in zip(stack, places, strict=True)])
    return roots if name == "covariances_" else triangular_root(DENSE.transposed(DENSE.inverse(roots)))


def _cholesky(matrix: Array, name: str) -> Array:
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(sizes, sizes)).any():
        raise OptionError(f"{name} must be symmetric. Use (A + A.T) / 2.")
    try:
        return np.asarray(np.linalg.cholesky(symmetric_part(matrix)), dtype=float)
    except np.linalg.LinAlgError:
        raise OptionError(f"{name} must be positive definite, as a covariance matrix and its inverse are.") from None
