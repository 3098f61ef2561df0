"""`glmer` on a Dask DataFrame: the search over shards, and what is learned of the fit before they are let go."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula import Design, Schema
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.generalized.estimate import estimate_at, inside_limits
from rmixed.mixed.generalized.findings import cautions as findings
from rmixed.mixed.generalized.fit import GeneralizedFit, patience_of, separated_names
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.linear.partitioned import OnPartitions, Partitions
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE
from rmixed.mixed.search.driver import search
from rmixed.mixed.shards.criterion import Question, ShardModel, SummedCriterion, SummedValue
from rmixed.mixed.shards.holding import Shard, joined_terms, shuffled, without_counts
from rmixed.mixed.shards.pilot import pilot_of
from rmixed.mixed.shards.problems import shard_models


@dataclass(frozen=True, eq=False)
class ShardedFit(OnPartitions, GeneralizedFit):
    """`doubts` are the cautions that took the rows to find. `pearson` is χ² with its number of observations."""

    partitions: Partitions = field(kw_only=True)
    doubts: tuple[str, ...] = ()
    pearson: tuple[float, float] | None = None

    @property
    def cautions(self) -> list[str]:
        return super().cautions + list(self.doubts)

    def pearson_sums(self) -> tuple[float, float] | None:
        return super().pearson_sums() if self.has_rows else self.pearson

    def residual_variance(self) -> float:
        """Where no parameter of the family varies between rows, any row has that of all."""
        if self.has_rows:
            return super().residual_variance()
        recipe, fed = self.schema.recipe, {name for term in self.schema.terms for name in term.feeds}
        for name in (own.name for own in self.schema.others):
            if recipe.formulas[name].variables or name in fed or name in recipe.shared:
                raise OptionError(
                    f"with a {name}= that varies between rows, R² and the ICC need the rows in memory, and not a Dask "
                    "DataFrame."
                )
        some = replace(self, design=Design(self.schema, self.grid_design.rows))
        return some.latent_variance(self._typical_mean)

    def _typical_mean(self) -> float:
        if self.has_rows:
            return super()._typical_mean()
        return self.cached("typical mean", self._mean_of_null_model)

    def _mean_of_null_model(self) -> float:
        null = replace(self.design, schema=_intercept_alone(self.schema))
        options = replace(self.options, verbose=False)
        intercept = fit_shards(null, self.partitions, options, self.relative_factors, _without_predictors).estimate.beta
        offsets, count = np.sum(self.over_rows(_offsets), axis=0)
        return float(self.mean(intercept + offsets / count)[0])

    def without_rows(self, absence: str) -> GeneralizedFit:
        return GeneralizedFit(Design(self.schema, None, absence=absence), self.options, self.estimate, self.separated)

    def refitted(  # type: ignore[override]  # with rows, the refit is an ordinary fit
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> GeneralizedFit:
        if self.has_rows or response is not None:
            return super().refitted(response, options, start)
        options = self._checked(options)
        start = (start or self.relative_factors) if options.link_function.name == self.link_name else None
        return fit_shards(self.design, self.partitions, options, start)


def _intercept_alone(schema: Schema) -> Schema:
    return replace(schema, fixed_names=("(Intercept)",), fixed_terms=())


def _without_predictors(shard: Shard) -> Shard:
    rows = replace(shard.rows, X=np.ones((len(shard.table), 1)))
    return replace(shard, schema=_intercept_alone(shard.schema), rows=rows)


def _offsets(fit: Fit) -> tuple[float, int]:
    rows = fit.design.rows
    return 0.0 if rows.offset is None else float(rows.offset.sum()), len(rows.index)


def fit_shards(
    design: Design,
    partitions: Partitions,
    options: GeneralizedOptions,
    start: Sequence[Array] | None,
    changed: Callable[[Shard], Shard] | None = None,
) -> ShardedFit:
    """From factors Λ in the user's columns, if there are any. If the design is not the partitions' own, each shard is
    `changed` to suit it."""
    for name in ["nAGQ=0"] * (not options.nAGQ) + ["solver='iterative'"] * (options.solver == "iterative"):
        raise OptionError(f"{name} does not work with a Dask DataFrame in glmer. Leave it out.")
    with Progress("Arranging the rows", 3) as progress:
        held = shuffled(partitions)
        progress.update()
        pilot = pilot_of(held, partitions.schema, partitions.n_rows)
        if changed is not None:
            held, pilot = held.mapped(changed), changed(pilot)
        options.refuse_linear(sample := replace(design, held_rows=pilot.rows))
        options.check_design(sample)
        progress.update()
        held, own = shard_models(held, pilot, options, scale := partitions.n_rows / len(pilot.table))
    model, patience = own.model, patience_of(options, own.model)
    covariances = model.matrices.covariances
    few = GeneralizedCriterion(covariances=covariances, model=model, nodes=options.nAGQ, patience=patience)
    criterion = SummedCriterion(covariances=covariances, exact=not patience, held=held, pilot=few, scale=scale)
    end, record = _optimum(criterion, own, options, None if start is None else covariances.whiten(start))
    point = cast(SummedValue, unpenalised(end)[0])
    given = end.kept_hessian_matrix, point.total(_information), record, options
    reports = held.each(_report, point.question, *given)
    fit = ShardedFit(design, options, _joined(design, reports), partitions=partitions)
    if model.separation is not None:
        fit = replace(fit, separated=separated_names(model.separation.shares(model.matrices.fixed), fit))
    sums = np.sum([report.pearson[1:] for report in reports], axis=0)
    pearson = (float(sums[0]), float(sums[1])) if any(report.pearson[0] for report in reports) else None
    return replace(fit, doubts=tuple(_doubts(fit, sample, point, reports)), pearson=pearson)


def _optimum(
    criterion: SummedCriterion, pilot: ShardModel, options: GeneralizedOptions, start: Sequence[Array] | None
) -> tuple[CriterionValue, Convergence]:
    """A parameter ends at its limit only if the criterion is higher inside."""
    end, record = search(criterion, options, pilot.model.matrices.system.name, start)
    point = cast(SummedValue, unpenalised(end)[0])
    few = pilot.point(point.question._replace(widest=math.inf, nodes=1))
    for family in inside_limits(few, end.kept_hessian_matrix) if record.converged and few.value < math.inf else ():
        inside = criterion.evaluate(criterion.space(point.factors, few.state.at.coefficients, family))
        if inside.value < point.value - CERTIFIED_DECREASE:
            again = replace(criterion.pilot, model=replace(pilot.model, family=family))
            return search(replace(criterion, pilot=again), options, record.solver, point.factors)
    return end, record


def _information(point: GeneralizedValue) -> Array:
    return point.curvature.information


class _Report(NamedTuple):
    """Of one shard. `pearson` says whether its rows can be overdispersed, and then has their χ² and number."""

    levels: Any
    estimate: Estimate
    roughness: findings.Roughness
    unanimous: list[str]
    doubts: list[str]
    pearson: tuple[bool, float, float]


def _report(
    own: ShardModel, asked: Question, hessian: Array, information: Array, record: Convergence, options: Any
) -> _Report:
    point, shard = own.point(asked._replace(name=f"{asked.name} with the information of all shards")), own.shard
    point.curvature.information = information
    fit = GeneralizedFit(Design(shard.schema, shard.rows), options, estimate_at(point, hessian, record, shard.schema))
    family = fit.family
    square = float((fit.residuals("pearson") ** 2).sum()) if family.is_discrete and not shard.schema.categories else 0.0
    pearson = family.can_be_overdispersed, square, float(family.copies.sum())
    rest = findings.unanimous_groups(fit), family.doubts(), pearson
    return _Report(shard.levels, fit.estimate, findings.roughness(point), *rest)


def _joined(design: Design, reports: Sequence[_Report]) -> Estimate:
    each = [report.estimate for report in reports]
    sizes = [own.nobs for own in each]
    return replace(
        each[0],
        criterion=sum(own.criterion for own in each),
        nobs=sum(sizes),
        sigma=math.exp(np.average(np.log([own.sigma for own in each]), weights=sizes)),
        terms=joined_terms(design.schema, [(report.levels, report.estimate.terms) for report in reports]),
        boundaries=tuple(without_counts(own.boundaries for own in each)),
    )


@dataclass(frozen=True, eq=False)
class _Examined(GeneralizedFit):
    """A fit with the pilot's rows, whose criterion is that of all the shards."""

    optimum: SummedValue = field(kw_only=True)

    def point(self, nodes: int | None = None) -> Any:
        criterion = self.optimum.criterion
        pilot = replace(criterion.pilot, nodes=nodes or self.options.nAGQ, widest=math.inf)
        return replace(criterion, pilot=pilot, visits=[]).evaluate(self.optimum.space)


def _doubts(fit: ShardedFit, sample: Design, point: SummedValue, reports: Sequence[_Report]) -> list[str]:
    """As `findings.cautions`, beyond separation."""
    found = without_counts(report.doubts for report in reports)
    if len(fit.separated) < len(fit.names) + (not fit.names):
        groups = [group for group in reports[0].unanimous if all(group in own.unanimous for own in reports)]
        found = [*map(findings.separation_by, groups), *found]
    if found or fit.separated or point.criterion.pilot.model.family.conditional.walls:
        return found
    variances, effects, folds = np.array([report.roughness for report in reports]).T
    examined = _Examined(sample, fit.options, fit.estimate, optimum=point)
    variance = float(np.average(variances, weights=effects))
    examined.cache["roughness"] = findings.Roughness(variance, int(effects.sum()), bool(folds.any()))
    return findings.laplace_doubts(examined)
