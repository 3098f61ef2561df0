"""A fitted generalised linear mixed model, and how a design becomes one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option
from rmixed.formula.design import Design, Rows
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION, ParameterForInterval
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.generalized.estimate import SHAPE, estimate_at, family_parameters, inside_limits, side_directions
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.base import POWER, THRESHOLDS
from rmixed.mixed.generalized.families.tweedie import power_logit
from rmixed.mixed.generalized.findings import cautions as findings
from rmixed.mixed.generalized.fixed import inverse_root
from rmixed.mixed.generalized.laplace.criterion import COEFFICIENTS, GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.laplace.modes import State, Unknowns
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import (
    GeneralizedProblem,
    Matrices,
    check_response,
    family_for,
    prepare,
    problem_for_response,
)
from rmixed.mixed.generalized.scales import predicted, scales_of
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE
from rmixed.mixed.search.driver import search

_PREFIXES = {DISPERSION: "disp_", ZERO_INFLATION: "zi_"}
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class GeneralizedFit(Fit):
    """The coefficients `separated` have no finite estimate."""

    options: GeneralizedOptions
    separated: tuple[str, ...] = ()

    def family_at(self, rows: Rows) -> Family:
        """The distribution of these rows' responses, at the estimate."""
        count = self.schema.n_thresholds
        return family_for(self.options, rows, count).with_parameters(family_parameters(self.estimate, count))

    @property
    def family(self) -> Family:
        return self.cached("family", lambda: self.family_at(self.design.rows))

    @property
    def model(self) -> GeneralizedProblem:
        model = self.cached("model", lambda: _problem(self.design, replace(self.options, solver=self.solver), None))
        return model.with_probes(self.estimate.convergence.probes)

    @property
    def whitened(self) -> list[Array]:
        """The estimated factors in the model's own order and coordinates."""
        return self.model.matrices.covariances.whiten(self.relative_factors)

    def point(self, nodes: int | None = None) -> GeneralizedValue:
        """The modes are sought from those of the estimate, since a loss that is not convex can have others."""
        model, rows, own = self.model, self.design.rows, self.family
        family = model.family.with_sides({block: own.side(block) for block in own.parameters})
        nodes = self.options.nAGQ if nodes is None else nodes
        criterion = GeneralizedCriterion(
            covariances=model.matrices.covariances, model=model, nodes=nodes, widest=math.inf
        )
        coefficients = model.fixed.coordinates(super().linear_predictor(rows, ()) - model.offset)
        none = np.zeros(model.matrices.random.layout.total)
        criterion.memory.near = State(model, family, Unknowns(coefficients, none, none), super().linear_predictor(rows))
        if (point := criterion.evaluate(criterion.space(self.whitened, coefficients, family))).value == math.inf:
            raise DataError("the random effects have no conditional modes at this estimate. See diagnose().")
        return point

    def linear_predictor(self, rows: Rows, terms: Sequence[int] | None = None) -> Array:  # type: ignore[override]
        """In an ordinal model, Xβ counts from the mean of the thresholds, and η does not."""
        predictor, count = super().linear_predictor(rows, terms), self.schema.n_thresholds
        return predictor + self.estimate.beta[:count].mean() if count else predictor

    def _slopes(self, block: str, weights: Array) -> Array:
        """Rows of weights on one block's parameters, as rows over all the extra blocks."""
        sizes = {COEFFICIENTS: self.model.fixed.count} if self.options.nAGQ else {}
        sizes |= {name: len(values) for name, values in self.model.family.parameters.items()}
        return np.hstack([weights if name == block else np.zeros((len(weights), n)) for name, n in sizes.items()])

    def other_parameters(self) -> dict[str, ParameterForInterval]:
        found: dict[str, tuple[Any, ...]] = {}
        power = self.options.distribution.sigma_power
        for name, block in self.estimate.blocks.items():
            if name in _PREFIXES:
                slopes = self._slopes(name, self.model.whitenings[name].transform)
                found |= {
                    _PREFIXES[name] + block.names[j]: (block.values[j], slopes[j], False) for j in block.estimated
                }
                continue
            (slope,), (value,) = self._slopes(POWER if name == POWER else DISPERSION, np.ones((1, 1))), block.values
            if name == POWER:
                found["power_logit"] = power_logit(value), slope, False
            else:
                found |= (
                    {"sigma": (value**power, power * slope, True)} if power else {block.names[0]: (value, slope, True)}
                )
        return {name: ParameterForInterval(*other) for name, other in found.items()}

    def threshold_slopes(self) -> Array:
        if not self.options.nAGQ:
            raise OptionError("a threshold has no profile under nAGQ=0. Use method='wald', or refit with nAGQ=1.")
        own = self._slopes(THRESHOLDS, self.model.whitenings[THRESHOLDS].transform)
        return own - self._slopes(COEFFICIENTS, self.model.fixed.to_beta[:1])

    @property
    def family_name(self) -> str:
        return self.options.distribution.name

    @property
    def link_name(self) -> str:
        return self.options.link_function.name

    @property
    def method(self) -> str:
        nodes = self.options.nAGQ
        if not self.schema.terms:
            return "maximum likelihood"
        if nodes > 1:
            return f"maximum likelihood (adaptive Gauss-Hermite quadrature, nAGQ = {nodes})"
        return f"maximum likelihood (Laplace approximation{'' if nodes else ', nAGQ = 0'})"

    @property
    def has_scale(self) -> bool:
        return self.options.distribution.sigma_power is not None

    @property
    def effect_scale(self) -> float:
        return 1.0

    @property
    def n_other_parameters(self) -> int:
        return self.estimate.n_block_parameters

    @property
    def is_discrete(self) -> bool:
        return self.options.distribution.is_discrete

    @property
    def dispersion_name(self) -> str:
        return self.options.distribution.sides[DISPERSION].name

    @property
    def family_parameters(self) -> dict[str, float]:
        blocks = [block for name, block in self.estimate.blocks.items() if name in (SHAPE, POWER)]
        return {block.names[0]: float(block.values[0]) for block in blocks}

    @property
    def cautions(self) -> list[str]:
        return self.cached("cautions", lambda: findings.cautions(self))

    @property
    def remarks(self) -> list[str]:
        return findings.remarks(self)

    def mean(self, linear_predictor: Array) -> Array:
        return self.options.distribution.inverse_link(self.options.link_function, linear_predictor)

    def mean_slope(self, linear_predictor: Array) -> Array:
        slope = 1.0 if self.schema.n_thresholds else self.options.link_function.jet(linear_predictor).first
        return np.where(np.isnan(self.mean(linear_predictor)), np.nan, slope)

    def expected(self, rows: Rows, linear_predictor: Array) -> Array:
        return self.family_at(rows).expectation(self.mean(linear_predictor))

    @property
    def scales(self) -> dict[str, bool]:
        return scales_of(self.options.distribution, self.schema)

    def predicted(self, scale: str, rows: Rows, linear_predictor: Array) -> Array:
        return predicted(self.family_at(rows), scale, linear_predictor)

    def side_changes(self) -> Iterator[tuple[Fit, float]]:
        point = self.point()
        for direction in side_directions(point):
            share = _NUDGE / float(np.linalg.norm(direction))
            moved = point.criterion.evaluate(point.space.retract(share * direction))
            estimate = estimate_at(moved, point.kept_hessian_matrix, self.estimate.convergence, self.schema)
            yield replace(self, estimate=estimate), share

    def residual_variance(self) -> float:
        variance = replace(self.family, weights=np.ones(self.estimate.nobs), known={}).latent_variance(
            self._typical_mean
        )
        if not math.isfinite(variance):
            inflated = " with zero_inflation" * (ZERO_INFLATION in self.estimate.blocks)
            raise OptionError(
                "r2, icc and other shares of the variance need the response's variance on the scale of the link, and "
                f"family={self.family_name!r}{inflated} has none under link={self.link_name!r}. See varcorr() instead."
            )
        return variance

    def _typical_mean(self) -> float:
        """The mean at zero random effects of the model with an intercept alone, at the rows' mean offset."""
        design, rows = self.design, self.design.rows
        schema = replace(design.schema, fixed_names=("(Intercept)",), fixed_terms=())
        null = replace(design, schema=schema, held_rows=replace(rows, X=np.ones((len(rows.index), 1))))
        intercept = self.with_design(null, replace(self.options, verbose=False), self.relative_factors).estimate.beta
        return float(self.mean(intercept + (0.0 if rows.offset is None else rows.offset.mean()))[0])

    @property
    def precisions(self) -> Array:
        """Each row's information on its η: as expected, or outside the exponential family as observed."""
        predictor, family = self.linear_predictor(self.design.rows), self.family
        if not family.is_exponential:
            return np.maximum(family.expand(predictor).second, 0.0)
        return (
            family.copies * self.mean_slope(predictor) ** 2 / np.maximum(family.variance(self.mean(predictor)), 1e-300)
        )

    def draw(self, linear_predictor: Array, rng: np.random.Generator) -> Array:
        return self.family.draw(linear_predictor, rng)

    @property
    def copies(self) -> Array:
        return self.family.copies

    @property
    def draws_pool_copies(self) -> bool:
        return self.family.draws_pool_copies

    def row_losses(self, linear_predictor: Array) -> Array:
        return self.family.expand(linear_predictor).loss

    @property
    def default_residuals(self) -> str:
        return "deviance" if self.family.is_exponential else "pearson"

    def residuals(self, kind: str | None) -> Array:
        family, predictor = self.family, self.linear_predictor(self.design.rows)
        kind = kind or self.default_residuals
        check_option("type", kind, ("deviance", "pearson", "response", "working"))
        raw = family.y - family.expectation(mean := self.mean(predictor))
        if kind == "response":
            return raw
        if kind == "pearson":
            scale = np.sqrt(family.variance(mean) / family.copies) / self.estimate.sigma
        elif not family.is_exponential:
            inflated = " with zero_inflation" * (ZERO_INFLATION in self.estimate.blocks)
            raise OptionError(
                f"type={kind!r} is not defined for family={self.family_name!r}{inflated}. "
                "Use type='quantile', 'pearson' or 'response'."
            )
        elif kind == "deviance":
            return np.copysign(self.estimate.sigma * np.sqrt(2 * np.maximum(family.expand(predictor).loss, 0.0)), raw)
        else:
            scale = self.mean_slope(predictor)
        return np.divide(raw, scale, out=np.zeros(len(raw)), where=scale != 0)

    def conditional_covariances(self) -> dict[str, Array]:
        point = self.point()
        return point.covariances.variances(point.curvature.factored.refined().covariance().diagonal)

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
        is_hurdle = ZERO_INFLATION in design.rows.predictors and not options.distribution.has_zeros
        return _fitted(design, options, None if is_hurdle else self.model.matrices, start or self.relative_factors)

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
        return options


