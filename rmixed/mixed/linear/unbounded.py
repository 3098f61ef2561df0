"""Designs whose likelihood has no maximum, although the restricted likelihood has one.

Suppose that some random terms and X together can fit every row, and that those terms alone cannot. As σ² vanishes, the
direction that only X covers is then fitted exactly and has no variance, so the likelihood grows without bound. The
usual case is a kinship of centred markers with one record a line, where that direction is the mean. REML leaves it out.

With H = I + tZZᵀ, the slope of logdet H by log t tends to the rank of Z. With logdet XᵀH⁻¹X added, it tends to the rank
of [X Z] less that of X.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.problem import LinearProblem

UNBOUNDED = (
    "The random and fixed effects can fit every row, and the likelihood grows without bound as the residual variance "
    "vanishes, as with a centred kinship and one record a line. Estimates, AIC and tests by maximum likelihood then "
    "mean nothing. Fit by REML."
)
# The t at which slopes count as ranks, for terms that give the average row a variance of t.
_HUGE = 1e6
# A small ridge on a singular matrix bounds the likelihood, and leaves its false peak. So a direction of X also counts
# as uncovered if the terms give it under about 1 / t of the average row's variance.
_LARGE = 100.0
_MOST_FACTORS_COMBINED = 4


def ml_is_unbounded(model: LinearProblem, effects: Sequence[int]) -> bool:
    """`effects` has each term's number of effects that have rows, in the schema's order."""
    covariances = model.covariances
    for terms in _sets_of_terms(covariances.members):
        if sum(effects[covariances.order[t]] for t in terms) + len(model.conditioning.kept) >= model.conditioning.count:
            try:
                if _is_unbounded_along(model, terms):
                    return True
            except np.linalg.LinAlgError:
                continue
    return False


def _sets_of_terms(members: Sequence[Sequence[int]]) -> Iterator[list[int]]:
    """The other terms' variances can vanish with σ², so every set of grouping factors counts."""
    count = len(members)
    for size in range(1, count + 1) if count <= _MOST_FACTORS_COMBINED else (1, count):
        yield from ([t for own in chosen for t in own] for chosen in combinations(members, size))


def _is_unbounded_along(model: LinearProblem, terms: Sequence[int]) -> bool:
    covariances, count = model.covariances, model.conditioning.count

    def at(variance: float) -> Likelihood:
        factors = [np.eye(s.order) * math.sqrt(variance * (t in terms)) for t, s in enumerate(covariances.structures)]
        roots = covariances.merged_roots(covariances.roots(covariances.space(factors)))
        return Likelihood(model.system, model.sums, model.conditioning, True, roots)

    def slopes(low: Likelihood, high: Likelihood) -> tuple[float, float]:
        fixed = np.log(low.coefficient_root.diagonal() / high.coefficient_root.diagonal()).sum()
        random = (high.factored.logdet - low.factored.logdet) / math.log(10)
        return random, random + 2 * fixed / math.log(10)

    traces = covariances.by_term(at(0.0).factored.traces())
    unit = count / max(sum(float(traces[t].trace()) for t in terms), 1e-300)
    random, both = slopes(at(_HUGE * unit), at(10 * _HUGE * unit))
    if both < count - len(model.conditioning.kept) - 0.5:
        return False
    # The conditioned X is orthonormal, so an eigenvalue of (XᵀH⁻¹X)⁻¹ is 1 + t times the variance along its direction.
    return random < count - 0.5 or bool(np.linalg.svd(at(_LARGE * unit).coefficient_root)[1].min() ** 2 < 2.5)
