"""A fitted nonlinear mixed model, and how a design becomes one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option, listed
from rmixed.formula.design import Design, Rows
from rmixed.formula.language.syntax import Node
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.core.joint_errors import JointErrors
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.related import relations_at
from rmixed.mixed.generalized.family_fit import FamilyFit
from rmixed.mixed.generalized.fit import estimated
from rmixed.mixed.generalized.prediction_errors import PredictorErrors
from rmixed.mixed.generalized.problem import GeneralizedProblem, check_response, family_for
from rmixed.mixed.nonlinear.design import changed_design, own_start_names
from rmixed.mixed.nonlinear.expression import evaluate
from rmixed.mixed.nonlinear.family import Curved
from rmixed.mixed.nonlinear.options import NonlinearOptions
from rmixed.mixed.nonlinear.pooled import Pooled, read_start, started
from rmixed.mixed.nonlinear.refusals import check_start, inseparable, refusal_to_separate
from rmixed.mixed.nonlinear.search import Beginning, problem_around, warmed
from rmixed.mixed.search.policy import SAME_OPTIMUM


@dataclass(frozen=True, eq=False)
class NonlinearFit(FamilyFit):
    """Its linear predictor has a row for each of the curve's parameters, unless there is only one."""

    options: NonlinearOptions
    shares_terms = False

    @property
    def curve(self) -> NonlinearFit:
        return self

    @property
    def curved(self) -> Curved:
        return cast(Curved, self.family)

    @property
    def model(self) -> GeneralizedProblem:
        def build() -> GeneralizedProblem:
            family = _family(self.design, self.options)
            return problem_around(self.design, family, self._population, self.solver)

        return self.cached("model", build).with_probes(self.estimate.convergence.probes)

    @property
    def _population(self) -> Array:
        return np.atleast_2d(self.linear_predictor(self.design.rows, ()))

    @property
    def facts(self) -> list[tuple[str, str]]:
        """For the head of a summary."""
        described = [part for part in self.component().parts if part.predictor.terms or self._has_offset(part.name)]
        fixed = [f"{part.name} {self.schema.recipe.fixed_text(part.name)}" for part in described]
        error = f"{self.options.error}, with the standard deviation {self.options.distribution.law_text}"
        return [("Fixed", "; ".join(fixed))] * bool(fixed) + [("Error", error)] * (self.options.error != "constant")

    def _has_offset(self, name: Any) -> bool:
        return bool(self.schema.recipe.formulas[name].offsets)

    @property
    def description(self) -> str:
        fixed = dict(self.facts).get("Fixed")
        error = f", {self.options.error} error" * (self.options.error != "constant")
        return super().description + (f", {fixed}" if fixed else "") + error

    @property
    def cautions(self) -> list[str]:
        return self.cached("cautions", lambda: list(self._cautions()) if self.has_rows else [])

    def _cautions(self) -> Iterator[str]:
        model = self.model
        coefficients = model.fixed.coordinates(self._population.reshape(model.offset.shape) - model.offset)
        if lost := [self.names[j] for j in inseparable(model, self.curved, coefficients, 1e-9)]:
            yield (
                f"At the estimates the data cannot separate {listed(lost)}: very different values give all but the "
                "same curve. They may cover too little of it, so do not interpret those values. Try a simpler "
                "curve, or another start=."
            )

    @property
    def remarks(self) -> list[str]:
        shown = {name: value for name, value in self.family_parameters.items() if name in ("proportional", "power")}
        return [*self.cautions, *(f"In the error, {name} is {value:.4g}." for name, value in shown.items())]

    def mean(self, linear_predictor: Array) -> Array:
        """Of the fit's own rows."""
        return self._without_effects.mean(linear_predictor)

    def expected(self, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        return self.predicted("response", rows, linear_predictor)

    def predicted(self, scale: str, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        return family_for(self.options, self.schema, rows).predicted(scale, linear_predictor)

    def joint_errors(self, rows: Rows, observed: bool) -> JointErrors:
        return _CurveErrors(self, rows, observed)

    def quantity(self, node: Node, named: Mapping[str, Any]) -> Any:
        """The value of an expression in the language of curves."""
        with np.errstate(all="ignore"):
            return evaluate(node, named, {}, self.schema.recipe.functions)

    def residuals(self, kind: str | None) -> Array:
        check_option("type, for a nonlinear model,", kind, (None, "response", "pearson", "normalized"))
        errors, mean = self.curved.errors, self.mean(self.linear_predictor(self.design.rows))
        raw = errors.completed(mean) - mean
        if kind in (None, "response"):
            return raw
        return raw / np.sqrt(errors.variance(mean)) * (self.estimate.sigma if kind == "pearson" else 1.0)

    @property
    def default_residuals(self) -> str:
        return "response"

    def row_losses(self, linear_predictor: Array) -> None:
        return None

    @property
    def precisions(self) -> NoReturn:
        raise OptionError(
            "leverages and sandwich errors need a mean with one linear predictor, and a nonlinear model has a curve. "
            "Use influence(group=), or bootstrap()."
        )

    expected_precisions = precisions

    def residual_variance(self) -> NoReturn:
        raise OptionError(
            "r2, icc and other shares of the variance need random effects that add to the response, and those of a "
            "nonlinear model act through its curve. See varcorr() and shrinkage() instead."
        )

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> NonlinearFit:
        design = self.design if response is None else self.design.with_response(response)
        return self.with_design(design, options, start or self.relative_factors)

    def with_design(
        self, design: Design, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> NonlinearFit:
        """From this fit's curves, or in other rows from its mean curve."""
        chosen, predictors = cast(NonlinearOptions, options or self.options), self._population
        if not np.array_equal(design.rows.positions, self.design.rows.positions):
            predictors = np.repeat(predictors.mean(axis=1, keepdims=True), len(design.rows.index), axis=1)
        with serial_blas(500.0 * len(design.rows.index)):
            family = _family(design, chosen)
            check_start(design, family, predictors)
            return _best(design, chosen, self._beginnings(design, family, chosen, predictors, start))

    def _beginnings(
        self, design: Design, family: Curved, options: NonlinearOptions, predictors: Array, start: Any
    ) -> Iterator[Beginning]:
        """A side that is at its limit would stay there, so then all sides start anew."""
        model = problem_around(design, family, predictors, options.solver)
        if start is not None:
            alike = options.error == self.options.error and not (self.estimate.boundaries or self.further)
            sides = self._without_effects.row_sides() if alike else {}
            factors = model.matrices.covariances.whiten(start)
            yield Beginning(replace(model, family=model.family.with_sides(sides)), factors)
        yield warmed(model)

    def updated(self, formula: str | None, start: Any, changes: dict[str, Any], options: FitOptions) -> NonlinearFit:
        """As `MixedModel.update`. A parameter that the new curve keeps starts at its estimate."""
        given = read_start(start)
        design = changed_design(self.design, formula, given, changes)
        old, new = self.schema.recipe.curve, design.schema.recipe.curve
        if old.mean.text == new.mean.text or not own_start_names(new.mean, design.schema.recipe.functions):
            means = dict(zip(old.parameters, self._population.mean(axis=1).tolist(), strict=True))
            given = _with_kept(design, given, means)
        return fit_nonlinear(design, cast(NonlinearOptions, options), given)


def _with_kept(design: Design, given: Mapping[str, float], means: Mapping[str, float]) -> dict[str, float]:
    found = dict(given)
    for name, (_, offset) in design.rows.predictors.items():
        if name in means and not any(key == name or key.startswith(f"{name}.") for key in given):
            found[name] = means[name] - (0.0 if offset is None else float(offset.mean()))
    return found


class _CurveErrors(PredictorErrors):
    has_any_sign = True


def _family(design: Design, options: Any) -> Curved:
    options.check_design(design)
    family = cast(Curved, family_for(options, design.schema, design.rows))
    check_response(family, str(design.schema.response))
    return family


def fit_nonlinear(design: Design, options: NonlinearOptions, start: Mapping[str, float]) -> NonlinearFit:
    """From the user's values of some parameters or coefficients. The others are those of the self-start."""
    with serial_blas(500.0 * len(design.rows.index)), np.errstate(all="ignore"):
        family = _family(design, options)
        pooled = Pooled.of(design, family)
        check_start(design, family, given := started(design, pooled, start))
        centres = [*pooled.optima(given, further=bool(start)), given]
        return _best(design, options, _around(design, family, centres, options.solver))


def _around(design: Design, family: Curved, centres: Sequence[Array], solver: str) -> Iterator[Beginning]:
    """A pooled fit can run off to where the curve is flat, so one such centre is no reason to refuse."""
    refusal, is_separable = None, False
    for centre in centres:
        model = problem_around(design, family, centre, solver)
        if (found := refusal_to_separate(design, model, family)) is None:
            is_separable = True
            yield warmed(model)
        refusal = found or refusal
    if refusal is not None and not is_separable:
        raise refusal


def _best(design: Design, options: NonlinearOptions, beginnings: Iterable[Beginning]) -> NonlinearFit:
    """The first fit that is certified and whose parameters the data determine, or else the best of them all."""
    found: list[NonlinearFit] = []
    failure = None
    for model, factors, near in beginnings:
        try:
            point, estimate = estimated(model, options, factors, design.schema, near)
        except DataError as error:
            failure = error
            continue
        found.append(fit := NonlinearFit(design, options, estimate))
        fit.cache["model"] = model.with_relations(relations_at(point))
        if (estimate.convergence.converged and not fit.cautions) or not options.control.max_iterations:
            break
    if not found:
        raise DataError("the likelihood cannot be computed near the start. Give a start= nearer the data.") from failure
    return min(found, key=lambda fit: fit.estimate.criterion - 100 * SAME_OPTIMUM * fit.estimate.convergence.converged)
