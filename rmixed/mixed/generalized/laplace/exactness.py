"""Likelihoods that are more exact than the Laplace approximation, to judge it by.

With few outcomes in a group the approximation can have an optimum at a huge variance that the likelihood lacks. The
likelihood is the approximation times the mean of exp(−R), over effects that are normal around the modes, where R is
all that the loss has beyond its quadratic. One scalar term takes that mean by quadrature. Any other model takes it
over seeded draws, separately for each set of rows that share no random effect with the rest.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import sum_by
from rmixed.linalg.z.gram import EffectLayout
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.generalized.laplace.modes import Curvature
from rmixed.mixed.generalized.laplace.quadrature import ENTRIES_AT_ONCE, LEAST_SCALE, Quadrature

# There are as many nodes, or pairs of opposite draws, as this work allows, within these bounds.
_WORK, _FEWEST, _MOST = 5e5, 100, 2000
# The nodes reach so many of the term's standard deviations from the mode.
_REACH = 10.0


def has_quadrature(random: RandomDesign) -> bool:
    return len(random) == 1 and random[0].is_plain and random[0].values.shape[1] == 1 and random[0].feeds is None


def laplace_error(curvature: Curvature) -> float:
    """What −2 log-likelihood has beyond its Laplace approximation at these modes."""
    if all(root.scales.max() < LEAST_SCALE for root in curvature.roots):
        return 0.0
    with np.errstate(all="ignore"):
        if has_quadrature(curvature.state.model.matrices.random):
            return Quadrature(curvature, _wide_rule(curvature)).value
        proposal = Curvature(curvature.state.with_curvature(curvature.state.rows.absolute()), curvature.roots)
        return float(proposal.factored.logdet - curvature.factored.logdet) + _sampled(proposal)


def _count(curvature: Curvature) -> int:
    return min(max(int(_WORK / curvature.state.predictor.size), _FEWEST), _MOST)


def _wide_rule(curvature: Curvature) -> tuple[Array, Array]:
    """The trapezoid rule in t, for the nodes sinh t. Where a group's outcomes are all alike, its effect's distribution
    has a cliff on one side and the term's whole tail on the other, and Gauss-Hermite nodes resolve neither."""
    narrowest = math.sqrt(curvature.factored.covariance().diagonal[0].min())
    end = math.asinh(_REACH * max(curvature.roots[0].scales[0] / narrowest, 1.0))
    t, step = np.linspace(-end, end, _count(curvature), retstep=True)
    nodes = np.sinh(t)[:, None]
    return nodes, np.log(step * np.hypot(1.0, nodes) / math.sqrt(2 * math.pi)) - nodes**2 / 2


def _sampled(curvature: Curvature) -> float:
    state, rng = curvature.state, np.random.default_rng(0)
    rows, parts, size = state.rows, _independent_parts(state.model.matrices.random), state.predictor.size
    pairs, at_once = _count(curvature), max(ENTRIES_AT_ONCE // size, 1)
    total, blocks = np.full(parts.max() + 1, -np.inf), math.ceil(pairs / at_once)
    root = rows.with_second(rows.absolute(0.5))
    for _ in range(blocks):
        half = _shifts(curvature, root, at_once, rng)
        for shift in (half, -half):
            quadratic = rows.loss + rows.along(rows.first + 0.5 * rows.weighted(shift), shift)
            beyond = state.family.evaluate(state.predictor + shift).loss - quadratic
            total = np.logaddexp(total, logsumexp(-sum_by(parts, beyond, len(total)), axis=0))
    return -2 * float((total - math.log(2 * blocks * at_once)).sum())


def _shifts(curvature: Curvature, root: Any, count: int, rng: np.random.Generator) -> Array:
    """Zδ for δ with the covariance Σ = (ZᵀWZ + G⁻¹)⁻¹. With p ~ N(0, G) and e ~ N(0, I), δ = p + ΣZᵀ(√W e − WZp)."""
    random, rows = curvature.state.model.matrices.random, curvature.state.rows
    normal = random.layout.split(rng.standard_normal((count, random.layout.total)))
    prior = random.expand(EffectLayout.join([own.factor @ e for own, e in zip(curvature.roots, normal, strict=True)]))
    pull = root.weighted(rng.standard_normal(prior.shape)) - rows.weighted(prior)
    return prior + random.expand(curvature.factored.solve(random.project(pull))[0])


def _independent_parts(random: RandomDesign) -> Indices:
    """A number for each row, which it shares with every row that some chain of levels leads to."""
    from scipy.sparse.csgraph import connected_components

    if any(term.relation is not None for term in random):
        return np.zeros(random.n_rows, np.intp)
    levels = sparse.hstack([term.indicators for term in random])
    graph = sparse.block_array([[None, levels], [levels.T, None]])
    return connected_components(graph, directed=False)[1][: random.n_rows].astype(np.intp)