def fit_generalized(
    design: Design, options: GeneralizedOptions, start: Sequence[Array] | None = None
) -> GeneralizedFit:
    """Fit a design, from factors Λ in the user's columns if there are any."""
    with serial_blas(500.0 * design.rows.X.shape[0]):
        return _fitted(design, options, None, start)


def _problem(design: Design, options: GeneralizedOptions, matrices: Matrices | None) -> GeneralizedProblem:
    family = family_for(options, design.rows, design.schema.n_thresholds)
    return problem_for_response(matrices or prepare(design, family, options.solver), family)


def _fitted(
    design: Design, options: GeneralizedOptions, matrices: Matrices | None, start: Sequence[Array] | None
) -> GeneralizedFit:
    schema = design.schema
    options.check_design(design)
    check_response(family_for(options, design.rows, schema.n_thresholds), str(schema.response))
    model = _problem(design, options, matrices)
    end, record = _optimum(model, options, None if start is None else model.matrices.covariances.whiten(start))
    point = cast(GeneralizedValue, unpenalised(end)[0])
    estimate = estimate_at(point, end.kept_hessian_matrix, record, schema)
    fit = GeneralizedFit(design, options, estimate, _separated(model, [schema.fixed_names[j] for j in estimate.kept]))
    fit.cache.update(model=model, roughness=findings.roughness(point))
    return fit if schema.terms else _with_errors_of_glm(fit)


