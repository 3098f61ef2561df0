"""Small real data sets that come with scikit-learn, statsmodels and rmixed, in their own units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn.datasets
import statsmodels.datasets
from sklearn.decomposition import PCA

import rmixed
from rmixed._typing import Array


def _statsmodels(name: str, columns: str) -> Callable[[], Any]:
    return lambda: getattr(statsmodels.datasets, name).load_pandas().data[columns.split()]


def _wide(name: str, unit: str, time: str, response: str) -> Callable[[], Any]:
    return lambda: rmixed.datasets.load(name).pivot(index=unit, columns=time, values=response)


def _digits() -> Array:
    return PCA(5, svd_solver="full").fit_transform(sklearn.datasets.load_digits(n_class=5).data)


# The default start was tuned on these, and on no others. Each has a loader and a number of components.
TUNING = {
    "iris": (lambda: sklearn.datasets.load_iris().data, 3),
    "wine": (lambda: sklearn.datasets.load_wine().data, 3),
    "diabetes": (lambda: sklearn.datasets.load_diabetes(scaled=False).data[:, [0, 2, 3, 4, 6, 8]], 3),
    "engel": (_statsmodels("engel", "income foodexp"), 3),
    "statecrime": (_statsmodels("statecrime", "violent murder hs_grad poverty"), 2),
    "anes96 ratings": (_statsmodels("anes96", "selfLR ClinLR DoleLR"), 3),
    "Early": (_wide("Early", "id", "age", "cog"), 2),
}
HELD_OUT = {
    "breast cancer": (lambda: sklearn.datasets.load_breast_cancer().data[:, :10], 2),
    "digits 0-4, 5 components of PCA": (_digits, 5),
    "macrodata": (_statsmodels("macrodata", "unemp infl tbilrate"), 4),
    "elnino": (_statsmodels("elnino", "JAN APR JUL OCT"), 2),
    "star98": (_statsmodels("star98", "LOWINC PERASIAN PERBLACK PERHISP AVSALK"), 4),
    "grunfeld": (_statsmodels("grunfeld", "invest value capital"), 4),
    "sunspots": (_statsmodels("sunspots", "SUNACTIVITY"), 3),
    "fair ratings": (_statsmodels("fair", "rate_marriage religious occupation"), 2),
    "ccard": (_statsmodels("ccard", "AVGEXP AGE INCOME"), 2),
}
SMALL = TUNING | HELD_OUT


def small(name: str) -> tuple[Array, int]:
    """A data set's points and number of components."""
    loader, count = SMALL[name]
    return np.asarray(loader(), dtype=float), count
