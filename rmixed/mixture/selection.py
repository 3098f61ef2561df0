"""Choosing the number of components by an information criterion."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import OptionError, check_count, check_option, warn
from rmixed.mixture.degeneracy import CollapseWarning
from rmixed.mixture.estimator import GaussianMixture
from rmixed.mixture.inputs import check_weights
from rmixed.mixture.parameters import count_parameters
from rmixed.typeset.frames import ResultFrame


@dataclass(frozen=True)
class Selection:
    """The outcome of ``select_components``.

    Attributes
    ----------
    best : GaussianMixture
    table : pandas.DataFrame
        By number of components: ``log_likelihood``, ``parameters``, ``aic``, ``bic``, ``converged`` and ``collapsed``.
    models : dict
        Every fit, by its number of components.
    """

    best: GaussianMixture
    table: pd.DataFrame
    models: dict[int, GaussianMixture]

    def __repr__(self) -> str:
        return f"{self.table.round(2).to_string()}\nBest: n_components={self.best.n_components}"


def select_components(
    X: Any,
    n_components: Iterable[int] = range(1, 10),
    *,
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
    criterion : {"bic", "aic"}
    sample_weight : array-like of shape (n_samples,), optional
    **options
        For ``GaussianMixture``.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 2)) + np.repeat([[0, 0], [6, 0], [0, 6]], 100, axis=0)
    >>> select_components(X, range(1, 6), random_state=0).best.n_components
    3
    """
    check_option("criterion", criterion, ("bic", "aic"))
    counts, models = _counts(n_components), {}
    show = options.pop("verbose", None)
    with Progress("Choosing K", len(counts), show) as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", CollapseWarning)
        # The largest goes first: if the data cannot bear it, the error comes at once.
        for count in reversed(counts):
            models[count] = GaussianMixture(count, verbose=show, **options).fit(X, sample_weight=sample_weight)
            progress.update()
    models = {count: models[count] for count in counts}
    rows = [_row(model, X, sample_weight) for model in models.values()]
    table = ResultFrame(rows, index=pd.Index(counts, name="n_components"))
    return Selection(models[_choose(table, criterion)], table, models)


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
        "parameters": count_parameters(*model.means_.shape),
        "aic": model.aic(X, sample_weight),
        "bic": model.bic(X, sample_weight),
        "converged": model.converged_,
        "collapsed": bool(model.collapsed_.any()),
    }


def _choose(table: pd.DataFrame, criterion: str) -> int:
    best, lowest = table.sort_values(["collapsed", criterion]).index[0], table[criterion].idxmin()
    if table.loc[lowest, "collapsed"]:
        outcome = "as has every other" if best == lowest else f"so n_components={best} was chosen instead"
        warn(
            f"The fit with the lowest {criterion.upper()}, n_components={lowest}, has a collapsed component, "
            f"{outcome}. prior=Prior() prevents collapse.",
            CollapseWarning,
        )
    return int(best)
