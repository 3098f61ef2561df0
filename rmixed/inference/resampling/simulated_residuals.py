"""Checks of a model by simulation, after Hartig's DHARMa.

The observed responses and m simulated sets make a table with m + 1 entries for each row. Under the model the sets are
exchangeable, so the observed entry's rank in its row is uniform: that rank is the quantile residual. Each statistic is
computed in the same way for every set, and its p-value is the observed set's rank among them. So no test relies on a
table of critical values, or on the rows being independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_count
from rmixed.formula.variables.bounds import observable_range
from rmixed.inference.intervals.prediction import blocks
from rmixed.inference.resampling.conditional import drawn_predictor
from rmixed.inference.resampling.copies import by_observation, refuse_copies
from rmixed.inference.resampling.simulation import entropy_of, simulate
from rmixed.mixed.core.fit import Fit

# By default the table has about so many entries, within these numbers of simulations.
_ENTRIES, _FEWEST_SETS, _MOST_SETS = 20_000_000, 200, 2000
# With fewer simulations, a two-sided test could not reject at 5%.
_LEAST_ALLOWED = 40
# The ranks' distribution is compared with the uniform one at so many points.
_RANK_BINS = 200


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed responses beside simulated ones. Each statistic has the observed set's value first.

    `distances` are Kolmogorov's, of the ranks from the uniform distribution. `spreads` are mean squared Pearson
    residuals. `zeros` is None for a continuous response. An outlier lies beyond all other entries of its row, and
    `excesses` sum the outliers' gaps to the next entry, as shares of their rows' ranges. `boundaries` are the
    estimate's. If they were asked for, `scores` has every entry's rank in its row, scaled to lie between −½ and ½.
    """

    residuals: Array
    means: Array
    is_outlier: Any
    distances: Array
    spreads: Array
    zeros: Array | None
    excesses: Array
    is_conditional: bool
    seed: int
    boundaries: tuple[str, ...]
    scores: Any = None

    def tests(self) -> dict[str, tuple[float, float]]:
        """Each test's statistic and p-value."""
        zeros = (math.nan, 1.0) if self.zeros is None else (_ratio(self.zeros), two_sided(self.zeros))
        return {
            "uniformity": (float(self.distances[0]), upper_tail(self.distances)),
            "dispersion": (_ratio(self.spreads), two_sided(self.spreads)),
            "zeros": zeros,
            "outliers": (float(self.is_outlier.sum()), upper_tail(self.excesses)),
        }


def upper_tail(values: Array) -> float:
    return float((values >= values[0] - 1e-9 * abs(values[0])).mean())


def two_sided(values: Array) -> float:
    return min(2 * min(upper_tail(values), upper_tail(-values)), 1.0)


def _ratio(values: Array) -> float:
    expected = float(values[1:].mean())
    return float(values[0]) / expected if expected else math.inf if values[0] else math.nan


def quantile_residuals(fit: Fit, count: int | None, seed: Any) -> Array:
    """One for each row: those that `compare_with_simulations` finds with the same seed."""
    refuse_copies(fit, "residuals('quantile')", "check() does take such weights.")
    return compare_with_simulations(fit, count, seed).residuals


