"""A generalised model at its estimate: its predictors, its predictions and draws, and its criterion there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option
from rmixed.formula.design import MEAN, Design, Rows
from rmixed.formula.thresholds import THRESHOLDS
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION, ParameterForInterval
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, block_coefficients, own_parameter
from rmixed.mixed.core.parts import Linearised
from rmixed.mixed.core.related import evaluate_with_kernels
from rmixed.mixed.generalized.estimate import (
    at_estimate,
    block_name,
    estimate_at,
    root_given_sides,
    side_directions,
    whole_root,
)
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.information import expected_information
from rmixed.mixed.generalized.families.tails import Continuous
from rmixed.mixed.generalized.laplace.criterion import COEFFICIENTS, GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.laplace.modes import State, Unknowns
from rmixed.mixed.generalized.matrices import Matrices, prepare
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import (
    GeneralizedProblem,
    family_for,
    problem_for_response,
)

_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class FamilyFit(Fit):
    """The coefficients `separated` have no finite estimate."""

    options: GeneralizedOptions
    separated: tuple[str, ...] = ()

    @property
    def described(self) -> Family:
        """The family without rows or parameters."""
        return self.cached("described", lambda: family_for(self.options, self.schema))

    def family_at(self, rows: Rows, terms: Iterable[int] | None = None) -> Family:
        """The distribution of these rows' responses at the estimate, given the modes of some terms, by default all."""
        family = at_estimate(family_for(self.options, self.schema, rows), self.estimate, self.schema)
        return self._with_effects(family, self._effects(rows, terms))

    def _effects(self, rows: Rows, terms: Iterable[int] | None) -> list[tuple[TermColumns, Array]]:
        """The columns and modes of the chosen terms. The rows may have all the terms, or only those."""
        chosen = list(range(len(self.schema.terms)) if terms is None else terms)
        places = chosen if len(rows.random) == len(self.schema.terms) else range(len(chosen))
        return [(rows.random[at], self.estimate.terms[t].modes) for at, t in zip(places, chosen, strict=True)]

    def _random_part(self, name: str, effects: Sequence[tuple[TermColumns, Array]]) -> Any:
        """What some terms' effects add to one predictor."""
        place = list(self.schema.predictors).index(name)
        return sum(columns.contribution(own, place) for columns, own in effects)

    def _with_effects(self, family: Family, effects: Sequence[tuple[TermColumns, Array]]) -> Family:
        """With the sides that some terms' effects feed held where those put them."""
        effects = [(columns, own) for columns, own in effects if columns.feeds is not None]
        names = [name for name in family.columns if name in self.estimate.blocks] if effects else []
        return family.holding({name: family.side(name) + self._random_part(name, effects) for name in names})

    @property
    def family(self) -> Family:
        return self.cached("family", lambda: self.family_at(self.design.rows))

    @property
    def model(self) -> GeneralizedProblem:
        model = self.cached("model", lambda: problem_of(self.design, replace(self.options, solver=self.solver), None))
        return model.with_probes(self.estimate.convergence.probes)

    @property
    def whitened(self) -> list[Array]:
        """The estimated factors in the model's own order and coordinates."""
        return self.model.matrices.covariances.whiten(self.relative_factors)

    def point(self, nodes: int | None = None) -> GeneralizedValue:
        """The modes are sought from those of the estimate, since a loss that is not convex can have others."""
        model, rows, own = self.model, self.design.rows, self.family_at(self.design.rows, ())
        family = model.family.with_sides({block: own.side(block) for block in model.family.parameters})
        nodes = self.options.nAGQ if nodes is None else nodes
        criterion = GeneralizedCriterion(
            covariances=model.matrices.covariances, model=model, nodes=nodes, widest=math.inf
        )
        coefficients = model.fixed.coordinates(self._varying(rows, ()) - model.offset)
        none = np.zeros(model.matrices.random.layout.total)
        criterion.memory.near = State(model, family, Unknowns(coefficients, none, none), self._varying(rows, None))
        point = evaluate_with_kernels(criterion, model.relations, criterion.space(self.whitened, coefficients, family))
        if point.value == math.inf:
            raise DataError("the random effects have no conditional modes at this estimate. See diagnose().")
        return point

    def _locations(self, rows: Rows, terms: Iterable[int] | None) -> Array:
        if len(names := self.described.locations) == 1:
            return super().linear_predictor(rows, terms)
        effects, found = self._effects(rows, terms), np.empty((len(names), len(rows.index)))
        for own, name in zip(found, names, strict=True):
            X, offset = rows.predictors[name]
            own[:] = X @ self.predictors[name].full_beta + (0.0 if offset is None else offset)
            own += self._random_part(name, effects)
        return found

    def _varying(self, rows: Rows, terms: Sequence[int] | None) -> Array:
        """The predictors as the criterion has them."""
        effects, locations = self._effects(rows, terms), self.linear_predictor(rows, terms)
        if (thresholds := self.schema.thresholds) is not None:
            columns = rows.others[THRESHOLDS].X if THRESHOLDS in rows.others else np.ones(1)
            locations = locations - columns @ thresholds.averages @ self.estimate.beta[: len(thresholds)]
        shifts = [np.zeros(len(rows.index)) + self._random_part(name, effects) for name in self.model.family.shifted]
        return np.vstack([locations, *shifts]) if shifts else locations

    def linear_predictor(self, rows: Rows, terms: Iterable[int] | None = None) -> Array:
        """With a row for each location, if the family has several. In an ordinal model, Xβ counts from the mean of the
        thresholds, and η does not."""
        predictor, thresholds = self._locations(rows, terms), self.schema.thresholds
        return predictor - rows.X @ (self.main.full_beta * ~thresholds.is_own) if thresholds else predictor

    def block_root(self, name: str) -> Array:
        """It is found again for a file that lacks it."""
        if self.estimate.blocks[name].root is not None or not self.has_rows:
            return super().block_root(name)
        point, listed = self.point(), self.estimate.beta_root
        found = estimate_at(point, point.kept_hessian_matrix, self.estimate.convergence, self.schema)
        root, width = np.array(found.blocks[name].root), found.beta_root.shape[1]
        if listed.shape == found.beta_root.shape and np.isfinite([listed, found.beta_root]).all():
            left, _, right = np.linalg.svd(np.linalg.lstsq(found.beta_root, listed)[0])
            root[:, :width] = root[:, :width] @ left @ right
        return root

    def _slopes(self, block: str, weights: Array) -> Array:
        """Rows of weights on one block's parameters, as rows over all the extra blocks."""
        sizes = {COEFFICIENTS: self.model.fixed.count} if self.options.nAGQ else {}
        sizes |= {name: len(values) for name, values in self.model.family.parameters.items()}
        return np.hstack([weights if name == block else np.zeros((len(weights), n)) for name, n in sizes.items()])

    def _of_family(self) -> Iterator[tuple[str, list[Parameter], float]]:
        """Each of the family's blocks with its rows of the table, and the slope of a constant by its coordinate."""
        for name, side in self.described.auxiliaries.items():
            if name in self.schema.predictors and name in self.estimate.blocks:
                yield name, block_coefficients(name, self.estimate.blocks[name], side.prefix), 1.0
            elif (owner := block_name(name)) in self.estimate.blocks:
                (value,), positive = self.estimate.blocks[owner].values.tolist(), (0.0, math.inf)
                if name == DISPERSION and (power := self.options.distribution.sigma_power):
                    yield name, [own_parameter("sigma", owner, value**power, positive)], power
                elif side.link.name == "log":
                    yield name, [own_parameter(side.name, owner, value, positive, side.name)], 1.0
                else:
                    label = side.name + f"_{side.link.name}" * (side.link.name != "identity")
                    linked = own_parameter(label, owner, float(side.link.predictor(value)))
                    yield name, [linked._replace(shown=(side.name, value))], 1.0

    def named_parameters(self) -> list[Parameter]:
        return [parameter for _, parameters, _ in self._of_family() for parameter in parameters]

    def other_parameters(self) -> dict[str, ParameterForInterval]:
        found = {}
        for name, parameters, slope in self._of_family():
            weights = np.full((1, 1), slope)
            if name in self.schema.predictors:
                weights = self.model.whitenings[name].transform[list(self.estimate.blocks[name].estimated)]
            for own, slopes in zip(parameters, self._slopes(name, weights), strict=True):
                found[own.name] = ParameterForInterval(own.estimate, slopes, own.is_scale)
        return found

    def coefficient_slopes(self) -> Array | None:
        if not self.options.nAGQ:
            return None
        slopes = self._slopes(COEFFICIENTS, self.model.fixed.to_beta)
        if (thresholds := self.schema.thresholds) is None:
            return slopes
        return thresholds.from_fitted(slopes, self._slopes(THRESHOLDS, self.model.whitenings[THRESHOLDS].transform))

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
        return self.options.distribution.sigma_power is not None and DISPERSION not in self.options.held

    @property
    def effect_scale(self) -> float:
        return 1.0

    @property
    def is_discrete(self) -> bool:
        return self.options.distribution.is_discrete

    @property
    def n_point_masses(self) -> int:
        rows, distribution = self.design.rows, self.options.distribution
        if distribution.is_discrete or rows.bounds is not None:
            return 0
        zero = [0.0] * (ZERO_INFLATION in self.schema.predictors)
        return int(np.isin(np.asarray(rows.y), [*distribution.mean_range, *zero]).sum())

    @property
    def dispersion_name(self) -> str:
        return self.described.auxiliaries[DISPERSION].name

    @property
    def family_parameters(self) -> dict[str, float]:
        names = [block_name(name) for name in self.described.auxiliaries if name not in self.schema.predictors]
        blocks = [self.estimate.blocks[name] for name in names if name in self.estimate.blocks]
        return {block.names[0]: float(block.values[0]) for block in blocks} | self.held_parameters

    @property
    def held_parameters(self) -> dict[str, float]:
        return dict(self.options.family_parameters or {})

    def mean(self, linear_predictor: Array) -> Array:
        return self.options.distribution.inverse_link(self.options.link_function, linear_predictor)

    def mean_slope(self, linear_predictor: Array) -> Array:
        slope = self.described.mean_slope(linear_predictor)
        return np.where(np.isnan(self.mean(linear_predictor)), np.nan, slope)

    def expected(self, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        return self.family_at(rows, terms).expectation(self.mean(linear_predictor))

    @property
    def scales(self) -> dict[str, bool]:
        return self.described.scales

    def predicted(self, scale: str, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        return linear_predictor.T if scale == "link" else self.family_at(rows, terms).predicted(scale, linear_predictor)

    def law(self, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Any:
        if isinstance(family := self.family_at(rows, terms), Continuous):
            return family.law(self.mean(linear_predictor))
        return super().law(rows, linear_predictor, terms)

    def with_sides_known(self, separation_too: bool = False) -> Self:
        root, separation = self.estimate.beta_root, self.model.separation if self.separated else None
        root, lost = np.hsplit(root, [root.shape[1] - (0 if separation is None else separation.lost.shape[1])])
        # In an exponential family the coefficients are uncorrelated with the dispersion.
        if self.estimate.blocks and not (self.described.is_exponential or self.thresholds):
            root = self.cached("root given sides", lambda: root_given_sides(self.point()))
        root = root if separation_too else np.hstack([root, lost])
        return replace(self, estimate=replace(self.estimate, beta_root=root))

    def side_changes(self) -> Iterator[tuple[Fit, float]]:
        return self.changes(point := self.point(), side_directions(point))

    def changes(self, point: GeneralizedValue, directions: Array) -> Iterator[tuple[Self, float]]:
        """Copies that are moved from a point by a small share of each direction, with that share."""
        for direction in directions:
            share = _NUDGE / float(np.linalg.norm(direction))
            yield self.moved_to(point.criterion.evaluate(point.space.retract(share * direction)), point), share

    def linearised(self) -> Linearised | None:
        if self.schema.main == MEAN and all(columns.feeds is None for columns in self.design.rows.random):
            return None
        point = self.point(max(self.options.nAGQ, 1))
        size, first = point.space.size, point.slices[COEFFICIENTS].start
        directions = whole_root(point.kept_hessian_matrix[first:, first:]).T @ np.eye(size - first, size, first)
        centre = self.moved_to(point, point)
        return Linearised(point.covariances, point.curvature.factored, centre, self.changes(point, directions))

    def moved_to(self, point: GeneralizedValue, near: GeneralizedValue) -> Self:
        """A copy with the parameters and modes of a point, and the errors of one that is near it."""
        estimate = estimate_at(point, near.kept_hessian_matrix, self.estimate.convergence, self.schema)
        return replace(self, estimate=estimate)

    @property
    def precisions(self) -> Array:
        """Each row's information on its η: as expected, or outside the exponential family as observed."""
        predictor, family = self.linear_predictor(self.design.rows), self.family
        if not family.is_exponential:
            return np.maximum(family.expand(predictor).second, 0.0)
        return (
            family.copies * self.mean_slope(predictor) ** 2 / np.maximum(family.variance(self.mean(predictor)), 1e-300)
        )

    @property
    def expected_precisions(self) -> Array:
        if (family := self.family).is_exponential or (family.is_convex and family.conditional is family):
            return self.precisions
        return expected_information(family, self.linear_predictor(self.design.rows))

    def draw(self, linear_predictor: Array, rng: np.random.Generator) -> Array:
        return self.family.draw(linear_predictor, rng)

    def draw_with_effects(self, centre: Array, effects: Mapping[int, Array], rng: np.random.Generator) -> Array:
        rows, known = self.design.rows, tuple(t for t in range(len(self.schema.terms)) if t not in effects)
        family = self.cached(f"family given {known}", lambda: self.family_at(rows, known))
        new = [(rows.random[t], own) for t, own in effects.items()]
        added = np.array([self._random_part(name, new) for name in family.locations]) if new else np.zeros(centre.shape)
        return self._with_effects(family, new).draw(centre + added.reshape(centre.shape), rng)

    @property
    def _without_effects(self) -> Family:
        """The rows may have levels that the estimate lacks."""
        return self.cached("family given ()", lambda: self.family_at(self.design.rows, ()))

    @property
    def copies(self) -> Array:
        return self._without_effects.copies

    @property
    def draws_pool_copies(self) -> bool:
        return self._without_effects.draws_pool_copies

    def row_losses(self, linear_predictor: Array) -> Array | None:
        if any(columns.feeds is not None for columns in self.design.rows.random):
            return None
        return self.family.evaluate(linear_predictor).loss

    @property
    def default_residuals(self) -> str:
        return "deviance" if self.family.is_exponential else "pearson"

    def residuals(self, kind: str | None) -> Array:
        family, predictor = self.family, self.linear_predictor(self.design.rows)
        kind = kind or self.default_residuals
        check_option("type", kind, ("deviance", "pearson", "response", "working"))
        if (own := family.own_residuals(kind, predictor)) is not None:
            return own
        raw = family.completed(mean := self.mean(predictor)) - family.expectation(mean)
        if kind == "response":
            return raw
        if kind == "pearson":
            scale = family.spread(mean) / np.sqrt(family.copies) / self.estimate.sigma
        elif not family.is_exponential:
            raise OptionError(
                f"type={kind!r} is not defined for family={self.family_name!r}{family.qualifier}. "
                "Use type='quantile', 'pearson' or 'response'."
            )
        elif kind == "deviance":
            return np.copysign(self.estimate.sigma * np.sqrt(2 * np.maximum(family.expand(predictor).loss, 0.0)), raw)
        else:
            scale = self.mean_slope(predictor)
        return np.divide(raw, scale, out=np.zeros(len(raw)), where=scale != 0)

    def pearson_sums(self) -> tuple[float, float] | None:
        """Pearson's χ² and the number of observations, if the responses are at hand and could show overdispersion."""
        if not (self.has_rows and self.family.can_be_overdispersed):
            return None
        return float((self.residuals("pearson") ** 2).sum()), float(self.family.copies.sum())

    def conditional_covariances(self) -> dict[str, Array]:
        point = self.point()
        return point.covariances.variances(point.curvature.factored.refined().covariance().diagonal)


def problem_of(design: Design, options: GeneralizedOptions, matrices: Matrices | None) -> GeneralizedProblem:
    family = family_for(options, design.schema, design.rows)
    return problem_for_response(matrices or prepare(design, family, options.solver), family)
