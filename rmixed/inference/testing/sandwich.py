"""Cluster-robust covariances, with the tests of Pustejovsky and Tipton (2018).

Each cluster's rows are whitened by their whole covariance under the model, so the result does not depend on which part
of that is written as a random term. X is multiplied by F and becomes R, with Σ RᵀR = I over the clusters. If the model
holds, a cluster's residuals r have the covariance I − RRᵀ. With T = (I − RRᵀ)⁻ᵏR,

    covariance = F (Σ Tᵀr rᵀT) Fᵀ.

k = ½ undoes the residuals' shrinkage, and is Bell and McCaffrey's CR2; k = 0 is CR0, and k = 1 is CR3. For directions
D and C = TDᵀ, the clusters' Cᵀr have the covariances Ωᵢⱼ = Cᵢᵀ(δᵢⱼI − RᵢRⱼᵀ)Cⱼ. The degrees of freedom are those of the
Wishart distribution with the same mean, and the same total variance Σᵢⱼ tr(Ωᵢⱼ²) + tr(Ωᵢⱼ)².
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataWarning, OptionError, listed, warn
from rmixed.formula.limits import check_memory
from rmixed.inference.smooths import with_smooths
from rmixed.inference.testing.clusters import whitened_clusters
from rmixed.inference.testing.reference import Reference
from rmixed.linalg.stacks import transposed
from rmixed.mixed.core.fit import Fit

POWERS = {"cr0": 0.0, "cr2": 0.5, "cr3": 1.0}
_ENTRIES_AT_ONCE = 500_000
# A cluster that leaves the others less than this share of the information on a direction determines it alone.
_LEAST_LEFT = 1e-10
_MOST_BIAS = 1e-6


class Stack(NamedTuple):
    """R and T of some clusters that have the same number of rows. For a test, C takes the place of T."""

    rows: Array
    corrected: Array

    def along(self, directions: Array) -> Stack:
        return Stack(self.rows, self.corrected @ directions.T)


@dataclass(frozen=True, eq=False)
class Sandwich(Reference):
    """`alone` is the part of the model's covariance that is due to directions which one cluster alone determines."""

    stacks: Sequence[Stack]
    alone: Array
    description: str = "CR2 cluster-robust standard errors and degrees of freedom"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A table of means that 0.1 or 0.2 pickled holds each cluster's TᵀT and RᵀT instead."""
        if "own" in state:
            own, shared = state.pop("own"), state.pop("shared")
            values, axes = np.linalg.eigh(own)
            corrected = np.sqrt(np.maximum(values, 0.0))[..., None] * transposed(axes)
            state["stacks"] = [Stack(transposed(shared @ np.linalg.pinv(corrected, 1e-7)), corrected)]
            state["alone"] = np.eye(own.shape[1]) - (own - transposed(shared) @ shared).sum(0)
        vars(self).update(state)

    @property
    def n_clusters(self) -> int:
        return sum(len(stack.rows) for stack in self.stacks)

    def _are_seen(self, rows: Array) -> Any:
        """Whether the residuals can show each row's variance. A row that is not estimable has another reason."""
        return ~((rows @ self.alone * rows).sum(1) > _MOST_BIAS * (rows * rows).sum(1))

    def _checked(self, rows: Array) -> Any:
        if not (seen := self._are_seen(rows)).all():
            warn(
                "Some cluster-robust results are missing (NaN): they depend on an effect that one cluster alone "
                "determines, such as that of a level seen in a single cluster, so the residuals cannot show their "
                "variance. Merge that level with another, or use ddf='kenward-roger'.",
                DataWarning,
            )
        return seen

    @property
    def covariance(self) -> Array:
        known = self._checked(self.root)
        return np.where(np.outer(known, known), super().covariance, np.nan)

    def errors(self, contrasts: Array) -> Array:
        return np.where(self._checked(contrasts @ self.root), super().errors(contrasts), np.nan)

    def single(self, directions: Array) -> Array:
        parts = _chunks(len(directions), self.n_clusters * directions.shape[1])
        degrees = np.concatenate([np.zeros(0), *(_single_degrees(self.stacks, directions[at]) for at in parts)])
        return np.where(self._are_seen(directions), degrees, np.nan)

    def joint(self, directions: Array) -> tuple[float, float]:
        """The approximate Hotelling's T² test."""
        if not self._checked(directions).all():
            return np.nan, np.nan
        count = len(directions)
        total = _wishart_degrees(self.stacks, directions) if count < self.n_clusters else 0.0
        if (degrees := total - count + 1) > 1e-6:
            return degrees, degrees / total
        warn(
            f"A cluster-robust test of {count} effects together is missing (NaN): too few of the {self.n_clusters} "
            "clusters inform those effects for their covariance to be estimated. Test fewer at once, or use "
            "ddf='kenward-roger'.",
            DataWarning,
        )
        return np.nan, np.nan


