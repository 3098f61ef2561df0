"""Choosing the number of components and the type of covariance by an information criterion."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import OptionError, check_count, check_option, collected_findings, warn
from rmixed.mixture.covariance.choice import NEEDS, TYPES
from rmixed.mixture.covariance.degeneracy import CollapseWarning
from rmixed.mixture.estimator import GaussianMixture
from rmixed.mixture.inputs import check_weights
from rmixed.typeset.frames import ResultFrame


@dataclass(frozen=True)
class Selection:
    """The outcome of ``select_components``.

    Attributes
    ----------
    best : GaussianMixture
    table : pandas.DataFrame
        By number of components: ``log_likelihood``, ``parameters``, ``aic``, ``bic``, ``converged`` and ``collapsed``.
        If several types of covariance were tried, the index is (``covariance_type``, ``n_components``).
    models : dict
        Every fit, by its entry in the table's index.
    """

    best: GaussianMixture
    table: pd.DataFrame
    models: dict[Any, GaussianMixture]

    def __repr__(self) -> str:
        return f"{self.table.round(2).to_string()}\nBest: {_described(self.table, self.best)}"


def select_components(
    X: Any,
    n_components: Iterable[int] = range(1, 10),
    *,
    covariance_type: str | Iterable[str] = "full",
    criterion: str = "bic",
    sample_weight: Any = None,
    **options: Any,
) -> Selection:
    """Fit a mixture for each number of components, and choose the one with the lowest criterion.

    A fit with a collapsed component owes its likelihood to ``reg_covar``, and is chosen only if all fits have one.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_samples, n_features)
    n_components : iterable of int
    covariance_type : str or iterable of str
        One type of ``GaussianMixture``, or several, each of which is tried with every number.
    criterion : {"bic", "aic"}
    sample_weight : array-like of shape (n_samples,), optional
    **options
        Further arguments of ``GaussianMixture``. ``n_factors`` and ``blocks`` go to the types that take them.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 2)) + np.repeat([[0, 0], [6, 0], [0, 6]], 100, axis=0)
    >>> select_components(X, range(1, 6), random_state=0).best.n_components
    3
    >>> select_components(X, [2, 3], covariance_type=["full", "spherical"], random_state=0).best.covariance_type
    'spherical'
    """
    check_option("criterion", criterion, ("bic", "aic"))
    show, several = options.pop("verbose", None), not isinstance(covariance_type, str)
    grid = list(product(_types(covariance_type), _counts(n_components)))
    own = {name: options.pop(name, None) for name in {NEEDS[kind] for kind, _ in grid if kind in NEEDS}}
    fits = [
        GaussianMixture(count, covariance_type=kind, verbose=show, **options).set_params(
            **{name: value for name, value in own.items() if NEEDS.get(kind) == name}
        )
        for kind, count in grid
    ]
    with Progress("Choosing K", len(fits), show) as progress, collected_findings() as findings:
        # The largest goes first: if the data cannot bear it, the error comes at once.
        for model in reversed(fits):
            model.fit(X, sample_weight=sample_weight)
            progress.update()
    for message, category in dict.fromkeys((str(finding), type(finding)) for finding in findings):
        if category is not CollapseWarning:
            warn(message, category)
    index = pd.MultiIndex.from_tuples(grid, names=["covariance_type", "n_components"])
    table = ResultFrame(
        [_row(model, X, sample_weight) for model in fits], index=index if several else index.droplevel(0)
    )
    models = dict(zip(table.index.tolist(), fits, strict=True))
    return Selection(_choose(table, models, criterion), table, models)


def _types(covariance_type: Any) -> list[str]:
    several = isinstance(covariance_type, Iterable) and not isinstance(covariance_type, str)
    kinds = list(covariance_type) if several else [covariance_type]
    if not kinds:
        raise OptionError(f"covariance_type must name at least one of {list(TYPES)}.")
    for kind in kinds:
        check_option("covariance_type", kind, TYPES)
    return list(dict.fromkeys(map(str, kinds)))


def _counts(n_components: Any) -> list[int]:
    counts = list(n_components) if isinstance(n_components, Iterable) else []
    if not counts:
        raise OptionError(f"n_components must list the numbers to try, like range(1, 6), not {n_components!r}.")
    for count in counts:
        check_count("Each of n_components", count)
    return sorted({int(count) for count in counts})


def _row(model: GaussianMixture, X: Any, sample_weight: Any) -> dict[str, Any]:
    densities = model.score_samples(X)
    return {
        "log_likelihood": densities @ check_weights(sample_weight, X, densities.size),
        "parameters": model._n_parameters(),
        "aic": model.aic(X, sample_weight),
        "bic": model.bic(X, sample_weight),
        "converged": model.converged_,
        "collapsed": bool(model.collapsed_.any()),
    }


def _described(table: pd.DataFrame, model: GaussianMixture) -> str:
    return ", ".join(f"{name}={getattr(model, str(name))!r}" for name in table.index.names)


def _choose(table: pd.DataFrame, models: dict[Any, GaussianMixture], criterion: str) -> GaussianMixture:
    best, lowest = models[table.sort_values(["collapsed", criterion]).index[0]], models[table[criterion].idxmin()]
    if lowest.collapsed_.any():
        outcome = "as has every other" if best is lowest else f"so {_described(table, best)} was chosen instead"
        warn(
            f"The fit with the lowest {criterion.upper()}, {_described(table, lowest)}, has a collapsed component, "
            f"{outcome}. prior=Prior() prevents collapse.",
            CollapseWarning,
        )
    return best
