"""Fitting a linear mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import check_option
from rmixed.formula.design import Design, Rows
from rmixed.linalg.threads import serial_blas, threaded_blas
from rmixed.mixed.core.estimate import Estimate, TermEstimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.anchoring import anchored
from rmixed.mixed.linear.problem import LinearCriterion, LinearProblem, LinearValue, prepare
from rmixed.mixed.linear.residuals.heteroscedastic import HeteroscedasticCriterion, HeteroscedasticPoint
from rmixed.mixed.search.certificate import Convergence
from rmixed.mixed.search.driver import search
from rmixed.optimize import Reason


@dataclass(frozen=True, eq=False)
class LinearFit(Fit):
    @cached_property
    def model(self) -> LinearProblem:
        """With the rows weighted by `precisions`, and the sums anchored if the estimate needs that."""
        model = prepare(self.design, self.options.solver, self.estimate.gamma)
        if model.dispersion is None and max(np.abs(term.whitened).max() for term in self.estimate.terms) > 10:
            point = _criterion(model, self.options.reml, True, False).start(model.covariances.whiten(self.factors))
            if np.isfinite(point.value) and point.needs_anchor:
                return anchored(point.criterion, point).model
        return model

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

    def criterion(self, profiled: bool = True) -> LinearCriterion:
        """With exact derivatives, and without any prior."""
        return _criterion(self.model, self.options.reml, profiled, exact=True)

    def point(self) -> LinearValue:
        return self.criterion().start(self.whitened)

    def free_point(self) -> LinearValue:
        return self.criterion(profiled=False).start(self.whitened)

    def other_parameters(self) -> dict[str, tuple[float, Array, bool]]:
        estimate = self.estimate
        if estimate.gamma is None:
            return {"sigma": (estimate.sigma, np.array([0.5]), True)}
        assert self.model.dispersion is not None
        slopes, names = self.model.dispersion.jacobian, self.schema.dispersion_names
        coefficients = {f"disp_{names[j]}": (float(estimate.gamma[j]), slopes[j], False) for j in estimate.gamma_kept}
        return {"sigma": (estimate.sigma, 0.5 * np.eye(slopes.shape[1])[0], True), **coefficients}

    @property
    def cautions(self) -> list[str]:
        too_few = len(self.estimate.kept) < min(len(term.levels) for term in self.schema.terms)
        return [] if too_few or not self.has_rows else self._absorbed()

    @property
    def remarks(self) -> list[str]:
        return self.cautions

    def _absorbed(self) -> list[str]:
        outcome = "what is shown for it is arbitrary, and so are the standard errors that depend on it"
        return [
            f"The fixed effects already give each level of {term.group} an effect of its own, so the variance of "
            f"{term.text} cannot be estimated in full: {outcome if self.options.reml else 'ML sets it to zero'}. "
            "Make that effect either fixed or random."
            for term, projector in zip(
                self.model.covariances.terms, self.model.estimable_projectors or (), strict=False
            )
            if projector.trace() < len(projector) - 0.5
        ]

    @property
    def effect_scale(self) -> float:
        return self.estimate.sigma

    @property
    def n_other_parameters(self) -> int:
        return 1 if self.estimate.gamma is None else len(self.estimate.gamma_kept)

    def mean(self, linear_predictor: Array) -> Array:
        return linear_predictor

    @property
    def precisions(self) -> Array | None:
        rows = self.design.rows
        return rows.weights if rows.D is None else self.estimate.sigma**2 / self.residual_variances(rows)

    def residual_variances(self, rows: Rows) -> Array:
        """Of any rows of this schema."""
        if self.estimate.gamma is None:
            variances = np.full(len(rows.index), self.estimate.sigma**2)
        else:
            assert rows.D is not None
            variances = np.exp(rows.D @ self.estimate.gamma)
        return variances if rows.weights is None else variances / rows.weights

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
        return self.model.covariances.variances(stacks, self.estimate.sigma)

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        options, design, model = options or self.options, self.design, self.model
        if response is not None:
            design = design.with_response(response)
            model = model.with_response(response if design.rows.offset is None else response - design.rows.offset)
        if options.solver != self.options.solver:
            model = prepare(design, options.solver, self.estimate.gamma)
        whitened = self.whitened if start is None else model.covariances.whiten(start)
        return fit_model(design, model, options, whitened)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        return fit_linear(design, options or self.options, start)


def fit_linear(design: Design, options: FitOptions, start: Sequence[Array] | None = None) -> LinearFit:
    """Fit a design, from relative factors Λ in the user's columns if there are any."""
    rows, columns = design.rows.X.shape
    with serial_blas(500.0 * rows):
        with threaded_blas(rows * columns**2 / 30):
            model = prepare(design, options.solver)
        return fit_model(design, model, options, None if start is None else model.covariances.whiten(start))