def sandwich(fit: Fit, method: str, clusters: Indices, which: str = "") -> Sandwich:
    """The `clusters` must hold whole levels of the model's own. `which` ends the description.

    The root has rows for the coefficients and then for the effects of any smooths."""
    if model := fit.residual_model:
        model.check_dense(f"ddf={method!r}")
    if fit.separated:
        raise OptionError(f"ddf={method!r} needs finite estimates, and {listed(fit.separated)} has none.")
    root, power = with_smooths(fit, fit.schema.main).beta_root, POWERS[method]
    check_memory("A sandwich, for so many rows and coefficients,", 5 * len(clusters) * root.shape[1])
    blocks = list(whitened_clusters(fit, clusters))
    # A generalised model's covariance is not quite the inverse of its working information.
    values, axes = np.linalg.eigh(sum(_gram(block[..., :-1]) for block in blocks))
    rank = np.count_nonzero(root.any(axis=1))
    change = axes[:, -rank:] / np.sqrt(values[-rank:])
    stacks, scores, alone = zip(*(_corrected(b[..., :-1] @ change, b[..., -1:], power) for b in blocks), strict=True)
    description = f"{method.upper()} cluster-robust standard errors and degrees of freedom{which}"
    return Sandwich(root @ change, _gram(np.concatenate(scores)), stacks, np.sum(alone, 0), description)


def _corrected(rows: Array, residuals: Array, power: float) -> tuple[Stack, Array, Array]:
    """A stack of clusters in axes where RRᵀ is diagonal, their Tᵀr, and their share of `Sandwich.alone`."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    rows, rest = values[..., None] * right, 1 - values**2
    seen = rest > _LEAST_LEFT
    corrected = (np.where(seen, rest, 1.0) ** -power * seen)[..., None] * rows
    return Stack(rows, corrected), transposed(residuals) @ left @ corrected, _gram(rows[~seen])


def _single_degrees(stacks: Sequence[Stack], directions: Array) -> Array:
    """(Σ Ωᵢᵢ)² / Σ Ωᵢⱼ² for each direction on its own."""
    pulls = [transposed(stack.along(directions).corrected) for stack in stacks]
    shared = np.concatenate([pull @ stack.rows for pull, stack in zip(pulls, stacks, strict=True)]).swapaxes(0, 1)
    overlap = np.einsum("dip,dip->di", shared, shared)
    own = np.concatenate([(pull * pull).sum(-1) for pull in pulls]).T - overlap
    across = shared @ transposed(shared) if shared.shape[1] < shared.shape[2] else transposed(shared) @ shared
    with np.errstate(invalid="ignore", divide="ignore"):
        return own.sum(1) ** 2 / (np.einsum("dab,dab->d", across, across) + (own**2 - overlap**2).sum(1))


def _wishart_degrees(stacks: Sequence[Stack], directions: Array) -> float:
    along, (count, width) = [stack.along(directions) for stack in stacks], directions.shape
    rests = [np.eye(stack.rows.shape[1]) - stack.rows @ transposed(stack.rows) for stack in stacks]
    mean = sum(np.tensordot(c, rest @ c, ((0, 1), (0, 1))) for (_, c), rest in zip(along, rests, strict=True))
    along = [stack.along(np.linalg.inv(np.linalg.cholesky(mean))) for stack in along]
    clusters, height = sum(len(s.rows) for s in stacks), sum(s.rows[..., 0].size for s in stacks)
    total = _across_by_rows(along) if height**2 * 4 < clusters * width * count**2 else _across_by_moments(along)
    for (_, pull), rest in zip(along, rests, strict=True):
        outer = pull @ transposed(pull)
        total += _variance(rest @ outer) - _variance(outer - rest @ outer)
    return count * (count + 1) / total


def _across_by_rows(stacks: Sequence[Stack]) -> float:
    """`_variance` of CᵢᵀRᵢRⱼᵀCⱼ over all pairs of clusters, as that of (RᵢRⱼᵀ)(CᵢCⱼᵀ)ᵀ: for many directions."""
    total = 0.0
    for first in stacks:
        for second in stacks:
            for at in _chunks(len(first.rows), first.rows.shape[1] * second.rows[..., 0].size):
                rows, pulls = (
                    np.tensordot(a[at], b, (2, 2)).swapaxes(1, 2) for a, b in zip(first, second, strict=True)
                )
                total += _variance(rows @ transposed(pulls))
    return total


def _across_by_moments(stacks: Sequence[Stack]) -> float:
    """The same from the sums of products of the entries of RᵀC: for many clusters."""
    shared = np.concatenate([transposed(rows) @ pull for rows, pull in stacks])
    total, (_, width, count) = 0.0, shared.shape
    for at in _chunks(width, width * count**2):
        sums = np.tensordot(shared[:, at], shared, (0, 0))
        total += float((sums * (sums + sums.swapaxes(1, 3))).sum())
    return total


def _variance(blocks: Array) -> float:
    """Σ tr(B²) + tr(B)² over the blocks."""
    return float((blocks * transposed(blocks)).sum() + (np.trace(blocks, axis1=-2, axis2=-1) ** 2).sum())


def _gram(stack: Array) -> Any:
    rows = stack.reshape(-1, stack.shape[-1])
    return rows.T @ rows


def _chunks(count: int, entries: int) -> Iterator[slice]:
    size = max(_ENTRIES_AT_ONCE // entries, 1)
    return (slice(start, start + size) for start in range(0, count, size))
