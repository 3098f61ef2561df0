"""An estimator's parameters as scikit-learn names and shapes them, and the mixture that they describe.

Three attributes hold the same spreads. Users set any of them by hand, so the fit keeps copies, which show which one
was changed. If none was, the factor of the precision is used, since it has the most digits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option
from rmixed.manifolds.base import finite_array
from rmixed.mixture import structured
from rmixed.mixture.covariance.algebra import DENSE, cholesky, triangular_root
from rmixed.mixture.covariance.choice import form_of
from rmixed.mixture.covariance.forms import FORMS, Form
from rmixed.mixture.covariance.parameters import Mixture

# If several were changed, the first of them counts.
SPREADS = ("covariances_", "precisions_cholesky_", "precisions_")


def column_names(model: Any) -> list[Any]:
    """The names of the fitted columns, or their positions if they have none."""
    return list(getattr(model, "feature_names_in_", range(count_columns(model))))


def count_columns(model: Any) -> int:
    """Parameters that were all set by hand come without a record of the columns."""
    return model.n_features_in_ if hasattr(model, "n_features_in_") else np.shape(model.means_)[-1]


def chosen_form(model: Any) -> Form:
    """The form that an estimator's options ask for."""
    return form_of(model.covariance_type, model.n_factors, model.blocks, column_names(model))


def is_structured(model: Any) -> bool:
    """Whether the spreads are held in the attributes of ``structured``."""
    kind = vars(model).get("_fitted_type", vars(model).get("covariance_type"))
    names = structured.ATTRIBUTES.get(kind) if isinstance(kind, str) else None
    return names is not None and all(name in vars(model) for name in names)


def write(model: Any, mixture: Mixture, form: Form) -> None:
    """Set the attributes of an estimator."""
    algebra, model.weights_, model.means_ = mixture.algebra, mixture.weights, mixture.means
    if model.covariance_type in structured.ATTRIBUTES:
        structured.write(model, mixture, form)
        blocks = getattr(form.algebra, "partition", None)
        model._fitted_type, model._fitted_structure = model.covariance_type, (model.n_factors, blocks)
        return
    upper = algebra.transposed(mixture.inverse_roots)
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
    if getattr(model, "_fitted_type", model.covariance_type) in structured.ATTRIBUTES:
        form = _structured_form(model)
        return structured.read(model, form, weights, means), form
    fitted = getattr(model, "_fitted_spreads", {})
    changed = [n for n in SPREADS if hasattr(model, n) and not np.array_equal(getattr(model, n), fitted.get(n, ()))]
    kind = model.covariance_type if changed else model._fitted_type
    check_option("covariance_type", kind, FORMS)
    name, form = (*changed, "precisions_cholesky_")[0], FORMS[kind]
    if changed:
        return form.mixture(weights, means, roots_from(getattr(model, name), name, form, *means.shape)), form
    upper = form.expand(finite_array(fitted[name], name, form.shape(*means.shape)), *means.shape)
    return form.mixture(weights, means, form.algebra.inverse(form.algebra.transposed(upper))), form


def _structured_form(model: Any) -> Form:
    kind = getattr(model, "_fitted_type", model.covariance_type)
    if given := [name for name in SPREADS if name in vars(model)]:
        raise OptionError(
            f"{given[0]} cannot be set for covariance_type={kind!r}. "
            f"Delete it, and set {' and '.join(structured.ATTRIBUTES[kind])}."
        )
    n_factors, blocks = getattr(model, "_fitted_structure", (model.n_factors, model.blocks))
    return form_of(kind, n_factors, blocks, column_names(model))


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
    roots = np.array([cholesky(matrix, place) for matrix, place in zip(stack, places, strict=True)])
    return roots if name == "covariances_" else triangular_root(DENSE.transposed(DENSE.inverse(roots)))