def fit_model(
    design: Design, model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None
) -> LinearFit:
    """Fit a prepared model, from whitened factors if there are any."""
    point, convergence = optimise(model, options, start)
    fit = LinearFit(design, options, estimate_at(point, convergence))
    if model.dispersion is None:
        fit.__dict__["model"] = point.model
    return fit


def criterion_of(model: LinearProblem, options: FitOptions) -> LinearCriterion:
    control = options.control
    exact = model.system.cheap_curvature if control.hessian == "auto" else control.hessian == "exact"
    return _criterion(model, options.reml, control.profile_sigma, exact)


def _criterion(model: LinearProblem, reml: bool, profiled: bool, exact: bool) -> LinearCriterion:
    kind = HeteroscedasticCriterion if model.dispersion and len(model.dispersion.contrasts) else LinearCriterion
    return kind(covariances=model.covariances, exact=exact, model=model, reml=reml, profiled=profiled)


def optimise(
    model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None
) -> tuple[LinearValue, Convergence]:
    point, record = search(criterion_of(model, options), options, model.system.name, start, model.single)
    assert isinstance(point, LinearValue)
    # A badly conditioned system adds rounding of its own, which shows as a search that stalls.
    stalled = (
        not record.converged and record.reason == Reason.STALLED.value and options.control.finish and point.loss > 10
    )
    if point.model.columns is not None and (stalled or point.needs_anchor):
        point, last = search(anchored(point.criterion, point), options, model.system.name, point, single=True)
        assert isinstance(point, LinearValue)
        iterations, evaluations = record.iterations + last.iterations, record.evaluations + last.evaluations
        optima = record.optima if len(record.optima) > 1 else last.optima
        record = replace(last, iterations=iterations, evaluations=evaluations, starts=record.starts, optima=optima)
    return point, record


def estimate_at(point: LinearValue, convergence: Convergence) -> Estimate:
    """A point with a leading axis of responses gives one to all that depends on the response."""
    model, likelihood, covariances = point.model, point.likelihood, point.covariances
    conditioning, sigma = model.conditioning, np.exp(0.5 * likelihood.log_variance)
    modes = covariances.modes(likelihood.factored.layout.by_level(likelihood.modes))
    dispersion = point.criterion.model.dispersion
    shifts = point.shifts if isinstance(point, HeteroscedasticPoint) else np.zeros(0)
    return Estimate(
        criterion=_plain(point.value),
        nobs=conditioning.count,
        sigma=_plain(sigma),
        kept=conditioning.kept,
        aliases=conditioning.aliases,
        beta=model.sums.origin + likelihood.coefficients @ conditioning.to_beta.T,
        beta_root=sigma[..., None, None] * (conditioning.to_beta @ likelihood.coefficient_root),
        terms=tuple(map(TermEstimate, conditioning.whiteners, covariances.in_schema_order(point.factors), modes)),
        convergence=convergence,
        gamma=None if dispersion is None else dispersion.coefficients(float(likelihood.log_variance), shifts),
        gamma_kept=() if dispersion is None else tuple(dispersion.kept.tolist()),
    )


def _plain(value: Any) -> Any:
    return value if value.ndim else float(value)
