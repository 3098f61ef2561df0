"""Fitting a linear mixed model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy.sparse.linalg import splu

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design import Design, Rows
from rmixed.linalg.threads import serial_blas, threaded_blas
from rmixed.mixed.core.chosen_terms import SELECTED
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.estimate import DISPERSION, Estimate, ParameterForInterval, information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.parameters import Parameter, block_coefficients, own_parameter
from rmixed.mixed.core.parts import Gaussian, ResidualModel
from rmixed.mixed.core.related import relation_parts, with_kernels
from rmixed.mixed.linear.anchoring import anchored
from rmixed.mixed.linear.batch.screening import ScreeningCriterion
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.estimate import estimate_at
from rmixed.mixed.linear.problem import LinearProblem, prepare
from rmixed.mixed.linear.residuals import residual_of
from rmixed.mixed.linear.residuals.independent import Independent
from rmixed.mixed.linear.unbounded import UNBOUNDED, may_fit_every_row, ml_is_unbounded
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.driver import search

# Up to this much work, a fit holds on to its last factorisation until the first test has used it.
_MOST_WORK_KEPT = 1e10

# A residual variance below this share of the response's is taken for rounding.
_ROUNDING = 1e-12
# This much of a nugget is enough to let a smooth kernel's covariance be factored.
_LEAST_MOVED = 1e-8


@dataclass(frozen=True, eq=False)
class LinearFit(Fit):
    @property
    def model(self) -> LinearProblem:
        """With the rows weighted by `precisions`, and the sums anchored if the estimate needs that."""
        return self.cached("model", self._prepared)

    def _prepared(self) -> LinearProblem:
        model = prepare(self.design, self.solver, self.estimate).with_probes(self.estimate.convergence.probes)
        # Small variances cannot cancel digits, which saves the evaluation.
        if model.residual.blocks or not any(np.abs(term.whitened).max() > 10 for term in self.estimate.terms):
            return model
        point = self._point(model)
        if not np.isfinite(point.value):
            model = self._anchored_on_the_way(model)
            point = self._point(model)
        return anchored(model, point.likelihood) if np.isfinite(point.value) and point.has_lost_digits else model

    def _point(self, model: LinearProblem, share: float = 1.0) -> LinearValue:
        """The criterion at this share of the estimated standard deviations."""
        factors = model.covariances.whiten(self.relative_factors)
        return criterion_of(model, self.options).start([share * factor for factor in factors])

    def _anchored_on_the_way(self, model: LinearProblem) -> LinearProblem:
        """Where rounding leaves the estimate no value at all, sums that are anchored short of it give one."""
        for share in (1e-1, 1e-2, 1e-4):
            if np.isfinite((point := self._point(model, share)).value):
                return anchored(model, point.likelihood)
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
        return covariances.whiten(self.relative_factors)

    def criterion(self, profiled: bool = True, most_moved: float = math.inf) -> LinearCriterion:
        """With exact derivatives, and without any prior."""
        plain = replace(criterion_of(self.model, self.options), profiled=profiled, exact=True, most_moved=most_moved)
        return cast(LinearCriterion, with_kernels(plain, self.model.relations))

    def point(self) -> LinearValue:
        """A nugget stays a random term here, so that the factorisation gives its conditional variances too."""
        return self.criterion(most_moved=_LEAST_MOVED).start(self.whitened)

    def free_point(self) -> LinearValue:
        return self.criterion(profiled=False).start(self.whitened)

    def block_root(self, name: str) -> Array:
        """The dispersion's coefficients are independent of the mean's."""
        covariance = self.gaussian.uncertainty().dispersion_covariance
        scales = np.sqrt(covariance.diagonal())[:, None]
        values, axes = np.linalg.eigh(covariance / np.maximum(scales * scales.T, 1e-300))
        return np.pad(scales * axes * np.sqrt(np.maximum(values, 0.0)), ((0, 0), (len(self.estimate.beta), 0)))

    def named_parameters(self) -> list[Parameter]:
        """The intercept of a dispersion formula stands for σ, which then does not count."""
        spread = self.estimate.blocks.get(DISPERSION)
        if model := self.residual_model:
            scales = model.declared()
        else:
            scales = [own_parameter("sigma", "sigma", self.estimate.sigma, (0.0, math.inf))] * self.has_scale
        if spread is None:
            return scales
        return [scales[0]._replace(free=False), *scales[1:], *block_coefficients(DISPERSION, spread, "disp_")]

    def other_parameters(self) -> dict[str, ParameterForInterval]:
        if self.options.sigma:
            return {}
        # A bootstrap asks this of every replicate, and a plain residual can answer without preparing the model.
        residual = Independent() if residual_of(self.schema).is_plain else self.model.residual
        return residual.parameters(self.estimate)

    @property
    def information(self) -> dict[str, float]:
        """A plain regression has those of maximum likelihood, as in R. They follow from REML's in closed form."""
        estimate = self.estimate
        if self.schema.terms or estimate.blocks or not self.options.reml:
            return super().information
        count, width = estimate.nobs, len(estimate.beta)
        deviance = estimate.criterion + width * np.log(2 * np.pi) + 2 * np.linalg.slogdet(estimate.beta_root)[1]
        if self.has_scale:
            deviance += width + count * np.log1p(-width / count)
        return {name: float(value) for name, value in information_criteria(deviance, self.n_parameters, count).items()}

    @property
    def gaussian(self) -> Gaussian:
        from rmixed.mixed.linear.gaussian import LinearGaussian

        return LinearGaussian(self)

    @property
    def residual_model(self) -> ResidualModel | None:
        if self.schema.has_known_covariance:
            from rmixed.mixed.linear.residuals.known_model import KnownResiduals

            return KnownResiduals(self)
        if self.schema.residual is None:
            return None
        from rmixed.mixed.linear.residuals.within_subject.model import SubjectResiduals
        from rmixed.mixed.linear.residuals.within_subject.responses import ResponseResiduals

        return ResponseResiduals(self) if self.schema.responses else SubjectResiduals(self)

    @staticmethod
    def plain(design: Design, options: FitOptions, estimate: Estimate) -> LinearFit:
        """A fit that holds nothing of what a subclass adds."""
        return LinearFit(design, options, estimate)

    @staticmethod
    def restricted(design: Design, wide: Any, options: FitOptions, start: Sequence[Array] | None) -> RestrictedFit:
        """A fit of any design by the restricted likelihood of the columns `wide`."""
        from rmixed.mixed.linear.restricted import restricted_estimate

        options = replace(options, reml=True, prior=None)
        return RestrictedFit(design, options, restricted_estimate(design, wide, options, start, fit_linear), wide=wide)

    def without_rows(self, absence: str) -> LinearFit:
        return self.plain(Design(self.schema, None, absence=absence), self.options, self.estimate)

    @property
    def has_scale(self) -> bool:
        return self.options.sigma is None

    @property
    def has_usual_criterion(self) -> bool:
        """Whether it is the REML or ML criterion of the design's own X."""
        return True

    @property
    def ml_is_unbounded(self) -> bool:
        if not (self.has_rows and self.has_scale and may_fit_every_row(self.design, len(self.estimate.kept))):
            return False
        return self.cached(
            "unbounded",
            lambda: ml_is_unbounded(self.point().model if self.estimate.blocks else self.model, self.design),
        )

    @property
    def cautions(self) -> list[str]:
        too_few = all(len(self.estimate.kept) < len(term.levels) for term in self.schema.terms)
        if not self.has_rows:
            return []
        found = [] if too_few else self._absorbed()
        found += [UNBOUNDED] * (not self.options.reml and self.ml_is_unbounded)
        if self.schema.residual and len(self.estimate.kept) >= len(self.schema.residual.subjects):
            assert self.model.columns is not None
            found += self.model.residual.cautions(self.model.columns)
        return found

    @property
    def causes_of_stall(self) -> list[str]:
        if self.estimate.convergence.converged or not self.has_rows:
            return []
        rows = self.design.rows
        assert rows.y is not None
        count = int((self.residual_variances(replace(rows, weights=None)) < _ROUNDING * np.var(rows.y)).sum())
        where = "" if count == self.estimate.nobs else f" in {count:,} of the rows"
        return [
            f"The residual variance is zero{where}: the model fits the responses exactly, so the likelihood has no "
            "maximum. Check for repeated rows, and whether the response is constant within groups or was computed "
            "from the predictors."
        ] * bool(count)

    @property
    def remarks(self) -> list[str]:
        return self.cautions + self.causes_of_stall + [SELECTED] * self.design.selected

    def _absorbed(self) -> list[str]:
        outcome = "what is shown for it is arbitrary, and so are the standard errors that depend on it"
        return [
            f"The fixed effects already give each level of {term.group} an effect of its own, so the variance of "
            f"{term.text} cannot be estimated in full: {outcome if self.options.reml else 'ML sets it to zero'}. "
            "Make that effect either fixed or random."
            for term, projector in zip(
                self.model.covariances.terms, self.model.estimable_projectors or (), strict=False
            )
            if projector.trace() < len(projector) - 0.5 and not term.population
        ]

    @property
    def effect_scale(self) -> float:
        return self.estimate.sigma

    def mean(self, linear_predictor: Array) -> Array:
        return linear_predictor

    @property
    def precisions(self) -> Array | None:
        rows = self.design.rows
        return rows.weights if not self.estimate.blocks else self.estimate.sigma**2 / self.residual_variances(rows)

    def residual_variances(self, rows: Rows) -> Array:
        """Of any rows of this schema."""
        return residual_of(self.schema).variances(self.schema, self.estimate, rows)

    def residual_variance(self) -> float:
        """With known variances, their typical value (n − p) / tr P, as in I² (Higgins and Thompson 2002)."""
        if not self.has_scale and (weights := self.precisions) is not None:
            columns, estimate = self.model.columns, self.estimate
            assert columns is not None
            fixed = columns.expand(np.eye(len(estimate.kept)))
            if (whitener := self.whitener) is not None:
                trace = whitener.power(2).sum() - ((whitener.T @ fixed.T) ** 2).sum()
                return (estimate.nobs - len(estimate.kept)) / float(trace)
            leverages = (fixed**2).sum(axis=0)
            return estimate.sigma**2 * (estimate.nobs - len(estimate.kept)) / float(weights @ (1 - leverages))
        return float(self.residual_variances(replace(self.design.rows, weights=None)).mean())

    def draw(self, linear_predictor: Array, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(linear_predictor.shape)
        if self.whitener is None:
            return linear_predictor + np.sqrt(self.residual_variances(self.design.rows)) * noise
        solver = self.cached("colouring", lambda: splu(self.whitener.tocsc()))
        return linear_predictor + solver.solve(noise.reshape(-1, noise.shape[-1]).T).T.reshape(noise.shape)

    @property
    def whitener(self) -> Any:
        """As `Residual.whitener`, for the fit's own rows."""
        form = residual_of(self.schema)
        return self.cached("whitener", lambda: form.whitener(self.schema, self.estimate, self.design.rows))

    def row_losses(self, linear_predictor: Array) -> Array | None:
        # The boundary of independent residuals is a variance of zero, at which a row has no density.
        if not residual_of(self.schema).is_diagonal or self.estimate.boundaries:
            return None
        variances = self.cached("row_variances", lambda: self.residual_variances(self.design.rows))
        return (np.asarray(self.design.rows.y) - linear_predictor) ** 2 / (2 * variances)

    def residuals(self, kind: str | None) -> Array:
        check_option("type", kind or "response", ("response", "pearson", "deviance", "working", "normalized"))
        rows = self.design.rows
        assert rows.y is not None
        residuals = rows.y - self.linear_predictor(rows)
        if kind == "normalized":
            white = residual_of(self.schema).normalized(self.schema, self.estimate, rows, residuals)
            return residuals / np.sqrt(self.residual_variances(rows)) if white is None else white
        weights = self.precisions if kind in ("pearson", "deviance") else None
        return residuals if weights is None else residuals * np.sqrt(weights)

    def misfit(self) -> tuple[float, float]:
        """With known variances it is Cochran's Q, which is about the fixed effects alone."""
        if self.has_scale:
            return super().misfit()
        estimate = self.estimate
        return float(self.model.sums.gram[-1, -1]) / estimate.sigma**2, float(estimate.nobs - len(estimate.kept))

    def conditional_covariances(self) -> dict[str, Array]:
        stacks = self.point().likelihood.factored.refined().covariance().diagonal
        return self.model.covariances.variances(stacks, self.estimate.sigma)

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        options, design, model = options or self.options, self.design, self.model
        if response is not None:
            design = design.with_response(response)
            model = model.with_response(response if design.rows.offset is None else response - design.rows.offset)
        if options.solver != self.options.solver:
            model = prepare(design, options.solver, self.estimate)
        whitened = self.whitened if start is None else model.covariances.whiten(start)
        return fit_model(design, model, options, whitened)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        return fit_linear(design, options or self.options, start)

    def criterion_without_terms(self) -> float:
        """With nothing else to optimise, the sums are enough."""
        if self.estimate.blocks:
            return super().criterion_without_terms()
        return float(self.criterion().start([np.zeros_like(factor) for factor in self.whitened]).value)

    def shifted(self, offset: Array) -> LinearFit:
        return self.refitted(np.asarray(self.design.rows.y) - offset)


@dataclass(frozen=True, eq=False)
class RestrictedFit(LinearFit):
    """A fit by the criterion of `restricted`, as is every refit of it. `wide` is W."""

    wide: Any = field(kw_only=True)

    @property
    def has_usual_criterion(self) -> bool:
        return self.wide is self.design.rows.X

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> RestrictedFit:
        design = self.design if response is None else self.design.with_response(response)
        return self.with_design(design, options, self.relative_factors if start is None else start)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> RestrictedFit:
        # From a residual variance of zero the search has no slope to follow.
        return self.restricted(design, self.wide, options or self.options, None if self.estimate.boundaries else start)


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
    if model.residual.is_plain:
        fit.cache["model"] = point.model
    usual = options.prior is None and options.sigma is None and point.criterion.profiled
    usual = usual and not relation_parts(model.relations)
    if usual and point.criterion.work < _MOST_WORK_KEPT and math.isfinite(point.value):
        fit.cache["optimum"] = point
    return fit


def criterion_of(model: LinearProblem, options: FitOptions) -> LinearCriterion:
    if options.sigma and not model.residual.is_plain:
        raise OptionError(
            "sigma= fixes the residual variance, so dispersion= and residual= cannot also estimate it. Leave one of "
            "them out; known variances that differ between rows go into weights=."
        )
    control = options.control
    exact = model.cheap_curvature if control.hessian == "auto" else control.hessian == "exact"
    return ScreeningCriterion(
        covariances=model.covariances,
        exact=exact,
        model=model,
        reml=options.reml,
        profiled=control.profile_sigma,
        known=options.sigma,
    )


def optimise(
    model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None
) -> tuple[LinearValue, Convergence]:
    criterion = with_kernels(criterion_of(model, options), model.relations)
    point, record = search(criterion, options, model.system.name, start)
    return cast(LinearValue, unpenalised(point)[0]), record
