"""Where the search begins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, count, cycle

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Schema
from rmixed.linalg.stacks import transposed
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import Criterion, CriterionValue, Start
from rmixed.mixed.core.structures import structure_of, theta_counts

# A variance is cut to no less than this share in one step, so that no direction is lost early.
_LEAST_SHARE = 0.01
# All the further starts together may cost this many operations for each evaluation that a start takes.
_WORK, _WORK_WHERE_PRONE = 2e7, 1e9
_MOST_STARTS, _STARTS_WHERE_PRONE, _FEW_LEVELS = 16, 7, 12
_SCALES, _INSIDE = (0.03, 30.0, 4.0), 0.1
# Places in the range of a pattern's correlation.
_SHARES = (0.95, 0.05, 0.1, 0.9, 0.7, 0.3)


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
    pairs = zip(schema.terms, np.split(theta, np.cumsum(counts)), strict=False)
    return [structure_of(term).from_theta(part, len(term.columns)) for term, part in pairs]


def carried_over(schema: Schema, old: Schema, factors: Sequence[Array]) -> list[Array] | None:
    """Each term's Λ from the `factors` of another model, or None if that lacks one of the effects."""
    if [(t.group, t.columns) for t in schema.terms] == [(t.group, t.columns) for t in old.terms]:
        return list(factors)
    if not old.terms:
        return None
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
    for root, expected, observed in zip(point.roots, *point.expected_and_observed, strict=True):
        # The ridge leaves a direction alone if the data say nothing of it.
        ridge = 1e-8 * np.eye(expected.shape[-1])
        values, axes = symmetric_eigen(transposed(root.factor) @ expected @ root.factor + ridge)
        whitener = axes / np.sqrt(np.maximum(values, 1e-8))[..., None, :]
        spread = transposed(root.factor) @ observed @ root.factor + ridge
        ratios, directions = symmetric_eigen(transposed(whitener) @ spread @ whitener)
        factors.append(root.factor @ axes @ directions * np.sqrt(np.maximum(ratios, _LEAST_SHARE))[..., None, :])
    return factors


def extra_start_count(criterion: Criterion, scatters: bool = False) -> int:
    """How many further starts to make by default, if the first optimum may not be the only one.

    Second optima are most common in the correlation of a pattern, in extra blocks that a criterion `scatters`, and
    when terms with few levels have many parameters. The first two are common enough to be worth more work.
    """
    prone = criterion.covariances.correlation_patterns + scatters
    scarce = [term for term in criterion.covariances.terms if len(term.levels) < _FEW_LEVELS]
    wanted = max(3 * sum(structure_of(term).count(len(term.columns)) for term in scarce), len(_SCALES))
    affordable = int((_WORK_WHERE_PRONE if prone else _WORK) / criterion.work)
    return min(affordable, _MOST_STARTS, wanted + _STARTS_WHERE_PRONE * prone)


def further_starts(found: CriterionValue, seed: int, usual: bool) -> Iterator[Start]:
    """Starts without end, beginning with the `usual` one if that is asked for.

    They take turns among the parameters that can have a second optimum: a pattern's correlation, the criterion's
    extra blocks, and the size and direction of the terms' variances.
    """
    if usual:
        yield Start(None)
    rng, criterion = np.random.default_rng(seed), found.criterion
    kinds = [_other_variances(found, rng)] if found.roots else []
    if found.covariances.correlation_patterns:
        kinds.insert(0, _other_correlations(found, rng))
    if criterion.random_block_start(found, np.random.default_rng(seed)):
        kinds.append(Start(_shrunk(found, rng), criterion.random_block_start(found, rng)) for _ in count())
    for starts in zip(*kinds, strict=False):
        yield from starts


def _shrunk(found: CriterionValue, rng: np.random.Generator) -> list[Array]:
    """Mostly small factors, since the extra blocks' other optima explain what the random effects do at this one."""
    return [np.eye(root.scales.shape[-1]) * 10 ** rng.uniform(-1.5, 0.5) for root in found.roots]


def _raised(found: CriterionValue) -> list[Array]:
    """The factors of an optimum, moved off the boundary."""
    return [root.axes * np.maximum(root.scales, _INSIDE) for root in found.roots]


def _other_variances(found: CriterionValue, rng: np.random.Generator) -> Iterator[Start]:
    """Multiples of I, and then random factors of two kinds."""
    orders = [root.scales.shape[-1] for root in found.roots]
    for scale in _SCALES:
        yield Start([scale * np.eye(order) for order in orders])
    while True:
        yield Start([rng.standard_normal((order, order)) * 10 ** rng.uniform(-1.5, 0.7, order) for order in orders])
        # Optima tend to differ in which directions have variance at all.
        sizes = _SCALES[0], 10 ** rng.uniform(0.0, 1.5)
        yield Start([rng.standard_normal((order, order)) * rng.choice(sizes, order) for order in orders])


def _other_correlations(found: CriterionValue, rng: np.random.Generator) -> Iterator[Start]:
    """Each pattern's ρ across its range, with the other terms' variances small and as found in turn."""
    structures, raised = found.covariances.structures, _raised(found)
    small = [np.eye(s.order) * (1.0 if s.has_pattern else _INSIDE) for s in structures]
    shares = chain((np.full(len(structures), share) for share in _SHARES), (rng.random(len(small)) for _ in count()))
    for factors, each in zip(cycle([small, raised]), shares, strict=False):
        yield Start([s.with_correlation(f, share) for s, f, share in zip(structures, factors, each, strict=True)])
