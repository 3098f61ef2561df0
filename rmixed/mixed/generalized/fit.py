"""A fitted generalised linear mixed model, and how a design becomes one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Design, Rows, Schema
from rmixed.linalg.threads import serial_blas
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.joint_errors import JointErrors
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.related import relation_blocks, relations_at, with_kernels
from rmixed.mixed.generalized.estimate import (
    SHAPE,
    estimate_at,
    inside_limits,
)
from rmixed.mixed.generalized.family_fit import FamilyFit, problem_of
from rmixed.mixed.generalized.findings import cautions as findings
from rmixed.mixed.generalized.fixed import inverse_root
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.laplace.modes import State
from rmixed.mixed.generalized.matrices import Matrices
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.prediction_errors import PredictorErrors
from rmixed.mixed.generalized.problem import (
    GeneralizedProblem,
    check_response,
    family_for,
)
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE
from rmixed.mixed.search.driver import search


@dataclass(frozen=True, eq=False)
class GeneralizedFit(FamilyFit):
    """With what the user is told of it, and all that fits it again."""

    @property
    def cautions(self) -> list[str]:
        return self.cached("cautions", lambda: findings.cautions(self))

    @property
    def remarks(self) -> list[str]:
        return findings.remarks(self)

    def misfit(self) -> tuple[float, float]:
        if self.has_scale:
            return super().misfit()
        if not self.is_discrete or self.schema.categories:
            raise OptionError(f"overdispersion is a test for counts. For a {self.family_name} model, use check().")
        if self.pearson_sums() is None and not self.family.can_be_overdispersed:
            raise OptionError("overdispersion cannot be seen in this model: each response is 0 or 1.")
        test = findings.overdispersion(self)
        return (math.nan, 0.0) if test is None else (test.chisq, test.df)

    def joint_errors(self, rows: Rows, observed: bool) -> JointErrors | None:
        fed = {name for term in self.schema.terms for name in term.feeds}
        return PredictorErrors(self, rows, observed) if fed - {self.schema.main} else None

    def residual_variance(self) -> float:
        return self.latent_variance(self._typical_mean)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        variance = replace(self.family, weights=np.ones(len(self.family.y)), known={}).latent_variance(typical_mean)
        if not math.isfinite(variance):
            raise OptionError(
                "r2, icc and other shares of the variance need the response's variance on the scale of the link, and "
                f"family={self.family_name!r}{self.family.qualifier} has none under link={self.link_name!r}. "
                "See varcorr() instead."
            )
        return variance

    def _typical_mean(self) -> float:
        """The mean at zero random effects of the model with an intercept alone, at the rows' mean offset."""
        design, rows = self.design, self.design.rows
        kept = [t for t in range(len(rows.random)) if t not in self.smooth_terms(design.schema.main)]
        terms, random = tuple(design.schema.terms[t] for t in kept), [rows.random[t] for t in kept]
        schema = replace(design.schema, fixed_names=("(Intercept)",), fixed_terms=(), terms=terms)
        rows = replace(rows, X=np.ones((len(rows.index), 1)), random=RandomDesign(random, len(rows.index)))
        null, start = replace(design, schema=schema, held_rows=rows), [self.relative_factors[t] for t in kept]
        intercept = self.with_design(null, replace(self.options, verbose=False), start).estimate.beta
        return float(self.mean(intercept + (0.0 if rows.offset is None else rows.offset.mean()))[0])

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> GeneralizedFit:
        options, design, own = self._checked(options), self.design, self.options
        if response is not None:
            design = design.with_response(response)
        same = (options.distribution, options.link_function, options.solver) == (
            own.distribution,
            own.link_function,
            own.solver,
        )
        if not same:
            return self.with_design(design, options, start)
        # Which columns are kept depends on the response only where that makes some rows uninformative.
        families = self.family_at(self.design.rows, ()), family_for(options, design.schema, design.rows)
        is_alike = all(family.informative(name).all() for family in families for name in family.locations)
        return _fitted(design, options, self.model.matrices if is_alike else None, start or self.relative_factors)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> GeneralizedFit:
        options = self._checked(options)
        return fit_generalized(design, options, start if options.link_function.name == self.link_name else None)

    def _checked(self, options: FitOptions | None) -> GeneralizedOptions:
        options = cast(GeneralizedOptions, options or self.options)
        if options.distribution.response != self.options.distribution.response:
            raise OptionError(
                f"the families {self.family_name!r} and {options.family!r} read the response differently, "
                "so call glmer anew."
            )
        if not self.options.is_linear and self.has_rows:
            options.refuse_linear(self.design)
        return options


