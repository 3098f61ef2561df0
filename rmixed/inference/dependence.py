"""How alike a fit's residuals are, by their distance in time or space within a series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.values import as_numbers
from rmixed.inference.resampling.follow_ups import columns_of
from rmixed.mixed.core.fit import Fit

# A variogram of more pairs than this takes a sample of them.
_MOST_PAIRS = 2_000_000


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Each row's series and position, and the name of the positions. They may be those of the fit's `own` residuals."""

    series: Indices
    positions: Array
    name: str
    is_own: bool = False

    def pairs(self, most: float = np.inf) -> Iterator[tuple[Indices, Indices]]:
        """The rows of one series that are 1, 2, ... places apart in the order of their positions."""
        order = np.lexsort([*self.positions.T[::-1], self.series])
        longest, count = int(np.bincount(self.series).max()), int((np.bincount(self.series) ** 2).sum()) // 2
        if most == np.inf and count > _MOST_PAIRS:  # in a random order, every pair is as likely to be near
            order = np.lexsort([np.random.default_rng(0).random(len(order)), self.series])
            most = 1 + _MOST_PAIRS // len(order)
        for apart in range(1, int(min(longest, most + 1))):
            same = self.series[order[apart:]] == self.series[order[:-apart]]
            yield order[:-apart][same], order[apart:][same]


def arrangement(fit: Fit, argument: str, given: Any, within: Any) -> Arrangement:
    """By default that of the correlated residuals, or else the order of the rows within the innermost groups."""
    if fit.gaussian is None:
        raise OptionError(
            f"this plot is for a normal response. For a {fit.family_name} model, use "
            "plot('check', time=..., within=...) or plot('check', places=...)."
        )
    fit.schema.require_one_response("this plot")
    model, columns = fit.residual_model, columns_of(fit, argument, given)
    if not columns and within is None and model and (own := model.positions()):
        return Arrangement(model.blocks()[0], *own, is_own=True)
    series = _series(fit, within, by_default=argument == "time" or not columns)
    if not columns:
        return Arrangement(series, pd.Series(series).groupby(series).cumcount().to_numpy(float)[:, None], "rows")
    positions = np.column_stack([_numbers(name, values) for name, values in columns.items()])
    return Arrangement(series, positions, ", ".join(columns))


def _series(fit: Fit, within: Any, by_default: bool) -> Indices:
    if columns := columns_of(fit, "within", within):
        return pd.MultiIndex.from_arrays(list(columns.values())).factorize()[0]
    if by_default and fit.residual_model:
        return fit.residual_model.blocks()[0]
    terms = [term for term in fit.design.rows.random if by_default and term.is_plain and term.n_levels > 1]
    if terms:
        return max(terms, key=lambda term: term.n_levels).clusters("this plot")
    return np.zeros(fit.estimate.nobs, np.intp)


def _numbers(name: str, values: pd.Series) -> Array:
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        return values.cat.codes.to_numpy(float)
    if values.dtype.kind not in "iufmM":
        raise DataError(f"{name} has no distances. Give numbers, dates or an ordered factor.")
    return as_numbers(read_column(values))


def standardised(fit: Fit) -> dict[str, Array]:
    """The residuals over their standard deviations, and those from which any fitted correlation is removed too."""
    assert fit.gaussian is not None
    found = {"Standardized": fit.residuals("response") / np.sqrt(fit.gaussian.residual_variances(fit.design.rows))}
    return found | ({"Normalized": fit.residuals("normalized")} if fit.residual_model else {})


def autocorrelations(rows: Arrangement, residuals: dict[str, Array], lags: int) -> pd.DataFrame:
    """By lag, the number of pairs and their mean product over the mean square. Uneven times count as steps of one."""
    if rows.positions.shape[1] > 1:
        raise OptionError(f"places in {rows.name} have no order. Use plot('variogram'), or name one column as time=.")
    times, tables = rows.positions[:, 0], []
    if (times % 1).any():
        times = pd.Series(times).groupby(rows.series).rank(method="dense").to_numpy()
    for a, b in rows.pairs(lags * pd.DataFrame({"series": rows.series, "time": times}).value_counts().max()):
        products = {name: own[a] * own[b] / np.mean(own**2) for name, own in residuals.items()}
        tables.append(pd.DataFrame({"pairs": 1, **products}, (times[b] - times[a]).astype(int)).groupby(level=0).sum())
    sums = pd.concat(_some(tables, rows)).groupby(level=0).sum().loc[1:]
    sums = sums.iloc[:lags].loc[: lags * sums.index.min()]
    return sums[list(residuals)].div(sums["pairs"], axis=0).assign(pairs=sums["pairs"])


def semivariances(rows: Arrangement, residuals: dict[str, Array], bins: int) -> pd.DataFrame:
    """By mean distance, in bins of about equal counts: the number of pairs, and half their mean squared difference."""
    a, b = map(np.concatenate, zip(*_some(list(rows.pairs()), rows), strict=True))
    apart = np.linalg.norm(rows.positions[a] - rows.positions[b], axis=1)
    rounded = apart.astype(np.float32)
    edges = distinct if len(distinct := np.unique(rounded)) <= bins else np.quantile(rounded, np.arange(1, bins) / bins)
    halves = {name: (own[a] - own[b]) ** 2 / 2 for name, own in residuals.items()}
    groups = pd.DataFrame({"distance": apart, **halves}).groupby(np.searchsorted(edges, rounded))
    return groups.mean().assign(pairs=groups.size()).set_index("distance")


def _some(pairs: list[Any], rows: Arrangement) -> list[Any]:
    if not pairs or len(np.unique(np.column_stack([rows.series, rows.positions]), axis=0)) == len(set(rows.series)):
        raise DataError(f"no series has rows at two values of {rows.name}. Name the series' column as within=.")
    return pairs
