"""Rubin's rules, for any quantities that each of m fits estimates.

With U the mean of the fits' covariances and B the covariance of their estimates, the mean estimate has the covariance
T = U + (1 + 1/m)B. A combination owes the share λ of its variance to B, and has Barnard and Rubin's (1999) degrees of
freedom, for the mean ν of those that the fits give it:

    1/df = λ² / (m − 1) + (ν + 3) / (ν (ν + 1) (1 − λ)).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.inference.means.estimates import Means
from rmixed.inference.testing.reference import Reference
from rmixed.mixed.core.estimate import Coefficients


@dataclass(frozen=True, eq=False)
class Averages(Coefficients):
    kept: Indices
    aliases: Array
    beta: Array
    beta_root: Array


@dataclass(frozen=True, eq=False)
class Rubin(Reference):
    """`parts` has each fit's reference, and the quantities as rows over its coefficients. `between` is a root of the
    second term of T."""

    parts: Sequence[tuple[Reference, Array]]
    between: Array
    description: str = ""

    def errors(self, contrasts: Array) -> Array:
        """A fit that has no standard error leaves none."""
        within = np.mean([own.errors(contrasts @ rows) ** 2 for own, rows in self.parts], axis=0)
        return np.sqrt(within + ((contrasts @ self.between) ** 2).sum(-1))

    def shares(self, contrasts: Array) -> Array:
        """λ."""
        total = ((contrasts @ self.root) ** 2).sum(-1)
        return ((contrasts @ self.between) ** 2).sum(-1) / np.where(total > 0, total, 1.0)

    def degrees(self, contrasts: Array) -> Array:
        shares = self.shares(contrasts)
        complete = np.mean([own.degrees(contrasts @ rows) for own, rows in self.parts], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 / (shares**2 / (len(self.parts) - 1) + (1 + 2 / (complete + 1)) / complete / (1 - shares))


def pooled(estimates: Array, parts: Sequence[tuple[Reference, Array]]) -> tuple[Averages, Rubin]:
    """From a row of `estimates` for each fit."""
    count, size = estimates.shape
    between = (estimates - estimates.mean(0)).T * np.sqrt((1 + 1 / count) / (count - 1))
    wide = np.hstack([*(rows @ own.own_root / np.sqrt(count) for own, rows in parts), between])
    root = np.transpose(np.linalg.qr(wide.T, mode="r"))
    description = f"{parts[0][0].description}, pooled over {count:,} fits by Rubin's rules"
    averages = Averages(np.arange(size), np.zeros((size, 0)), estimates.mean(0), root)
    return averages, Rubin(root, None, parts, between, description)


def pooled_means(each: Sequence[Means]) -> Means:
    """The means themselves become the coefficients, so the fits may code their predictors differently."""
    first = each[0]
    if any(not own.labels.astype(str).equals(first.labels.astype(str)) for own in each):
        raise DataError(
            "the fits do not have the same marginal means: they differ in a factor's levels, or in the value of a "
            "covariate that is named in specs or by. Give the levels or values in at=."
        )
    known = np.all([np.isfinite(own.matrix).all(1) & own.estimate.estimable(own.matrix) for own in each], axis=0)
    parts = [(own.reference, own.matrix[known][:, own.estimate.kept]) for own in each]
    estimates = [rows @ own.estimate.beta + own.offsets[known] for own, (_, rows) in zip(each, parts, strict=True)]
    estimate, reference = pooled(np.array(estimates), parts)
    matrix = np.where(known[:, None], np.eye(len(known))[:, known], np.nan)
    return replace(first, estimate=estimate, reference=reference, matrix=matrix, offsets=np.zeros(len(known)))
