"""A restricted likelihood under which models with different fixed effects can be compared.

Let the columns W span every model's X. REML's criterion for W is the deviance plus logdet WᵀV⁻¹W. Keeping that
adjustment while the coefficients outside X are held at zero gives (Cox and Reid 1987; Welham and Thompson 1997)

    f = ν log r²(X) + logdet H + logdet WᵀH⁻¹W = REML(W) + (ν / n) (ML(X) − ML(W)),     ν = n − rank W,

with σ² profiled. It is never below REML(W), so it stays bounded where the likelihood itself does not.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.formula.coding.naming import make_unique
from rmixed.formula.design import Design
from rmixed.linalg.factored import Factored
from rmixed.manifolds import Manifold
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.related import with_kernels
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.estimate import estimate_at
from rmixed.mixed.linear.problem import prepare
from rmixed.mixed.search.driver import search


@dataclass(frozen=True, kw_only=True)
class RestrictedCriterion(Criterion):
    """The `parts` are REML(W), ML(X) and ML(W)."""

    parts: Sequence[Any]

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return self.parts[0].blocks

    @property
    def work(self) -> float:
        return 3 * self.parts[0].work

    @property
    def cheap_curvature(self) -> bool:
        return True

    def start(self, factors: Sequence[Array]) -> RestrictedValue:
        return self.evaluate(replace(self.parts[0], covariances=self.covariances).start(factors).space)

    def evaluate(self, space: ProductSpace) -> RestrictedValue:
        return RestrictedValue(self, space)

    def with_higher_accuracy(self, point: RestrictedValue) -> Self | None:
        return replace(self, parts=[own.criterion.with_higher_accuracy(own) or own.criterion for own in point.parts])

    def has_other_optima(self, point: Any) -> bool:
        return True


class RestrictedValue(CriterionValue):
    def __init__(self, criterion: RestrictedCriterion, space: ProductSpace) -> None:
        super().__init__(criterion, space)
        self.parts = [replace(part, covariances=criterion.covariances).evaluate(space) for part in criterion.parts]
        conditioning = criterion.parts[0].model.conditioning
        self.share = 1 - len(conditioning.kept) / conditioning.count
        if all(math.isfinite(part.value) for part in self.parts):
            self.value = self._combined(*(part.value for part in self.parts))

    def _combined(self, restricted: Any, narrow: Any, wide: Any) -> Any:
        return restricted + self.share * (narrow - wide)

    def _each(self, read: Callable[[LinearValue], Sequence[Array]]) -> list[Array]:
        return list(map(self._combined, *map(read, self.parts)))

    @property
    def factored(self) -> Factored:
        return self.parts[0].factored

    @property
    def boundaries(self) -> tuple[str, ...]:
        return self.parts[0].boundaries

    @property
    def has_lost_digits(self) -> bool:
        return any(part.has_lost_digits for part in self.parts)

    @lazy
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        return self._each(lambda p: p.expected_and_observed[0]), self._each(lambda p: p.expected_and_observed[1])

    @lazy
    def extra_slopes(self) -> Sequence[Array]:
        return self._each(lambda part: part.extra_slopes)

    def second_derivatives(self) -> Array:
        return self._combined(*(part.second_derivatives() for part in self.parts))


def spanning_columns(designs: Sequence[Design]) -> Any:
    """W: the X of the widest design, and after it the others' columns."""
    widest, *others = sorted((design.rows.X for design in designs), key=lambda X: -X.shape[1])
    if not others:
        return widest
    each = [widest, *others]
    return sparse.csc_array(sparse.hstack(each)) if any(map(sparse.issparse, each)) else np.hstack(each)


def restricted_estimate(
    design: Design, wide: Any, options: FitOptions, start: Sequence[Array] | None, fit_linear: Callable[..., Fit]
) -> Estimate:
    """The optimum of f for W = `wide`. `fit_linear` fits a design by its own criterion."""
    if wide is design.rows.X:
        return fit_linear(design, options, start).estimate
    has_intercept = not sparse.issparse(wide) and bool((wide[:, :1] == 1).all())
    names = tuple(make_unique(["(Intercept)" if has_intercept else "W"] * wide.shape[1]))
    schema = replace(design.schema, fixed_names=names, fixed_terms=())
    widened = replace(design, schema=schema, held_rows=replace(design.rows, X=wide))
    # The residual's own parameters must have the same coordinates in both models.
    guide = fit_linear(widened, options, start).estimate if prepare(design).residual.blocks else None
    full, narrow = (prepare(each, options.solver, guide) for each in (widened, design))
    parts = [
        with_kernels(LinearCriterion(covariances=full.covariances, model=model, reml=reml), model.relations)
        for model, reml in ((full, True), (narrow, False), (full, False))
    ]
    criterion = RestrictedCriterion(covariances=full.covariances, parts=parts)
    point, record = search(criterion, options, full.system.name, start and full.covariances.whiten(start))
    return _estimate(cast(RestrictedValue, point), record)


def _estimate(point: RestrictedValue, record: Any) -> Estimate:
    """That of ML(X) at the same point, with σ² = r²(X) / ν."""
    estimate, scale = estimate_at(point.parts[1], record), point.share**-0.5
    own: dict[str, Any] = {"sigma": scale * estimate.sigma, "beta_root": scale * estimate.beta_root}
    return replace(estimate, criterion=float(point.value), boundaries=point.boundaries, **own)
