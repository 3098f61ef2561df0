"""Fitting a linear mixed model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.errors import check_option
from rmixed.formula.design import Design, Rows
from rmixed.mixed.certificate import Convergence
from rmixed.mixed.estimate import Estimate, TermEstimate
from rmixed.mixed.fit import Fit
from rmixed.mixed.linear import LinearCriterion, LinearModel, LinearPoint, prepare
from rmixed.mixed.options import Options
from rmixed.mixed.search import search

# The rounding of the criterion, ν·ε·yᵀy/r², above which the sums are anchored.
_TOLERATED_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class LinearFit(Fit):
    @cached_property
    def model(self) -> LinearModel:
        return prepare(self.design, self.options.solver)

    @property
    def whitened(self) -> list[Array]:
        """The estimated factors in the model's own order and coordinates."""
        covariances = self.model.covariances
        terms = [self.estimate.terms[i] for i in covariances.order]
        if all(
            t.whitener is w or np.array_equal(t.whitener, w) for t, w in zip(terms, covariances.whiteners, strict=True)
        ):
            return [term.whitened for term in terms]
        return covariances.whiten(self.factors)

    def point(self) -> LinearPoint:
        return LinearCriterion(covariances=self.model.covariances, model=self.model, reml=self.options.reml).start(
            self.whitened
        )

    @property
    def effect_scale(self) -> float:
        return self.estimate.sigma

    @property
    def n_other_parameters(self) -> int:
        return 1

    def mean(self, linear_predictor: Array) -> Array:
        return linear_predictor

    @property
    def precisions(self) -> Array | None:
        """σ² over each row's residual variance, or None if that is 1 throughout."""
        return self.design.rows.weights

    def residual_variances(self, rows: Rows) -> Array:
        """Of any rows of this schema."""
        return self.estimate.sigma**2 / (np.ones(len(rows.index)) if rows.weights is None else rows.weights)

    def draw(self, linear_predictor: Array, rng: np.random.Generator) -> Array:
        deviations = np.sqrt(self.residual_variances(self.design.rows))
        return linear_predictor + deviations * rng.standard_normal(linear_predictor.shape)

    def residuals(self, kind: str | None) -> Array:
        check_option("type", kind or "response", ("response", "pearson", "deviance", "working"))
        rows = self.design.rows
        assert rows.y is not None
        residuals = rows.y - self.linear_predictor(rows)
        weights = self.precisions if kind in ("pearson", "deviance") else None
        return residuals if weights is None else residuals * np.sqrt(weights)

    def conditional_covariances(self) -> dict[str, Array]:
        stacks = self.point().likelihood.factored.covariance().diagonal
        return self.model.covariances.variances([self.estimate.sigma**2 * stack for stack in stacks])

    def refitted(
        self, response: Array | None = None, options: Options | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        options, design, model = options or self.options, self.design, self.model
        if response is not None:
            design = replace(design, rows=replace(design.rows, y=response))
            model = model.with_response(response if design.rows.offset is None else response - design.rows.offset)
        if options.solver != self.options.solver:
            model = prepare(design, options.solver)
        whitened = self.whitened if start is None else model.covariances.whiten(start)
        return fit_model(design, model, options, whitened)

    def redesigned(
        self, design: Design, options: Options | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        return fit_linear(design, options or self.options, start)


def fit_linear(design: Design, options: Options, start: Sequence[Array] | None = None) -> LinearFit:
    """Fit a design, from relative factors Λ in the user's columns if there are any."""
    model = prepare(design, options.solver)
    return fit_model(design, model, options, None if start is None else model.covariances.whiten(start))


def fit_model(design: Design, model: LinearModel, options: Options, start: Sequence[Array] | None = None) -> LinearFit:
    """Fit a prepared model, from whitened factors if there are any."""
    point, convergence = optimise(model, options, start)
    fit = LinearFit(design, options, estimate_at(point, convergence))
    fit.__dict__["model"] = point.criterion.model
    return fit


def criterion_of(model: LinearModel, options: Options) -> LinearCriterion:
    control = options.control
    exact = model.system.cheap_curvature if control.hessian == "auto" else control.hessian == "exact"
    return LinearCriterion(
        covariances=model.covariances, exact=exact, model=model, reml=options.reml, profiled=control.profile_sigma
    )


def optimise(
    model: LinearModel, options: Options, start: Sequence[Array] | None = None
) -> tuple[LinearPoint, Convergence]:
    point, record = search(criterion_of(model, options), options, model.system.name, start, model.system.balanced)
    assert isinstance(point, LinearPoint)
    if model.columns is not None and _rounding(point) > _TOLERATED_ROUNDING:
        criterion = criterion_of(model.anchored(point.likelihood.effects), options)
        point, last = search(criterion, options, model.system.name, point, single=True)
        assert isinstance(point, LinearPoint)
        record = replace(
            last, iterations=record.iterations + last.iterations, evaluations=record.evaluations + last.evaluations
        )
    return point, record


def _rounding(point: LinearPoint) -> float:
    """Of the criterion, from the cancellation in MᵀH⁻¹M, where that loses more than three digits."""
    loss = float(point.criterion.model.sums.gram[-1, -1] * point.likelihood.inverse_root[-1, -1] ** 2)
    return point.likelihood.degrees * 2.2e-16 * loss if loss > 1e3 else 0.0


def estimate_at(point: LinearPoint, convergence: Convergence) -> Estimate:
    model, likelihood, covariances = point.criterion.model, point.likelihood, point.covariances
    conditioning, sigma = model.conditioning, math.exp(0.5 * likelihood.log_variance)
    modes = covariances.modes(likelihood.factored.layout.split(likelihood.modes))
    return Estimate(
        criterion=float(point.value),
        nobs=conditioning.count,
        sigma=sigma,
        kept=conditioning.kept,
        aliases=conditioning.aliases,
        beta=model.sums.origin + conditioning.to_beta @ likelihood.coefficients,
        beta_root=sigma * conditioning.to_beta @ likelihood.coefficient_root,
        terms=tuple(map(TermEstimate, conditioning.whiteners, covariances.in_schema_order(point.factors), modes)),
        convergence=convergence,
    )
