"""The least deviance at a given value of one parameter, for each kind of parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.inference.designs import column_of, with_columns, with_offset
from rmixed.inference.intervals.constrained import Held, HeldValue
from rmixed.inference.intervals.measures import Measure, measure_of
from rmixed.inference.intervals.tracing import NEAR, Node, Solver
from rmixed.inference.intervals.vanishing import best_residual, least_sigma
from rmixed.inference.limits import carried_away, is_on_plateau
from rmixed.inference.parameters import separated
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.core.parameters import Parameter
from rmixed.mixed.core.uncertainty import parameter_root
from rmixed.mixed.search.certificate import trust_radius
from rmixed.mixed.search.driver import search

# How many times more curved than the profile the penalty is, and the tilt that holds a whitened variance at zero.
_STIFFNESS = 200.0
_PIN = 1e9
# Deviances closer than this are the same.
_SAME = 1e-4
# A correlation this near the end of its range is there.
_EDGE = 1e-7
_SEARCH = FitOptions(reml=False, control=Control(starts=1, max_iterations=100))
# Where σ is as good as zero, further steps only lead on into rounding.
_SEARCH_WITHOUT_RESIDUAL = FitOptions(reml=False, control=Control(starts=1, max_iterations=8))


class BetterOptimum(Exception):
    """A profile went below the fit's own deviance, at these factors in the user's columns."""

    def __init__(self, factors: Sequence[Array]) -> None:
        self.factors = factors


class Profiler:
    """The profiles of a maximum-likelihood fit. Each method gives a solver and a guess at d value / dζ."""

    def __init__(self, fit: Fit, is_final: bool = False) -> None:
        """If the fit `is_final`, a lower deviance counts as its own, and the largest such fall is kept as `deficit`."""
        self.fit, self._is_final, self.deficit = fit, is_final, 0.0
        self.least_sigma = least_sigma(fit)
        self._without: dict[tuple[int, int], float] = {}

    @cached_property
    def _point(self) -> CriterionValue:
        return self.fit.free_point()

    @cached_property
    def _root(self) -> Array:
        """Of the estimate's covariance, cut short in flat directions, since it only sets the first step."""
        curvatures, axes = np.linalg.eigh(self._point.kept_hessian_matrix)
        return axes * np.sqrt(2 / np.maximum(curvatures, 2 / trust_radius(self._point) ** 2))

    @cached_property
    def _lost(self) -> set[str]:
        """The coefficients that have no finite estimate."""
        return {*separated(self.fit), *carried_away(self.fit)}

    def has_run_off(self, parameter: Parameter) -> bool:
        """Whether the estimate is somewhere on the way to an infinite limit, which then belongs to any interval."""
        if parameter.kind != "other" or not self.fit.estimate.boundaries or math.isfinite(parameter.upper):
            return parameter.name in self._lost
        gradient = measure_of(self.fit, self._point, parameter).gradient(self._point)
        return is_on_plateau(gradient, parameter_root(self._point))

    def solver(self, parameter: Parameter) -> tuple[Solver, float]:
        """For a positive parameter of the residual, both are of its logarithm."""
        column = self.fit.column_of(parameter.place) if parameter.kind == "beta" else None
        if column and not self._is_held(parameter):
            return self._coefficient(parameter.place, *column)
        measure = measure_of(self.fit, self._point, parameter)
        error = float(np.linalg.norm(measure.gradient(self._point) @ self._root))
        if parameter.kind == "sd":
            return self._deviation(parameter, measure, error)
        if math.isinf(parameter.upper):
            return lambda target, zeta, width, start: self._near(measure, target, zeta, width, start), error
        return self._correlation(parameter, measure), min(max(error, 1e-3), 0.3)

    def _is_held(self, coefficient: Parameter) -> bool:
        """A new fit starts far from a parameter that is at its limit, and may not find its way back there."""
        at_limit = bool(self.fit.estimate.boundaries) and coefficient.name not in self._lost
        return at_limit and self.fit.coefficient_slopes() is not None

    def ceiling(self, parameter: Parameter) -> float:
        """A bound on ζ for a correlation: as one of its variances vanishes, every value fits equally well."""
        if parameter.kind != "cor":
            return math.inf
        for column in parameter.columns:
            if (parameter.place, column) not in self._without:
                deviation = parameter._replace(kind="sd", columns=(column,))
                measure = measure_of(self.fit, self._point, deviation)
                far = measure.at(self._point)[0] > 8 * np.linalg.norm(measure.gradient(self._point) @ self._root)
                node = None if far else self._pinned(deviation, Node(0.0, 0.0))
                self._without[parameter.place, column] = math.inf if node is None else node.zeta
        return min(self._without[parameter.place, column] for column in parameter.columns)

    def _coefficient(self, place: int, predictor: str, position: int) -> tuple[Solver, float]:
        """The coefficient's column moves into the offset."""
        fit, kept = self.fit, self.fit.estimate.kept
        design = with_columns(fit.design, {predictor: np.setdiff1d(fit.predictors[predictor].kept, position)})
        column = column_of(fit.design.rows, predictor, position)
        options = replace(fit.options, control=replace(fit.options.control, starts=1))

        def solve(target: float, zeta: float, width: float, start: Node) -> Node | None:
            try:
                if start.state is None or predictor != fit.schema.main:
                    factors = (start.state or fit).relative_factors
                    found = fit.with_design(with_offset(design, predictor, target * column), options, factors)
                else:
                    found = start.state.shifted((target - start.value) * column)
            except DataError:
                return None
            if not found.estimate.convergence.converged or len(found.estimate.kept) < len(kept) - 1:
                return None
            return Node(target, self._zeta(found.estimate.criterion, found.relative_factors), found)

        if fit.names[place] in self._lost:
            return solve, (abs(fit.estimate.beta[place]) + 1 / np.abs(column).max()) / 4
        return solve, float(np.linalg.norm(fit.estimate.beta_root[place]))

    def _deviation(self, parameter: Parameter, measure: Measure, error: float) -> tuple[Solver, float]:
        """The variance is held, since unlike its root it is smooth at zero."""
        variance, (scale, _), _ = measure.at(self._point)
        unit = math.sqrt(scale * np.trace(measure.forms[0]))

        def solve(target: float, zeta: float, width: float, start: Node) -> Node | None:
            if target == 0:
                return self._pinned(parameter, start)
            ratio = target / start.value if start.value > 1e-6 * unit else None
            state = self._rescaled(parameter, start, ratio, target / unit)
            signed = math.copysign(zeta, target - start.value)
            node = self._minimum(measure, target**2, signed, 2 * target * width, state)
            return node and node._replace(value=math.sqrt(node.value))

        width = math.sqrt(variance + error) - math.sqrt(variance)
        return solve, width if variance > 1e-4 * unit**2 else max(width, 0.1 * unit)

    def _correlation(self, parameter: Parameter, measure: Measure) -> Solver:
        ceiling = self.ceiling(parameter)

        def solve(target: float, zeta: float, width: float, start: Node) -> Node | None:
            at_end = target in (parameter.lower, parameter.upper)
            aim = target + at_end * math.copysign(0.05 * width, target - start.value)
            node = self._near(measure, aim, zeta, width, start, ceiling)
            if node is None or node.zeta >= ceiling - NEAR:
                return Node(target, ceiling, start.state) if node or ceiling <= zeta else None
            return node._replace(value=target) if at_end and abs(node.value - target) < _EDGE else node

        return solve

    def _pinned(self, parameter: Parameter, start: Node) -> Node | None:
        measure = measure_of(self.fit, self._point, parameter, relative=True)
        state = self._rescaled(parameter, start, 0.0, 0.0)
        node = self._search(measure, 0.0, _PIN / np.trace(measure.forms[0]), 0.0, state)
        return node and node._replace(value=0.0)

    def _rescaled(self, parameter: Parameter, start: Node, ratio: float | None, whitened: float) -> Any:
        """The start with one standard deviation times `ratio`, or if that is None, raised from zero to `whitened`."""
        factors, rest = start.state or (self._point.factors, self._point.extra_blocks)
        term = self._point.covariances.order.index(parameter.place)
        axes = np.linalg.qr(self._point.covariances.whiteners[term][list(parameter.columns)].T)[0]
        if ratio is None:
            factor = np.linalg.qr(np.hstack([factors[term], whitened * axes]).T)[1].T
        else:
            factor = factors[term] + (ratio - 1) * axes @ (axes.T @ factors[term])
        return [*factors[:term], factor, *factors[term + 1 :]], rest

    def _near(
        self, measure: Measure, target: float, zeta: float, width: float, start: Node, ceiling: float = math.inf
    ) -> Node | None:
        state = start.state or (self._point.factors, self._point.extra_blocks)
        return self._minimum(measure, target, math.copysign(zeta, target - start.value), width, state, ceiling)

    def _minimum(
        self, measure: Measure, target: float, zeta: float, width: float, state: Any, ceiling: float = math.inf
    ) -> Node | None:
        """The tilt cancels the slope 2ζ / width that the profile is expected to have at the target."""
        return self._search(measure, target, -2 * zeta / width, _STIFFNESS / width**2, state, ceiling)

    def _search(
        self, measure: Measure, target: float, tilt: float, stiffness: float, state: Any, ceiling: float = math.inf
    ) -> Node | None:
        free, (factors, rest) = self._point.criterion, state
        penalty: dict[str, Any] = {"target": target, "tilt": tilt, "stiffness": stiffness}
        held = Held(
            covariances=free.covariances, exact=free.cheap_curvature, free=free, measure=measure, rest=rest, **penalty
        )
        vanishes = False
        if self.least_sigma and len(rest) == 1:
            (factors, rest), vanishes = best_residual(held, state, self.least_sigma)
            held = replace(held, rest=rest)
        try:
            found, record = search(held, _SEARCH_WITHOUT_RESIDUAL if vanishes else _SEARCH, "", factors)
        except DataError:
            return None
        point = cast(HeldValue, found)
        in_columns = [w @ factor for w, factor in zip(free.covariances.whiteners, point.factors, strict=True)]
        zeta = self._zeta(point.free.value, free.covariances.in_schema_order(in_columns))
        settled = record.certificate.remaining_decrease < (100 if vanishes else 1) * _SAME or zeta >= ceiling - NEAR
        return Node(float(point.reached), zeta, (point.factors, point.extra_blocks)) if settled else None

    def _zeta(self, deviance: float, factors: Sequence[Array]) -> float:
        rise = deviance - self.fit.estimate.criterion
        if rise < -10 * _SAME and not self._is_final:
            raise BetterOptimum(factors)
        self.deficit = max(self.deficit, -rise)
        return math.sqrt(max(rise, 0.0))
