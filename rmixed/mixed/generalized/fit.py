"""A fitted generalised linear mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design import Design
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.generalized import findings
from rmixed.mixed.generalized.criterion import SHAPE, GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.fitting import check_nodes, optimise
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import (
    GeneralizedProblem,
    Matrices,
    check_response,
    family_for,
    prepare,
    problem_for_response,
)


@dataclass(frozen=True, eq=False)
class GeneralizedFit(Fit):
    """The coefficients `separated` have no finite estimate."""

    options: GeneralizedOptions
    separated: tuple[str, ...] = ()

    @property
    def shape(self) -> float:
        """The family's, and 1 if it has none."""
        return float(self.estimate.blocks[SHAPE].values[0]) if SHAPE in self.estimate.blocks else 1.0

    @cached_property
    def family(self) -> Family:
        """The responses' distribution, at the estimated shape."""
        return family_for(self.options.distribution, self.design.rows).with_shape(self.shape)

    @property
    def _rowless_family(self) -> Family:
        return self.options.distribution(np.zeros(0), np.zeros(0), None, self.shape)

    @property
    def model(self) -> GeneralizedProblem:
        return self.cached("model", self._prepared)

    def _prepared(self) -> GeneralizedProblem:
        return problem_for_response(prepare(self.design, self.family, self.options.solver), self.family)

    @property
    def whitened(self) -> list[Array]:
        """The estimated factors in the model's own order and coordinates."""
        return self.model.matrices.covariances.whiten(self.relative_factors)

    def criterion(self, profiled: bool = True) -> GeneralizedCriterion:
        """With exact derivatives, and without any prior. It has no scale to profile."""
        model = replace(self.model, family=self.family)
        return GeneralizedCriterion(covariances=model.matrices.covariances, model=model, nodes=self.options.nAGQ)

    def point(self) -> GeneralizedValue:
        criterion, model = self.criterion(), self.model
        coefficients = model.fixed.coordinates(self.linear_predictor(self.design.rows, ()) - model.offset)
        # Under the inverse link, the coefficients alone may give some row no mean: the modes must be found first.
        criterion.start(self.whitened)
        return criterion.evaluate(criterion.space(self.whitened, coefficients, self.shape))

    def other_parameters(self) -> dict[str, tuple[float, Array, bool]]:
        name, sigma = self.options.distribution.shape_name, self._rowless_family.sigma
        if name is None:
            return {}
        weights = np.zeros(1 + (self.model.fixed.count if self.options.nAGQ else 0))
        weights[-1] = 1.0
        return {name: (self.shape, weights, True)} if sigma is None else {"sigma": (sigma, -0.5 * weights, True)}

    @property
    def family_name(self) -> str:
        return self.options.distribution.name

    @property
    def link_name(self) -> str:
        return self.options.distribution.link

    @property
    def method(self) -> str:
        nodes = self.options.nAGQ
        if nodes > 1:
            return f"maximum likelihood (adaptive Gauss-Hermite quadrature, nAGQ = {nodes})"
        return f"maximum likelihood (Laplace approximation{'' if nodes else ', nAGQ = 0'})"

    @property
    def has_scale(self) -> bool:
        return self._rowless_family.sigma is not None

    @property
    def effect_scale(self) -> float:
        return 1.0

    @property
    def n_other_parameters(self) -> int:
        return int(self.options.distribution.shape_name is not None)

    @property
    def cautions(self) -> list[str]:
        return findings.cautions(self)

    @property
    def remarks(self) -> list[str]:
        return findings.remarks(self)

    def mean(self, linear_predictor: Array) -> Array:
        return self.options.distribution.mean(linear_predictor)

    def mean_slope(self, linear_predictor: Array) -> Array:
        """dμ/dη."""
        return self.options.distribution.mean_slope(linear_predictor)

    def residual_variance(self) -> float:
        constant = self.family_name == "binomial" or (self.family_name, self.link_name) == ("gamma", "log")
        return self._rowless_family.latent_variance(np.nan if constant else self._typical_mean())

    def _typical_mean(self) -> float:
        """The mean at zero random effects of the model with an intercept alone, at the rows' mean offset."""
        design, rows = self.design, self.design.rows
        schema = replace(design.schema, fixed_names=("(Intercept)",), fixed_terms=())
        null = replace(design, schema=schema, rows=replace(rows, X=np.ones((len(rows.index), 1))))
        intercept = self.with_design(null, replace(self.options, verbose=False), self.relative_factors).estimate.beta
        return float(self.mean(intercept + (0.0 if rows.offset is None else rows.offset.mean()))[0])

    @property
    def precisions(self) -> Array:
        """Each row's expected information on its linear predictor: its working weight."""
        predictor, family = self.linear_predictor(self.design.rows), self.family
        variances = np.maximum(family.variance(predictor), 1e-300) * self.estimate.sigma**2
        return family.weights * family.mean_slope(predictor) ** 2 / variances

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

    def residuals(self, kind: str | None) -> Array:
        kind = kind or "deviance"
        check_option("type", kind, ("deviance", "pearson", "response", "working"))
        family, predictor = self.family, self.linear_predictor(self.design.rows)
        raw = family.y - family.mean(predictor)
        if kind == "deviance":
            deviances = 2 * np.maximum(family.expand(predictor).loss, 0.0)
            return np.copysign(self.estimate.sigma * np.sqrt(deviances), raw)
        if kind == "response":
            return raw
        scale = (
            family.mean_slope(predictor) if kind == "working" else (family.variance(predictor) / family.weights) ** 0.5
        )
        return np.divide(raw, scale, out=np.zeros(len(raw)), where=scale != 0)

    def conditional_covariances(self) -> dict[str, Array]:
        point = self.point()
        return point.covariances.variances(point.curvature.factored.covariance().diagonal)

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> GeneralizedFit:
        options, design = self._checked(options), self.design
        if response is not None:
            design = design.with_response(response)
        if options.distribution is not self.options.distribution or options.solver != self.options.solver:
            return self.with_design(design, options, start)
        return _fitted(design, options, self.model.matrices, self.relative_factors if start is None else start)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> GeneralizedFit:
        options = self._checked(options)
        return fit_generalized(design, options, start if options.distribution.link == self.link_name else None)

    def _checked(self, options: FitOptions | None) -> GeneralizedOptions:
        options = options or self.options
        assert isinstance(options, GeneralizedOptions)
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


def _fitted(
    design: Design, options: GeneralizedOptions, matrices: Matrices | None, start: Sequence[Array] | None
) -> GeneralizedFit:
    schema, family = design.schema, family_for(options.distribution, design.rows)
    if design.rows.D is not None:
        raise OptionError("dispersion= is for lmer. In glmer the family sets each row's variance.")
    check_nodes(schema, options.nAGQ)
    check_response(family, str(schema.response))
    matrices = matrices or prepare(design, family, options.solver)
    model = problem_for_response(matrices, family)
    estimate = optimise(model, options, None if start is None else matrices.covariances.whiten(start))
    fit = GeneralizedFit(design, options, estimate, tuple([schema.fixed_names[j] for j in model.lost_columns]))
    fit.cache["model"] = model
    return fit
