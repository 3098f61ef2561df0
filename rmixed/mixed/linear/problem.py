"""A linear mixed model, prepared once and ready to be evaluated anywhere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design
from rmixed.linalg.factored import System
from rmixed.linalg.systems import analyse_gram
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.conditioning import Conditioning, Moments, column_centre, condition, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.linear.confounded import visible_parts
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.moment_start import moment_covariances, regular_factor
from rmixed.mixed.linear.residuals.dispersion import Dispersion
from rmixed.mixed.linear.sums import Columns, Sums
from rmixed.mixed.search.secant import SecantRecord, sr1_updated

_LOG_VARIANCE = Euclidean(1)
# From this much work in an evaluation, there are levels enough for moments to give a good start, and it pays.
_COSTLY = 1e7
# Residuals below this share of the response's values are its rounding.
_ROUNDING = 1e-14
# The rounding of the criterion, ν·ε·yᵀy/r², above which the sums are anchored.
_TOLERATED_ROUNDING = 1e-8


@dataclass(frozen=True)
class LinearProblem:
    """`columns` and `residual` are None when only the sums of the rows are at hand."""

    conditioning: Conditioning
    covariances: Covariances
    system: System
    sums: Sums
    columns: Columns | None = None
    residual: Array | None = None
    dispersion: Dispersion | None = None

    @lazy
    def estimable_projectors(self) -> list[Array] | None:
        """By term, the projector on the effects that the fixed effects do not absorb; None if that is all of them."""
        projections = self.sums.projections
        fixed = projections.reshape(-1, *projections.shape[-2:])[0, :-1]
        return visible_parts(self.system.gram, fixed, self.covariances)

    @property
    def single(self) -> bool:
        """Whether the design is so balanced that a second optimum is not worth looking for."""
        return self.system.balanced and self.dispersion is None and self.covariances.unstructured

    def with_response(self, response: Array) -> LinearProblem:
        """The model of another response, less its offset. All else is shared."""
        assert self.columns is not None
        sums, residual = _summed(self.columns, response)
        return LinearProblem(
            self.conditioning, self.covariances, self.system, sums, self.columns, residual, self.dispersion
        )

    def anchored(self, effects: Array) -> LinearProblem:
        assert self.columns is not None and self.residual is not None
        return replace(self, sums=self.columns.anchored(self.sums, self.residual, effects))


def prepare(design: Design, solver: str = "auto", gamma: Array | None = None) -> LinearProblem:
    """Condition the design, sum its cross-products, and analyse their pattern.

    The rows are weighted by the dispersion model at the coefficients `gamma`, if there are any.
    """
    schema, rows = design.schema, design.rows
    assert rows.y is not None
    weights, dispersion = rows.weights, None
    if rows.D is not None:
        dispersion = Dispersion.of(rows.D, gamma)
        weights = np.exp(-(rows.D @ dispersion.base)) * (1.0 if weights is None else weights)
    weighted = weigh(rows, column_centre(schema, rows), weights)
    conditioning = condition(schema, Moments.of(weighted), weighted.centre)
    covariances = Covariances(schema, conditioning.whiteners)
    columns = Columns(rows, weighted, conditioning, covariances)
    sums, residual = _summed(columns, rows.y if rows.offset is None else rows.y - rows.offset)
    system = analyse_gram(columns.random.gram(), solver)
    return LinearProblem(conditioning, covariances, system, sums, columns, residual, dispersion)


def _summed(columns: Columns, response: Array) -> tuple[Sums, Array]:
    residual, origin = columns.residual(response)
    sums = columns.sums(residual, origin)
    if response.ndim == 1:
        check_residual(float(sums.gram[-1, -1]), float(columns.squares(response)))
    return sums, residual


def check_residual(residual_square: float, response_square: float) -> None:
    """Refuse a response whose likelihood is unbounded, or cannot be held in floating point."""
    if not math.isfinite(response_square):
        raise DataError("the squares of the response overflow. Divide it by a power of ten.")
    if residual_square <= _ROUNDING**2 * response_square:
        raise DataError(
            "the fixed effects fit the response exactly, or it is constant, so there is no variance to estimate. "
            "Is the response, or a copy of it, among the predictors?"
        )


@dataclass(frozen=True, kw_only=True)
class LinearCriterion(Criterion):
    """REML or ML over ∏ SPD(qⱼ), and over η = log σ² too unless that is profiled."""

    model: LinearProblem
    reml: bool = True
    profiled: bool = True
    visits: list[SecantRecord] = field(default_factory=list, repr=False)

    @property
    def others(self) -> Sequence[Manifold]:
        return () if self.profiled else (_LOG_VARIANCE,)

    @property
    def work(self) -> float:
        return self.model.system.work + 20.0 * self.model.sums.projections.size * len(self.model.sums.gram)

    def guess(self) -> list[Array] | None:
        system, sums = self.model.system, self.model.sums
        if system.work < _COSTLY:
            return None
        found = moment_covariances(system.gram, sums.projections[-1], sums.gram[-1, -1], self.model.conditioning.count)
        return None if found is None else [regular_factor(block) for block in self.covariances.by_term(found)]

    def start(self, factors: Sequence[Array]) -> LinearValue:
        point = LinearValue(self, self.covariances.space(factors))
        if self.profiled or not math.isfinite(point.value):
            return point
        return self.evaluate(ProductSpace([*point.space.parts, _LOG_VARIANCE.at([point.likelihood.log_variance])]))

    def evaluate(self, space: ProductSpace) -> LinearValue:
        return LinearValue(self, space)


class LinearValue(CriterionValue):
    """`model` has the cross-products at this point, which are the criterion's own unless the weights move."""

    criterion: LinearCriterion

    def __init__(self, criterion: LinearCriterion, space: ProductSpace, model: LinearProblem | None = None) -> None:
        super().__init__(criterion, space)
        self.model = model = model or criterion.model
        log_variance = None if criterion.profiled or not self.others else self.others[0].point[..., 0]
        roots = self.covariances.merged_roots(self.roots)
        try:
            with np.errstate(all="ignore"):
                self.likelihood = Likelihood(
                    model.system, model.sums, model.conditioning, criterion.reml, roots, log_variance
                )
        except np.linalg.LinAlgError:
            return
        self.value = self.likelihood.value

    @property
    def loss(self) -> Any:
        """yᵀy/r²: the factor by which cancellation magnifies the rounding of r²."""
        return self.model.sums.gram[..., -1, -1] * self.likelihood.inverse_root[..., -1, -1] ** 2

    @property
    def needs_anchor(self) -> Any:
        """Whether the cancellation in MᵀH⁻¹M loses over three digits, and enough to show in the criterion."""
        return self.loss > max(1e3, _TOLERATED_ROUNDING / (self.likelihood.degrees * 2.2e-16))

    @lazy
    def balance(self) -> tuple[Sequence[Array], Sequence[Array]]:
        expected, observed = self.likelihood.balance
        return self._seen(self.covariances.by_term(expected)), self._seen(self.covariances.by_term(observed))

    def _seen(self, by_term: Sequence[Array]) -> Sequence[Array]:
        """Without the parts along absorbed effects, which under REML are zero but for rounding."""
        if not self.criterion.reml or (estimable_projectors := self.criterion.model.estimable_projectors) is None:
            return by_term
        return [
            projector @ matrices @ projector for projector, matrices in zip(estimable_projectors, by_term, strict=True)
        ]

    @property
    def other_slopes(self) -> Sequence[Array]:
        return () if self.criterion.profiled else [(self.likelihood.degrees - self.likelihood.misfit)[..., None]]

    def second_derivatives(self) -> Array:
        bases = self.covariances.merged_bases(self._seen(self.bases))
        second, mixed = self.likelihood.second_derivatives(bases, self.criterion.exact)
        if not (self.criterion.exact or self.others):
            visits = self.criterion.visits
            visits.append(SecantRecord(self.value, [factor @ factor.T for factor in self.factors], self.slopes))
            return sr1_updated(second, self.bases, visits)
        if self.criterion.profiled:
            return second
        last = np.concatenate([mixed, self.likelihood.misfit[..., None]], axis=-1)
        return np.concatenate([np.concatenate([second, mixed[..., None]], axis=-1), last[..., None, :]], axis=-2)