def fit_generalized(
    design: Design, options: GeneralizedOptions, start: Sequence[Array] | None = None
) -> GeneralizedFit:
    """Fit a design, from factors Λ in the user's columns if there are any."""
    with serial_blas(500.0 * design.rows.X.shape[0]):
        return _fitted(design, options, None, start)


def _fitted(
    design: Design, options: GeneralizedOptions, matrices: Matrices | None, start: Sequence[Array] | None
) -> GeneralizedFit:
    schema = design.schema
    options.check_design(design)
    check_response(family_for(options, schema, design.rows), str(schema.response))
    model = problem_of(design, options, matrices)
    factors = None if start is None else model.matrices.covariances.whiten(start)
    point, estimate = estimated(model, options, factors, schema)
    fit = GeneralizedFit(design, options, estimate)
    fit = (
        fit
        if model.separation is None
        else replace(fit, separated=separated_names(model.separation.shares(model.matrices.fixed), fit))
    )
    fit.cache.update(model=model.with_relations(relations_at(point)), roughness=findings.roughness(point))
    return fit if schema.terms else _with_errors_of_glm(fit)


def estimated(
    model: GeneralizedProblem,
    options: GeneralizedOptions,
    start: Sequence[Array] | None,
    schema: Schema,
    near: State | None = None,
) -> tuple[GeneralizedValue, Estimate]:
    """The optimum, from whitened factors and modes `near` it if there are any, and the user's numbers there."""
    end, record = _optimum(model, options, start, near)
    point = cast(GeneralizedValue, unpenalised(end)[0])
    estimate = estimate_at(point, end.kept_hessian_matrix, record, schema)
    blocks, boundaries = {**estimate.blocks, **relation_blocks(point)}, (*estimate.boundaries, *point.boundaries)
    return point, replace(estimate, blocks=blocks, boundaries=boundaries)


def _with_errors_of_glm(fit: GeneralizedFit) -> GeneralizedFit:
    """R's glm takes the expected information, and estimates any scale from the Pearson residuals."""
    model, estimate = fit.model, fit.estimate
    if not fit.family.is_exponential or set(estimate.blocks) - {SHAPE}:
        return fit
    root, scale = estimate.beta_root.copy(), estimate.sigma
    if fit.has_scale:
        scale = float(np.linalg.norm(fit.residuals("pearson"))) / math.sqrt(estimate.nobs - len(estimate.beta))
    own = model.fixed.to_beta @ inverse_root(model.fixed.gram(fit.precisions))
    root[:, : model.fixed.count] = scale / estimate.sigma * own
    return replace(fit, estimate=replace(estimate, beta_root=root))


def patience_of(options: GeneralizedOptions, model: GeneralizedProblem) -> float:
    """The exact Hessian costs as much as one quick iteration for each parameter."""
    return {"exact": 0, "auto": 5 + model.fixed.count, "average": math.inf}[options.control.hessian]


def _optimum(
    model: GeneralizedProblem, options: GeneralizedOptions, start: Sequence[Array] | None, near: State | None
) -> tuple[CriterionValue, Convergence]:
    """From whitened factors, if there are any. A parameter ends at its limit only if the criterion is higher inside."""
    patience = patience_of(options, model)
    settings: dict[str, Any] = {"covariances": model.matrices.covariances, "exact": not patience, "nodes": options.nAGQ}
    criterion = GeneralizedCriterion(model=model, patience=patience, **settings)
    criterion.memory.near = near
    end, record = search(with_kernels(criterion, model.relations), options, model.matrices.system.name, start)
    point = cast(GeneralizedValue, unpenalised(end)[0])
    model, criterion = model.with_relations(relations_at(point)), criterion.with_relations(relations_at(point))
    for family in inside_limits(point, end.kept_hessian_matrix) if record.converged else ():
        inside = criterion.evaluate(criterion.space(point.factors, point.state.at.coefficients, family))
        if inside.value < point.value - CERTIFIED_DECREASE:
            criterion = GeneralizedCriterion(model=replace(model, family=family), patience=patience, **settings)
            return search(with_kernels(criterion, model.relations), options, record.solver, point.factors)
    return end, record


def separated_names(shares: Array, fit: GeneralizedFit) -> tuple[str, ...]:
    """Those of the coefficients that have no finite estimate. Thresholds share the fate of their column."""
    listed = shares if fit.schema.thresholds is None else fit.schema.thresholds.from_fitted(shares, 0.0)
    return tuple(name for name, row in zip(fit.names, listed, strict=True) if row.any())
