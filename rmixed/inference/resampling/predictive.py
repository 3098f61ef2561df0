"""A visual predictive check: quantiles of the data along one column, beside those of simulated studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_count
from rmixed.inference.resampling.copies import check_one_draw_a_row
from rmixed.inference.resampling.simulation import entropy_of, simulate
from rmixed.mixed.core.fit import Fit

_ROWS_A_BIN, _MOST_BINS = 10, 12


class Predictive(NamedTuple):
    """For each bin, its median x, and by quantile, the data's value and the range of the simulated studies' values."""

    centres: Array
    observed: Array
    lower: Array
    upper: Array


def simulated_studies(fit: Fit, n: int, seed: Any) -> Array:
    """With new random effects, and censored as the data were."""
    check_count("n", n)
    if fit.schema.categories:
        raise OptionError("a visual predictive check needs a numeric response. Use plot('check').")
    check_one_draw_a_row(fit)
    studies = simulate(fit, range(n), entropy_of(seed))
    return np.array([fit.design.with_response(y).rows.y for y in studies]) if fit.schema.is_censored else studies


def bins_of(x: Array, bins: Any) -> Indices:
    """From edges, or in about so many bins that are about equally full. Equal values share a bin."""
    if np.ndim(bins) == 1:
        return np.unique(np.searchsorted(np.sort(np.asarray(bins, float)), x, "right"), return_inverse=True)[1]
    check_count("bins", count := min(max(len(x) // _ROWS_A_BIN, 1), _MOST_BINS) if bins is None else bins)
    values, places, sizes = np.unique(x, return_inverse=True, return_counts=True)
    if len(values) <= count:
        return places
    # A design's times come in clusters, so each edge moves to the widest gap that is near it.
    below, gaps, size, edges = sizes.cumsum()[:-1], np.diff(values), len(x) / count, [-1]
    while (done := sizes[: edges[-1] + 1].sum()) < len(x) - 1.5 * size:
        if not (free := (below >= done + size / 2) & (below <= len(x) - size / 2)).any():
            break
        edges.append(int(np.where(free & (below <= max(done + 1.5 * size, below[free][0])), gaps, 0.0).argmax()))
    return np.searchsorted(edges[1:], places)


def predictive(x: Array, y: Array, studies: Array, bins: Any, quantiles: Sequence[float], level: float) -> Predictive:
    codes = bins_of(x, bins)
    members = [codes == code for code in range(codes.max() + 1)]
    simulated = np.array([np.nanquantile(studies[:, own], quantiles, axis=1) for own in members])
    lower, upper = np.nanquantile(simulated, [(1 - level) / 2, (1 + level) / 2], axis=2)
    observed = np.array([np.quantile(y[own], quantiles) for own in members])
    return Predictive(np.array([np.median(x[own]) for own in members]), observed, lower, upper)
