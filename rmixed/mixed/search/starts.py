"""Where the first run begins. `policy` has the further starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import RandomTerm, Schema
from rmixed.linalg.stacks import transposed
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.structures import structure_of, theta_counts

# A variance is cut to no less than this share in one step, so that no direction is lost early.
_LEAST_SHARE = 0.01


def identity_start(covariances: Covariances) -> list[Array]:
    return [structure.initial for structure in covariances.structures]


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
    if [(t.group, t.feeds, t.columns) for t in schema.terms] == [(t.group, t.feeds, t.columns) for t in old.terms]:
        return list(factors)
    if not old.terms:
        return None
    effects = [effect for term in old.terms for effect in _effects(term)]
    rows = dict(zip(effects, block_diag(*factors), strict=True))
    if not all(effect in rows for term in schema.terms for effect in _effects(term)):
        return None
    return [np.array([rows[effect] for effect in _effects(term)]) for term in schema.terms]


def _effects(term: RandomTerm) -> list[tuple[str, str, str]]:
    return [(term.group, fed, column) for fed, column in zip(term.feeds, term.columns, strict=True)]


def fixed_point_step(point: CriterionValue) -> list[Array]:
    """Stretch each Λ by the ratio of the observed spread of its scores to the expected one.

    With a = ΛᵀAΛ, b = ΛᵀBΛ and a^(-1/2) b a^(-1/2) = V diag(w) Vᵀ, the new factor is ΛV diag(√w).
    """
    factors = []
    each = zip(point.covariances.structures, point.covariances.terms, point.roots, strict=True)
    for (structure, term, root), expected, observed in zip(each, *point.expected_and_observed, strict=True):
        if (own := structure.stepped(root.factor, expected, observed, len(term.levels))) is not None:
            factors.append(own)
            continue
        # The ridge leaves a direction alone if the data say nothing of it.
        ridge = 1e-8 * np.eye(expected.shape[-1])
        values, axes = symmetric_eigen(transposed(root.factor) @ expected @ root.factor + ridge)
        whitener = axes / np.sqrt(np.maximum(values, 1e-8))[..., None, :]
        spread = transposed(root.factor) @ observed @ root.factor + ridge
        ratios, directions = symmetric_eigen(transposed(whitener) @ spread @ whitener)
        factors.append(root.factor @ axes @ directions * np.sqrt(np.maximum(ratios, _LEAST_SHARE))[..., None, :])
    return factors
