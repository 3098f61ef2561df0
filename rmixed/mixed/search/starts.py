"""Where the search begins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Schema
from rmixed.linalg.stacks import transposed
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.structures import structure_of, theta_counts
from rmixed.mixed.linear.problem import LinearValue
from rmixed.mixed.linear.sums import Sums

# A variance is cut to no less than this share in one step, so that no direction is lost early.
_LEAST_SHARE = 0.01
# All the further starts together may cost this many operations for each evaluation that a start takes.
_GUARD_WORK = 2e7
_MOST_GUARDS, _FEW_LEVELS = 16, 12
_GUARD_SCALES = (0.03, 30.0, 4.0)
_RELIABLE = 0.8
# Over more levels than this the criterion is near its smooth limit, however little each level tells.
_MANY_LEVELS = 100
# The fixed effects compete if, in moving from their least-squares values, they add this share to the sum of squares.
_COMPETING = 0.25
# A criterion this far below that of G = 0 has no rival there.
_CLEAR_LEAD = 10.0


def identity_start(covariances: Covariances) -> list[Array]:
    return [np.eye(structure.order) for structure in covariances.structures]


def theta_factors(schema: Schema, theta: Array) -> list[Array]:
    """Each term's Λ from lme4's parameters."""
    counts = theta_counts(schema)
    if theta.shape != (sum(counts),):
        listed = ", ".join(f"{count} for {term.text}" for term, count in zip(schema.terms, counts, strict=True))
        raise OptionError(f"start has shape {theta.shape}, but this model's theta has {sum(counts)} values: {listed}.")
    if not np.isfinite(theta).all():
        raise OptionError(f"start must be finite, not {theta.tolist()}.")
    pairs = zip(schema.terms, np.split(theta, np.cumsum(counts)[:-1]), strict=True)
    return [structure_of(term).from_theta(part, len(term.columns)) for term, part in pairs]


def carried_over(schema: Schema, old: Schema, factors: Sequence[Array]) -> list[Array] | None:
    """Each term's Λ from the `factors` of another model, or None if that lacks one of the effects."""
    if [(t.group, t.columns) for t in schema.terms] == [(t.group, t.columns) for t in old.terms]:
        return list(factors)
    effects = [(term.group, column) for term in old.terms for column in term.columns]
    rows = dict(zip(effects, block_diag(*factors), strict=True))
    if not all((term.group, column) in rows for term in schema.terms for column in term.columns):
        return None
    return [np.array([rows[term.group, column] for column in term.columns]) for term in schema.terms]


def fixed_point_step(point: CriterionValue) -> list[Array]:
    """Stretch each Λ by the ratio of the observed spread of its scores to the expected one.

    With a = ΛᵀAΛ, b = ΛᵀBΛ and a^(-1/2) b a^(-1/2) = V diag(w) Vᵀ, the new factor is ΛV diag(√w).
    """
    factors = []
    for root, expected, observed in zip(point.roots, *point.balance, strict=True):
        # The ridge leaves a direction alone if the data say nothing of it.
        ridge = 1e-8 * np.eye(expected.shape[-1])
        values, axes = symmetric_eigen(transposed(root.factor) @ expected @ root.factor + ridge)
        whitener = axes / np.sqrt(np.maximum(values, 1e-8))[..., None, :]
        spread = transposed(root.factor) @ observed @ root.factor + ridge
        ratios, directions = symmetric_eigen(transposed(whitener) @ spread @ whitener)
        factors.append(root.factor @ axes @ directions * np.sqrt(np.maximum(ratios, _LEAST_SHARE))[..., None, :])
    return factors


def extra_start_count(criterion: Criterion) -> int:
    """How many further starts to make by default, if the first optimum `has_other_optima`.

    Second optima are most common when terms with few levels have many parameters, and a start then costs least.
    """
    affordable = int(_GUARD_WORK / criterion.work)
    if not affordable:
        return 0
    scarce = [term for term in criterion.covariances.terms if len(term.levels) < _FEW_LEVELS]
    parameters = sum(structure_of(term).count(len(term.columns)) for term in scarce)
    return min(affordable, _MOST_GUARDS, max(3 * parameters, len(_GUARD_SCALES)))


def further_starts(found: CriterionValue, seed: int, usual: bool) -> Iterator[list[Array] | None]:
    """Starts without end: the `usual` one as None if asked for, multiples of I, and then random ones of two kinds."""
    orders = [root.scales.shape[-1] for root in found.roots]
    if usual:
        yield None
    for scale in _GUARD_SCALES:
        yield [scale * np.eye(order) for order in orders]
    rng = np.random.default_rng(seed)
    while True:
        yield [rng.standard_normal((order, order)) * 10 ** rng.uniform(-1.5, 0.7, order) for order in orders]
        # Optima tend to differ in which directions have variance at all.
        sizes = _GUARD_SCALES[0], 10 ** rng.uniform(0.0, 1.5)
        yield [rng.standard_normal((order, order)) * rng.choice(sizes, order) for order in orders]


def has_other_optima(point: CriterionValue, balanced: bool) -> Any:
    """Whether the criterion may have another optimum; an array, for a point with a leading axis.

    The eigenvalues of ΛᵀAΛ per level are mean reliabilities. Where all are near 1, the effects are as good as
    observed, and the criterion is that of a sample covariance, which has a single optimum. So has a `balanced` design.
    Neither holds if the fixed effects compete with the random ones, as does a predictor whose slope between the groups
    is not its slope within them. Very unequal groups can also have an optimum near G = 0, unless this is far better.
    """
    room: Any = False
    if isinstance(point, LinearValue):
        sums, likelihood = point.model.sums, point.likelihood
        if balanced and not _couples(sums):
            return False
        square = sums.gram[..., -1, -1]
        lead = likelihood.degrees * np.log(point.loss) - likelihood.factored.logdet
        room = ((likelihood.coefficients**2).sum(-1) > _COMPETING * square) | (lead < _CLEAR_LEAD)
    elif balanced:
        return False
    for root, expected, term in zip(point.roots, point.balance[0], point.covariances.terms, strict=True):
        if len(term.levels) <= _MANY_LEVELS:
            least = symmetric_eigen(transposed(root.factor) @ expected @ root.factor)[0][..., 0]
            room = room | (least < _RELIABLE * (len(term.levels) - 1))
    return room


def _couples(sums: Sums) -> bool:
    """Whether the fixed effects move with the variances: XᵀZZᵀy is their derivative at G = 0."""
    pulls = sums.projections @ sums.projections[..., -1, :, None]
    return bool((pulls[..., :-1, :] ** 2 * sums.gram[..., -1:, -1:] > 1e-12 * pulls[..., -1:, :] ** 2).any())
