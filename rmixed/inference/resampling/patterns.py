"""Patterns that the quantile residuals should not have: against a predictor, in time, and in space.

Each statistic is found for the observed responses and for every simulated set, from their `scores`: the ranks within
each row, scaled to lie between −½ and ½. Its p-value is the observed set's rank, so the tests need no independent rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.inference.intervals.prediction import blocks
from rmixed.inference.resampling.simulated_residuals import two_sided, upper_tail

# A curve against a covariate is a polynomial of this degree in its ranks.
_DEGREE = 3
_MOST_PLACES = 20_000

Tests = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Pattern(ABC):
    """`codes` number the distinct values of its columns, for each row."""

    name: str
    codes: Indices

    @abstractmethod
    def tests(self, scores: Array) -> Tests:
        """Each test's statistic and p-value."""

    @abstractmethod
    def readings(self, tests: Tests) -> list[str]:
        """What a small p-value of each test means."""

    @property
    def is_about_groups(self) -> bool:
        """Whether it asks how groups differ. If so, a term with these very groups is no obstacle."""
        return False

    def means(self, scores: Array) -> Array:
        """Over the rows that share a value."""
        shares, rows = 1 / np.bincount(self.codes)[self.codes], np.arange(len(self.codes))
        return sparse.csr_array((shares.astype(scores.dtype), (self.codes, rows))) @ scores


@dataclass(frozen=True, eq=False)
class Against(Pattern):
    """The share of the scores' variance that a predictor explains, and the same for their distances from the median."""

    levels: pd.Index
    is_factor: bool

    @property
    def is_about_groups(self) -> bool:
        return self.is_factor

    def tests(self, scores: Array) -> Tests:
        parts = [
            (self._explained(own := scores[:, sets]), self._explained(abs(own))) for sets in blocks(*scores.T.shape)
        ]
        shares = zip(("trend", "spread"), np.hstack(parts), strict=True)
        return {f"{kind}: {self.name}": (float(own[0]), upper_tail(own)) for kind, own in shares}

    def _explained(self, values: Array) -> Array:
        counts, values = np.bincount(self.codes), values - values.mean(axis=0, dtype=float)
        between = np.sqrt(counts)[:, None] * self.means(values)
        if not self.is_factor and len(counts) > _DEGREE + 1:
            ranks = (counts.cumsum() - counts / 2) / counts.sum()
            between = np.linalg.qr(np.sqrt(counts)[:, None] * np.vander(ranks - 0.5, _DEGREE + 1))[0].T @ between
        return (between**2).sum(axis=0) / np.maximum((values**2).sum(axis=0), 1e-300)

    def readings(self, tests: Tests) -> list[str]:
        return [f"The {what} of the residuals changes with {self.name}." for what in ("centre", "spread")]


@dataclass(frozen=True, eq=False)
class InTime(Pattern):
    """Durbin and Watson's statistic. The distinct values are sorted by their `series`, and then by their times."""

    series: Indices

    @property
    def follows(self) -> Any:
        """Which values are followed by another of the same series."""
        return np.flatnonzero(np.diff(self.series) == 0)

    def tests(self, scores: Array) -> Tests:
        """Over the steps that there are, so that it is near 2 for short series too."""
        means, at = _centred(self.means(scores)), self.follows
        steps = ((means[at + 1] - means[at]) ** 2).mean(axis=0) * (len(means) - 1)
        ratios = steps / np.maximum((means**2).sum(axis=0), 1e-300)
        return {f"time: {self.name}": (float(ratios[0]), two_sided(ratios))}

    def readings(self, tests: Tests) -> list[str]:
        ((statistic, _),) = tests.values()
        return [f"Residuals that are next in {self.name} are {'alike' if statistic < 2 else 'opposed'}."]


@dataclass(frozen=True, eq=False)
class InSpace(Pattern):
    """Moran's I. Each place weights the others by their inverse distances, scaled to add up to 1."""

    places: Array
    axes: tuple[str, ...]

    def tests(self, scores: Array) -> Tests:
        if len(self.places) > _MOST_PLACES:
            raise DataError(
                f"the spatial test weights every pair of places, and there are {len(self.places):,} places. Round the "
                f"coordinates until there are at most {_MOST_PLACES:,}: rows at one place are averaged."
            )
        means, products = _centred(self.means(scores)), np.zeros(scores.shape[1])
        for part in blocks(len(means), len(means)):
            distances = cdist(self.places[part], self.places)
            weights = np.divide(1.0, distances, out=np.zeros(distances.shape), where=distances > 0)
            products += (means[part] * (weights / weights.sum(axis=1, keepdims=True) @ means)).sum(axis=0)
        ratios = products / np.maximum((means**2).sum(axis=0), 1e-300)
        return {f"space: {self.name}": (float(ratios[0]), two_sided(ratios))}

    def readings(self, tests: Tests) -> list[str]:
        ((statistic, _),) = tests.values()
        return [f"The residuals of places that lie near each other are {'alike' if statistic > 0 else 'opposed'}."]


def _centred(means: Array) -> Array:
    return means - means.mean(axis=0, dtype=float)
