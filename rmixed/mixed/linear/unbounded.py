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
from contextlib import suppress
from itertools import chain, combinations

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import Design, Schema
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.systems.field import FieldSystem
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
_MOST_COMBINED = 4


def may_fit_every_row(design: Design, fixed: int) -> bool:
    """Whether the random effects and so many fixed ones are as many as the rows. In most designs they are far fewer."""
    effects = sum(len(term.levels) * len(term.columns) for term in design.schema.terms)
    return effects > 0 and effects + fixed >= len(design.rows.index)


def ml_is_unbounded(model: LinearProblem, design: Design) -> bool:
    if isinstance(model.system, FieldSystem):  # its A has full rank
        return False
    levels = [len(np.unique(own.indicators.indices)) for own in design.rows.random]
    for chosen in _sets_of_effects(design.schema):
        if sum(levels[t] for t, _ in chosen) + len(model.conditioning.kept) < model.conditioning.count:
            continue
        terms = enumerate(design.schema.terms)
        units = [np.diag([float((t, j) in chosen) for j in range(len(term.columns))]) for t, term in terms]
        with suppress(np.linalg.LinAlgError):
            if _is_unbounded_along(model, model.covariances.whiten(units)):
                return True
    return False


def _sets_of_effects(schema: Schema) -> Iterator[list[tuple[int, int]]]:
    """The other effects' variances can vanish with σ², so every set of them counts. Each is a term and its column."""
    effects = [(t, j) for t, term in enumerate(schema.terms) for j in range(len(term.columns))]
    if len(effects) <= _MOST_COMBINED:
        return (list(chosen) for size in range(len(effects)) for chosen in combinations(effects, size + 1))
    by_term = ([own for own in effects if own[0] == t] for t in range(len(schema.terms)))
    return chain(([own] for own in effects), by_term, [effects])


def _is_unbounded_along(model: LinearProblem, directions: Sequence[Array]) -> bool:
    """As the terms' covariances grow in proportion to those of these whitened factors."""
    covariances, count = model.covariances, model.conditioning.count
    factors = [root.factor for root in covariances.roots(covariances.space(directions))]

    def at(variance: float) -> Likelihood:
        roots = covariances.merged_roots([RelativeFactor.of(math.sqrt(variance) * factor) for factor in factors])
        return Likelihood(model.system, model.sums, model.conditioning, True, roots)

    def slopes(low: Likelihood, high: Likelihood) -> tuple[float, float]:
        fixed = np.log(low.coefficient_root.diagonal() / high.coefficient_root.diagonal()).sum()
        random = float(high.factored.logdet - low.factored.logdet) / math.log(10)
        return random, random + 2 * fixed / math.log(10)

    traces = covariances.by_term(at(0.0).factored.traces())
    unit = count / max(sum(float((own @ f * f).sum()) for own, f in zip(traces, factors, strict=True)), 1e-300)
    random, both = slopes(at(_HUGE * unit), at(10 * _HUGE * unit))
    if both < count - len(model.conditioning.kept) - 0.5:
        return False
    # The conditioned X is orthonormal, so an eigenvalue of (XᵀH⁻¹X)⁻¹ is 1 + t times the variance along its direction.
    return random < count - 0.5 or bool(np.linalg.svd(at(_LARGE * unit).coefficient_root)[1].min() ** 2 < 2.5)