def _with_errors_of_glm(fit: GeneralizedFit) -> GeneralizedFit:
    """R's glm takes the expected information, and estimates any scale from the Pearson residuals."""
    model, estimate = fit.model, fit.estimate
    if not fit.family.is_exponential or set(estimate.blocks) - {SHAPE}:
        return fit
    root, scale = estimate.beta_root.copy(), 1.0
    if fit.has_scale:
        scale = float(np.linalg.norm(fit.residuals("pearson"))) / math.sqrt(estimate.nobs - len(estimate.beta))
    own = model.fixed.to_beta @ inverse_root(model.fixed.gram(fit.precisions))
    root[:, : model.fixed.count] = scale / estimate.sigma * own
    return replace(fit, estimate=replace(estimate, beta_root=root))


def _optimum(
    model: GeneralizedProblem, options: GeneralizedOptions, start: Sequence[Array] | None
) -> tuple[CriterionValue, Convergence]:
    """From whitened factors, if there are any. A parameter ends at its limit only if the criterion is higher inside."""
    # The exact Hessian costs as much as one quick iteration for each parameter.
    patience = {"exact": 0, "auto": 5 + model.fixed.count, "average": math.inf}[options.control.hessian]
    settings: dict[str, Any] = {"covariances": model.matrices.covariances, "exact": not patience, "nodes": options.nAGQ}
    criterion = GeneralizedCriterion(model=model, patience=patience, **settings)
    end, record = search(criterion, options, model.matrices.system.name, start)
    point = cast(GeneralizedValue, unpenalised(end)[0])
    for family in inside_limits(point, end.kept_hessian_matrix) if record.converged else ():
        inside = criterion.evaluate(criterion.space(point.factors, point.state.at.coefficients, family))
        if inside.value < point.value - CERTIFIED_DECREASE:
            criterion = GeneralizedCriterion(model=replace(model, family=family), patience=patience, **settings)
            return search(criterion, options, record.solver, point.factors)
    return end, record


def _separated(model: GeneralizedProblem, names: Sequence[str]) -> tuple[str, ...]:
    """Those of the coefficients that have no finite estimate. Thresholds share the fate of the intercept."""
    if model.separation is None:
        return ()
    lost = np.asarray(model.separation.shares(model.matrices.fixed).any(axis=1))
    return tuple(np.array(names)[np.pad(lost, (len(names) - len(lost), 0), "edge")].tolist())
