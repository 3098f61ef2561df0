"""Checks of what the user passes in."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_count, check_option
from rmixed.manifolds.base import finite_array
from rmixed.mixture.attributes import check_proportions, column_names, count_columns, roots_from
from rmixed.mixture.covariance.choice import TYPES
from rmixed.mixture.covariance.forms import FORMS
from rmixed.mixture.prior import Prior
from rmixed.mixture.search.solvers import SOLVERS
from rmixed.mixture.search.starts import STARTS

_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def check_options(model: Any) -> None:
    """Refuse an estimator's option that has no meaning."""
    for name in ("n_components", "n_init", "batch_size"):
        check_count(name, getattr(model, name))
    for name, valid in {"solver": SOLVERS, "init_params": ("auto", *STARTS), "warm_start": (True, False)}.items():
        check_option(name, _plain(getattr(model, name)), valid)
    check_option("warmup", _plain(model.warmup), (True, False))
    check_option("covariance_type", _plain(model.covariance_type), TYPES)
    if model.precisions_init is not None and model.covariance_type not in FORMS:
        raise OptionError(
            f"precisions_init is not available for covariance_type={model.covariance_type!r}. "
            "Give means_init, or set the attributes and use warm_start=True."
        )
    if not (isinstance(model.max_iter, Integral) and _is_amount(model.max_iter)):
        raise OptionError(f"max_iter must be a whole number, 0 or more, not {model.max_iter!r}.")
    if not _is_amount(model.tol):
        raise OptionError(f"tol must be a finite number, 0 or more, not {model.tol!r}.")
    if not (_is_amount(model.reg_covar) or (isinstance(model.reg_covar, str) and model.reg_covar == "auto")):
        raise OptionError(f"reg_covar must be 'auto' or a finite number, 0 or more, not {model.reg_covar!r}.")
    if not isinstance(model.prior, Prior | None):
        raise OptionError(f"prior must be None or like rmixed.mixture.Prior(), not {model.prior!r}.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def generator(random_state: Any) -> np.random.Generator:
    """A generator from scikit-learn's kinds of seed, or numpy's own."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))
    except ValueError:
        raise OptionError(
            f"random_state must be None, a whole number from 0 to 2**32 - 1, or a generator, not {random_state!r}."
        ) from None


def check_points(model: Any, X: Any, reset: bool = False) -> Array:
    """Finite points as floats. Their columns are recorded in the estimator, or compared with its record."""
    if isinstance(X, pd.DataFrame):
        X = _numeric_frame(X)
    elif np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        points = validate_data(model, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
    except ValueError as error:
        raise DataError(str(error)) from None
    if points.shape[1] != count_columns(model):
        raise DataError(f"X has {points.shape[1]} columns, but means_ has {count_columns(model)}.")
    if not np.isfinite(points).all():
        bad = ~np.isfinite(points)
        row, column = np.argwhere(bad)[0]
        kind = "a missing value (NaN)" if np.isnan(points[row, column]) else "an infinite value (inf)"
        raise DataError(
            f"X has {kind} in column {column_names(model)[column]!r}, at row position {row}. "
            f"Drop or impute the rows that are not finite ({bad.any(axis=1).sum()} of {len(points)})."
        )
    return points


def _numeric_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Labels such as "308", and dates, would otherwise be taken for measurements."""
    for name, column in frame.items():
        if column.dtype.kind not in "biufc" and pd.api.types.infer_dtype(column) not in _NUMERIC_OBJECTS:
            raise DataError(f"column {name!r} of X holds {column.dtype} values, not numbers. Drop or convert it.")
    return frame.fillna(np.nan) if any(dtype == np.dtype(object) for dtype in frame.dtypes) else frame


def check_weights(sample_weight: Any, X: Any, size: int) -> Array:
    """One frequency for each of the ``size`` rows of X."""
    if sample_weight is None:
        return np.ones(size)
    if isinstance(sample_weight, pd.Series) and isinstance(X, pd.DataFrame):
        _check_same_order(sample_weight.index, X.index)
    given = np.asarray(sample_weight)
    weights = finite_array(np.full(size, given) if given.ndim == 0 else given, "sample_weight", (size,))
    if (weights < 0).any():
        raise DataError(f"sample_weight must not be negative, but is {weights.min():g} at position {weights.argmin()}.")
    if not weights.any():
        raise DataError("every sample_weight is zero. At least one must be positive.")
    if weights.max() > 1e300 / size:
        raise DataError("the sum of sample_weight overflows. Rescale the weights.")
    return weights


def _check_same_order(given: pd.Index, rows: pd.Index) -> None:
    if len(given) == len(rows) and not given.equals(rows) and given.isin(rows).all():
        raise DataError(
            "sample_weight has the row labels of X in another order. "
            "Pass sample_weight.loc[X.index] to match by label, or sample_weight.to_numpy() to match by position."
        )


def given_parameters(model: Any) -> dict[str, Array]:
    """Those fields of the starting ``Mixture`` that the user gave, in the data's units."""
    count, order, given = model.n_components, model.n_features_in_, {}
    if model.weights_init is not None:
        given["weights"] = check_proportions(model.weights_init, "weights_init", count, least=math.ulp(0.0))
    if model.means_init is not None:
        given["means"] = finite_array(model.means_init, "means_init", (count, order))
    if model.precisions_init is not None:
        given["roots"] = roots_from(
            model.precisions_init, "precisions_init", FORMS[model.covariance_type], count, order
        )
    return given
