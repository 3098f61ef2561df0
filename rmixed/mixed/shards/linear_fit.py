"""`lmer` with ``residual=`` or ``dispersion=`` on a Dask DataFrame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, cast

import numpy as np

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import OptionError, collected_findings
from rmixed.formula import Design, as_table
from rmixed.formula.coding.visits import check_visits
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import evaluate_frame
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.estimate import Estimate, TermEstimate
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.uncertainty import Uncertainty, parameter_root
from rmixed.mixed.linear.fit import LinearFit, criterion_of, fit_linear
from rmixed.mixed.linear.partitioned import OnPartitions, Partitions
from rmixed.mixed.linear.problem import prepare
from rmixed.mixed.priors.criterion import penalised, unpenalised
from rmixed.mixed.search.driver import search
from rmixed.mixed.shards.holding import Shard, joined_terms, shuffled, without_counts
from rmixed.mixed.shards.linear import LinearShard, Share, SummedLinear, SummedLinearValue
from rmixed.mixed.shards.pilot import pilot_of


@dataclass(frozen=True, eq=False)
class ShardedLinearFit(OnPartitions, LinearFit):
    partitions: Partitions = field(kw_only=True)
    measured: Uncertainty = field(kw_only=True)

    def __post_init__(self) -> None:
        if not self.has_rows:
            self.cache["uncertainty"] = self.measured

    def refitted(  # type: ignore[override]  # with rows, the refit is an ordinary fit
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> LinearFit:
        if self.has_rows or response is not None:
            return super().refitted(response, options, start)
        return fit_linear_shards(self.design, self.partitions, options or self.options, start)


def fit_linear_shards(
    design: Design, partitions: Partitions, options: FitOptions, start: Sequence[Array] | None
) -> ShardedLinearFit:
    """From relative factors Λ in the user's columns, or else from the fit to the pilot's rows."""
    if options.solver == "iterative":
        raise OptionError("with residual= or dispersion=, a Dask DataFrame takes no solver='iterative'. Leave it out.")
    solver = "exact" if options.solver == "auto" else options.solver
    with Progress("Arranging the rows", 3) as progress:
        held = shuffled(partitions)
        if design.schema.residual:
            held.each(_check_visits)
        progress.update()
        sample = replace(design, held_rows=pilot_of(held, design.schema, partitions.n_rows).rows)
        first = _first_estimate(sample, replace(options, solver=solver, verbose=False), start)
        model = prepare(sample, solver, first)
        progress.update()
        held = held.mapped(LinearShard, model.residual, model.conditioning, model.sums.origin, first, solver)
    pilot = replace(criterion_of(model, options), profiled=True)
    exact = options.control.hessian == "exact"
    criterion = SummedLinear(
        covariances=model.covariances, exact=exact, held=held, pilot=pilot, count=partitions.n_rows
    )
    factors = model.covariances.whiten([term.factor for term in first.terms] if start is None else start)
    end, record = search(criterion, options, model.system.name, factors)
    point = cast(SummedLinearValue, unpenalised(end)[0])
    estimate, measured = _estimate(design, point, record), _uncertainty(point, options)
    return ShardedLinearFit(design, options, estimate, partitions=partitions, measured=measured)


def _check_visits(shard: Shard) -> None:
    recipe, table = shard.schema.recipe, as_table(shard.table, snapshot=False)
    term, scope = recipe.residual.term, Scope(table, recipe.functions, recipe.constants, recipe.columns)
    with collected_findings():
        check_visits(term, np.asarray(shard.rows.visits), evaluate_frame(term.variables, scope, None, None))


def _first_estimate(sample: Design, options: FitOptions, start: Sequence[Array] | None) -> Estimate:
    """The pilot's optimum, unless its residuals are at a limit there, from which no slope leads back."""
    found = fit_linear(sample, options, start).estimate
    if found.convergence.converged and not found.boundaries:
        return found
    unmoved = replace(options.control, max_iterations=0, starts=1)
    return fit_linear(sample, replace(options, control=unmoved), start).estimate


def _estimate(design: Design, point: SummedLinearValue, record: Convergence) -> Estimate:
    model, whole, covariances = point.criterion.pilot.model, point.likelihood, point.covariances
    conditioning, sigma = model.conditioning, math.exp(whole.log_variance / 2)
    factors = covariances.in_schema_order(point.factors)
    terms = [tuple(map(TermEstimate, conditioning.whiteners, factors, modes)) for modes in point.each(_modes)]
    levels = point.criterion.held.each(attrgetter("shard.levels"))
    return Estimate(
        criterion=point.value,
        nobs=point.criterion.count,
        sigma=sigma,
        kept=conditioning.kept,
        aliases=conditioning.aliases,
        beta=model.sums.origin + conditioning.to_beta @ whole.coefficients,
        beta_root=sigma * conditioning.to_beta @ whole.coefficient_root,
        terms=joined_terms(design.schema, list(zip(levels, terms, strict=True))),
        convergence=record,
        blocks=model.residual.estimates(float(whole.log_variance), point.question.blocks),
        boundaries=tuple(without_counts([point.boundaries])),
    )


def _modes(share: Share) -> tuple[Array, ...]:
    modes = share.whitened.modes(share) if share.whitened else share.modes
    return share.covariances.modes(share.factored.layout.by_level(modes))


def _uncertainty(point: SummedLinearValue, options: FitOptions) -> Uncertainty:
    """As `uncertainty_at`."""
    model, whole, count = point.criterion.pilot.model, point.likelihood, len(point.roots)
    bases = point.covariances.merged_bases(point.bases)
    by_term, by_residual = (np.sum(each, 0) for each in zip(*point.each(_covariance_slopes, bases), strict=True))
    each = np.concatenate([by_term, np.eye(len(whole.coefficients))[None], by_residual])
    free = replace(point.criterion, exact=True, one_sided=False, pilot=replace(point.criterion.pilot, profiled=False))
    parts = [*point.space.parts[:count], EuclideanSpace(np.array([whole.log_variance])), *point.question.blocks]
    changes = parameter_root(penalised(free, options.prior).evaluate(ProductSpace(parts)))
    root = math.exp(whole.log_variance / 2) * model.conditioning.to_beta @ whole.coefficient_root
    spread = model.residual.dispersion_covariance(changes[len(by_term) :])
    return Uncertainty(root, np.tensordot(changes.T, each, 1), spread)


def _covariance_slopes(share: Share, bases: Sequence[Array]) -> tuple[Any, Any]:
    by_term = share.moments(bases)[:, :-1, :-1]
    return by_term, share.whitened.covariance_slopes(share) if share.whitened else by_term[:0]