def compare_with_simulations(
    fit: Fit, count: int | None, seed: Any, *, keep_scores: bool = False, new_effects: bool = False
) -> Comparison:
    fit, entropy = by_observation(fit, "check()"), entropy_of(seed)
    rng, observed = np.random.default_rng(entropy), np.asarray(fit.design.rows.y)
    count = _checked_count(count, len(observed))
    predictor = None if new_effects else drawn_predictor(fit, rng)
    # Differences from the observed responses keep ties and digits in half the memory.
    table, zeros = np.zeros((len(observed), count + 1), np.float32), np.full(count + 1, float((observed == 0).sum()))
    limits = None if fit.design.rows.bounds is None else observable_range(fit.design.rows.bounds)
    for sets, drawn in _simulated_sets(fit, predictor, count, entropy, rng):
        responses = drawn if limits is None else np.clip(drawn, *limits)
        table[:, 1:][:, sets], zeros[1:][sets] = (responses - observed).T, (responses == 0).sum(1)
    if not np.isfinite(table).all():
        raise OptionError(
            "some simulated responses do not exist under this link, so no check can be made. Use a log link."
        )
    sums = _Sums(count + 1)
    by_row = [sums.add(table[rows], rng, keep_scores) for rows in blocks(len(table), 4 * (count + 1))]
    residuals, shifts, is_outlier = map(np.concatenate, zip(*by_row, strict=True))
    has_ties = limits is None and len(np.unique(sample := responses.ravel()[:100_000])) < len(sample)
    statistics = sums.distances(), sums.spreads / len(table), zeros if has_ties else None, sums.excesses
    method = predictor is not None, entropy, fit.estimate.boundaries
    return Comparison(residuals, observed + shifts, is_outlier, *statistics, *method, table if keep_scores else None)


def _checked_count(count: int | None, n_rows: int) -> int:
    if count is None:
        return min(max(_ENTRIES // n_rows, _FEWEST_SETS), _MOST_SETS)
    check_count("n", count)
    if count < _LEAST_ALLOWED:
        raise OptionError(
            f"n must be at least {_LEAST_ALLOWED} simulations, or no test could find a fault, not {count}."
        )
    return count


def _simulated_sets(
    fit: Fit, predictor: Array | None, count: int, entropy: int, rng: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Given the predictor, or else with new random effects in each set."""
    for sets in blocks(count, fit.estimate.nobs):
        if predictor is None:
            yield sets, simulate(fit, range(count)[sets], entropy)
        else:
            yield sets, fit.draw(np.tile(predictor, (sets.stop - sets.start, 1)), rng)


class _Sums:
    """Each set's statistics, summed over the rows so far."""

    def __init__(self, width: int) -> None:
        self._bins = np.arange(width) * min(width, _RANK_BINS) // width
        self._tallies = np.zeros((width, self._bins[-1] + 1))
        self.spreads, self.excesses = np.zeros(width), np.zeros(width)

    def add(self, entries: Any, rng: np.random.Generator, keep_scores: bool) -> tuple[Array, Array, Any]:
        """Count some rows of the table, and give their residuals, their means, and which are outliers. Any scores take
        the place of the entries."""
        table, (n_rows, width) = entries.astype(float), entries.shape
        # Each processor's sort orders ties in its own way. So the keys are made distinct, by random numbers in the low
        # bits that the entries, which came from single precision, leave free.
        keys = np.abs(table).view(np.int64) * np.where(table < 0, -1, 1)
        order = (keys + rng.permuted(np.tile(np.arange(width), (n_rows, 1)), axis=1)).argsort(axis=1)
        if keep_scores:
            np.put_along_axis(entries, order, (np.arange(width) + 0.5) / width - 0.5, axis=1)
        cells = order * self._tallies.shape[1] + self._bins
        self._tallies += np.bincount(cells.ravel(), minlength=self._tallies.size).reshape(width, -1)
        means = table.mean(1)
        squares = (table - means[:, None]) ** 2
        self.spreads += (1 / np.maximum(squares.mean(1), 1e-300)) @ squares
        ends, outer = order[:, [0, -1]], np.take_along_axis(table, order[:, [0, 1, -2, -1]], 1)
        gaps = np.diff(outer)[:, [0, 2]]
        shares = gaps / np.maximum(np.ptp(outer, axis=1, keepdims=True), 1e-300)
        self.excesses += np.bincount(ends.ravel(), shares.ravel(), width)
        return ((order == 0).argmax(1) + rng.random(n_rows)) / width, means, ((ends == 0) & (gaps > 0)).any(1)

    def distances(self) -> Array:
        expected = np.bincount(self._bins).cumsum() / len(self._bins)
        return np.abs(self._tallies.cumsum(1) / self._tallies[0].sum() - expected).max(1)
