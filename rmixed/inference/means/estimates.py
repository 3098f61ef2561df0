"""Marginal means, slopes or contrasts as combinations of the coefficients, and the table of their estimates.

Everything is averaged and tested on the scale of the linear predictor, and mapped back last.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, RmixedWarning, warn
from rmixed.inference.distributions import check_level
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.scales import Scale, caveats, scale_of
from rmixed.inference.testing.coefficients import t_table
from rmixed.inference.testing.multiplicity import adjusted, described
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.tested import tested_with_smooths
from rmixed.mixed.core.estimate import Coefficients
from rmixed.mixed.core.fit import Fit


@dataclass(frozen=True, eq=False)
class Means:
    """Combinations of all columns of X, with offsets. The `labels` named in `by` part them into families.

    It holds no data, and all that is needed to test it. `noun` says what the rows are, and `quantity` what they are of.
    If `on_response`, the table is mapped back through `scale`. `are_pairs` says that each family is all pairs of some
    means, as Tukey's method needs.
    """

    estimate: Coefficients
    reference: Reference
    matrix: Array
    offsets: Array
    labels: pd.DataFrame
    by: list[str]
    noun: str
    quantity: str
    scale: Scale
    on_response: bool
    level: float
    notes: list[str]
    adjust: str = "none"
    are_pairs: bool = False

    def __post_init__(self) -> None:
        check_level(self.level)
        if self.adjust == "tukey" and not self.are_pairs:
            raise OptionError(
                "adjust='tukey' holds only for all pairs of some means. For these comparisons, use adjust='dunnett', "
                "which is exact for any family, or 'sidak'."
            )

    @property
    def index(self) -> pd.Index:
        if not self.labels.shape[1]:
            return pd.Index(["overall"])
        index = pd.MultiIndex.from_frame(self.labels)
        return index if index.nlevels > 1 else index.get_level_values(0)

    @property
    def factors(self) -> list[str]:
        """The labels that tell the members of a family apart."""
        return [name for name in self.labels if name not in self.by]

    @property
    def families(self) -> list[Indices]:
        if not self.by:
            return [np.arange(len(self.labels))]
        codes = self.labels.groupby(self.by, sort=False).ngroup().to_numpy()
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def take(self, rows: Indices) -> Means:
        labels = self.labels.iloc[rows].reset_index(drop=True)
        means = self if len(rows) == len(self.labels) else self._without_pairs()
        return replace(means, matrix=self.matrix[rows], offsets=self.offsets[rows], labels=labels)

    def within(self, by: list[str]) -> Means:
        """Parted into other families."""
        return self if by == self.by else replace(self._without_pairs(), by=by)

    def _without_pairs(self) -> Means:
        """Dunnett's method does for any family what Tukey's does for all pairs."""
        return replace(self, are_pairs=False, adjust="dunnett" if self.adjust == "tukey" else self.adjust)

    def table(self, null: float = 0.0) -> pd.DataFrame:
        """With tests of the `null` value, which is on the scale of the linear predictor."""
        estimable = np.isfinite(self.matrix).all(axis=1) & self.estimate.estimable(self.matrix)
        rows = np.where(estimable[:, None], self.matrix[:, self.estimate.kept], np.nan)
        estimates = np.where(estimable, rows @ self.estimate.beta + self.offsets, np.nan)
        degrees = np.full(len(rows), np.nan)
        degrees[estimable] = self.reference.degrees(rows[estimable])
        table = t_table(estimates, self.reference.errors(rows), degrees, self.index, null)
        tails, multiples = self._adjusted(table["statistic"].to_numpy(), degrees, rows)
        margins = multiples * table["std_error"]
        table = table.assign(p_value=tails, lower=estimates - margins, upper=estimates + margins, estimable=estimable)
        return self.scale.mapped(table) if self.on_response else table

    def footnotes(self, table: pd.DataFrame) -> list[str]:
        notes = list(self.notes)
        if self.adjust != "none" or self.noun == "contrasts":
            within = f", within each {' and '.join(self.by)}" if self.by and self.adjust != "none" else ""
            notes.append(f"{described(self.adjust, 'p_value' in table)}{within}.")
        notes += self._scale_notes()
        notes.append(f"{self.reference.description}; {100 * self.level:g}% intervals.")
        if not table["estimable"].all():
            notes.append("What is not estimable depends on cells that have no data, and counts in no adjustment.")
        return notes

    def roots(self, rows: Array) -> Array:
        """Where the adjustment needs them, rows whose products are the covariances of these combinations."""
        return rows @ (self.reference.own_root if self.adjust in ("dunnett", "scheffe") else self.reference.root)

    def _adjusted(self, statistics: Array, degrees: Array, rows: Array) -> tuple[Array, Array]:
        """A row without a test is no member of its family. If its value is known, its interval has no width."""
        tails, multiples = np.full(len(rows), np.nan), np.where(np.isnan(degrees), np.nan, 0.0)
        roots = self.roots(rows)
        for family in self.families if self.adjust != "none" else [np.arange(len(rows))]:
            at = family[~np.isnan(statistics[family]) & ~np.isnan(degrees[family])]
            tails[at], multiples[at] = adjusted(self.adjust, statistics[at], degrees[at], roots[at], self.level)
        return tails, multiples

    def _scale_notes(self) -> list[str]:
        scale, noun = self.scale, self.noun.capitalize()
        if self.on_response and self.noun == "contrasts":
            return [f"Estimates are {self.quantity}, tested on the {scale.name} scale."]
        if self.on_response:
            notes = [f"Means and intervals are mapped back from the {scale.name} scale."] * bool(scale.name)
            return notes + [f"Means are of {scale.target}, which rmixed cannot invert."] * scale.obstacle
        advice = " For that of the response, use type='response'." if self.noun == "means" else ""
        if scale.is_latent and advice:
            advice = " Zero is the mean of the thresholds. For probabilities, use type='response'."
        return [f"{noun} are on the {scale.name} scale.{advice}"] * bool(scale.name)


def marginal_means(fit: Fit, grid: Grid, on_response: bool, ddf: str | None, level: float, adjust: str) -> Means:
    scale = scale_of(fit, name := grid.predictor)
    if on_response and scale.obstacle:
        warn(
            f"type='response' cannot undo {scale.target}, which has no inverse that rmixed can find. The means are "
            "of that quantity, and not of a column of the data.",
            RmixedWarning,
        )
    matrix, offsets = grid.averages()
    quantity = scale.target if on_response else scale.source
    return Means(
        *tested_with_smooths(fit, ddf, name)[:2], matrix, offsets, grid.labels, grid.by, "means", quantity, scale,
        on_response, level, grid.notes + caveats(fit, name), adjust,
    )  # fmt: skip
