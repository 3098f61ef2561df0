"""What every kind of ``related=`` becomes: levels in their usual order, and a root of their covariance A."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import DataError, did_you_mean, listing
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.levels import Levels, label, labels, match_levels
from rmixed.formula.variables.values import Factor, Unsuitable, as_factor, pooled
from rmixed.linalg.relations import LevelRelation

NEIGHBOURS = "table of neighbours"
KINDS = ("pedigree", "relationship matrix", "precision matrix", NEIGHBOURS)
_REMEDIES = {"pedigree": "Add them with unknown parents", NEIGHBOURS: "Add a pair for each of their neighbours"}


@dataclass(frozen=True, eq=False)
class Relatedness:
    """``kind`` is one of `KINDS`. It never changes, so designs share it."""

    kind: str
    levels: Levels
    relation: LevelRelation

    def places(self, levels: Levels, owner: str) -> Indices:
        """Where some levels stand among its own, which must include them. ``owner`` is what has those levels."""
        found = match_levels(levels, self.levels)
        if len(absent := levels[found < 0]):
            hint = did_you_mean(label(absent[0]), labels(self.levels[:5000]))
            count = "a level" if len(absent) == 1 else f"{len(absent):,} levels"
            remedy = _REMEDIES.get(self.kind, "Add their rows and columns")
            raise DataError(
                f"{owner} has {count} that the {self.kind} lacks: {listing(absent)}.{hint} The {self.kind}'s labels "
                f"are like {listing(self.levels[:3])}. {remedy}, or leave those rows of the data out."
            )
        return found

    def is_identity_on(self, codes: Indices) -> bool:
        """Whether those levels are unrelated and equally variable, judged by one product with a random vector."""
        probe = np.zeros(len(self.levels))
        probe[codes] = np.random.default_rng(0).uniform(1, 2, len(codes))
        ratios = self.relation.correlate(self.relation.adjoint(probe))[codes] / probe[codes]
        return bool(np.ptp(ratios) <= 1e-9 * np.abs(ratios).max())


def read_labels(what: str, values: Any) -> Factor:
    """Labels of any type, with sorted levels."""
    try:
        factor = as_factor(read_column(values))
    except Unsuitable as error:
        raise DataError(f"{what} cannot be used as labels: {error}.") from None
    return pooled([factor.without_unused()])[0]


def distinct_labels(what: str, values: Any) -> Factor:
    """The labels of a matrix's rows or columns."""
    factor = read_labels(what, values)
    if (factor.codes < 0).any():
        raise DataError(f"one of {what} has no label.")
    if len(repeated := factor.levels[np.bincount(factor.codes) > 1]):
        raise DataError(f"{what} have these labels more than once: {listing(repeated)}. Each level needs exactly one.")
    return factor
