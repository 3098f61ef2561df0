"""A linear mixed model whose rows are a Dask DataFrame. Only sums ever leave a partition.

One pass learns the levels, a second the conditioning, and a third sums the conditioned cross-products. Partitions are
added in a fixed order, so the result does not depend on the scheduler, nor on a partition being computed twice.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import dask
import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula import Design, Rows, Schema, as_table, encode, learn_schema
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.design.recipe import Source, recipe_of
from rmixed.formula.variables.dask_columns import sample_texts, warn_if_converted, with_known_categories
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.z.gram import Gram
from rmixed.mixed.core.conditioning import Conditioning, Moments, Weighted, column_centre, condition, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.fit import LinearFit, estimate_at, optimise
from rmixed.mixed.linear.problem import LinearProblem, check_residual
from rmixed.mixed.linear.sums import Columns, Sums

_ABSENT = "they stay in the partitions of a Dask DataFrame. For this, fit a sample of them in memory."
# How many sums are added in one task.
_FAN_IN = 4
# A wider X may be sparse in some partitions, and is not centred.
_MOST_CENTRED = 32
# Beyond this ratio of yᵀy to r², sums that are not anchored leave fewer than five digits of σ.
_MOST_LOSS = 1e10


@dataclass(frozen=True)
class Partitions:
    """A Dask DataFrame with only the columns that the model reads, and the condition that chooses its rows."""

    frame: Any
    schema: Schema
    subset: str | None
    na_action: str
    n_rows: int

    @property
    def options(self) -> DesignOptions:
        return DesignOptions(subset=self.subset, na_action=self.na_action)

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of `function(rows, *arguments)` over the partitions that have rows."""
        shared = dask.delayed(partial(_on_rows, function, self.schema, self.subset, arguments), traverse=False)
        tasks = [dask.delayed(operator.call)(shared, part) for part in self.frame.to_delayed()]
        return _tree(_add, tasks).compute()

    def first(self, function: Callable[[Rows], Any]) -> Any:
        """`function(rows)` for the first partition that has rows."""
        parts = (replace(self, frame=self.frame.partitions[i]).total(function) for i in range(self.frame.npartitions))
        return next(found for found in parts if found is not None)


class OnPartitions:
    """Of a fit whose rows are `partitions`. A copy that was given rows is an ordinary fit to those."""

    def over_rows(self: Any, function: Callable[[Fit], Any]) -> list[Any]:
        if self.has_rows:
            return [function(self)]
        work = partial(_on_own_rows, self.without_rows(_ABSENT), self.partitions.options, function)
        shared = dask.delayed(work, traverse=False)
        found = dask.compute(
            *(dask.delayed(operator.call)(shared, part) for part in self.partitions.frame.to_delayed())
        )
        return [own for own in found if own is not None]


def _on_own_rows(fit: Fit, options: DesignOptions, function: Callable[[Fit], Any], part: pd.DataFrame) -> Any:
    """`function` of the fit with the rows of one partition, if that has any."""
    if (rows := _on_rows(lambda rows: rows, fit.schema, options.subset, (), part)) is None:
        return None
    source = Source(as_table(part, snapshot=False), options, recipe_of(fit.schema).columns)
    return function(replace(fit, design=Design(fit.schema, rows, source=source)))


def _tree(merge: Callable[..., Any], tasks: list[Any]) -> Any:
    while len(tasks) > 1:
        tasks = [dask.delayed(merge)(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def _on_rows(function: Callable[..., Any], schema: Schema, subset: Any, arguments: Any, part: pd.DataFrame) -> Any:
    rows = encode(schema, part, response=True, subset=subset) if len(part) else None
    return function(rows, *arguments) if rows is not None and len(rows.index) else None


def _add(*parts: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
    present = [part for part in parts if part is not None]
    return tuple(reduce(operator.add, entries) for entries in zip(*present, strict=True)) or None


@dataclass(frozen=True, eq=False)
class PartitionedFit(OnPartitions, LinearFit):
    summed: LinearProblem
    partitions: Partitions

    def __post_init__(self) -> None:
        super().__post_init__()
        # A copy that was given rows, to simulate them, is an ordinary fit to those.
        if not self.has_rows:
            self.cache["model"] = self.summed

    @property
    def cautions(self) -> list[str]:
        degrees = self.estimate.nobs * self.estimate.sigma**2
        if self.summed.sums.gram[-1, -1] < _MOST_LOSS * degrees:
            return self._absorbed()
        return [
            *self._absorbed(),
            "The residual variance is so small beside the random effects' that sums over partitions blur it.",
        ]

    def refitted(
        self, response: Array | None = None, options: FitOptions | None = None, start: Sequence[Array] | None = None
    ) -> Any:
        if self.has_rows:
            return super().refitted(response, options, start)
        if response is not None:
            raise DataError(f"a new response needs the model's rows, and {_ABSENT}")
        options, model = options or self.options, self.summed
        if options.solver != self.options.solver:
            model = replace(model, system=analyse_gram(model.system.gram, options.solver))
        whitened = self.whitened if start is None else model.covariances.whiten(start)
        return _fitted(self.design, self.partitions, model, options, whitened)


def learn_partitions(formula: str, frame: Any, **arguments: Any) -> tuple[Design, Partitions]:
    """A design without rows, from the arguments of `build_design`."""

    def reduced(function: Callable[[pd.DataFrame], Any], merge: Callable[..., Any]) -> Any:
        parts = frame[named].to_delayed()
        surveys, texts = ([dask.delayed(f)(part) for part in parts] for f in (function, sample_texts))
        found, sampled = dask.compute(_tree(merge, surveys), texts)
        samples.extend(sampled)
        return found

    texts = [formula, *(text for text in arguments.values() if isinstance(text, str))]
    named = [c for c in frame.columns if any(str(c) in text for text in texts) or "." in formula]
    frame, samples = with_known_categories(frame, named), list[dict[str, list[str]]]()
    head = frame._meta_nonempty.iloc[:0]
    learned = learn_schema(formula, head, lambda names: frame[_keys(frame, names)].compute(), reduced, **arguments)
    groups = {name for term in learned.schema.terms for name in term.group.split(":")}
    groups |= set(learned.schema.residual.term.subject_name.split(":") if learned.schema.residual else ())
    for name in sorted(set(learned.schema.recipe.columns) - groups):
        warn_if_converted(name, samples)
    design = Design(learned.schema, None, learned.n_missing, learned.n_zero_weight, absence=_ABSENT)
    read = frame[_keys(frame, learned.schema.recipe.columns)]
    chosen = arguments.get("subset"), arguments.get("na_action", "omit")
    return design, Partitions(read, learned.schema, *chosen, learned.n_rows)


def _keys(frame: Any, names: Sequence[str]) -> list[Any]:
    return [key for key in frame.columns if str(key) in names]


def fit_partitions(
    design: Design, partitions: Partitions, options: FitOptions, start: Sequence[Array] | None
) -> PartitionedFit:
    """From relative factors Λ in the user's columns, if there are any."""
    centre, mean = partitions.first(partial(_centres, design.schema))
    moments, overlap, square = partitions.total(_scales, centre, mean)
    conditioning = condition(design.schema, moments, centre)
    covariances, coefficients = Covariances(design.schema, conditioning.whiteners), overlap @ conditioning.transform
    gram, fixed, random, overlap, residual = partitions.total(
        _sums, centre, mean, conditioning, covariances, coefficients
    )
    check_residual(residual, square)
    origin = conditioning.to_beta @ coefficients
    origin[:1] += mean
    sums = Sums.assemble(fixed, random, overlap, residual, origin)
    model = LinearProblem(conditioning, covariances, analyse_gram(gram, options.solver), sums)
    return _fitted(design, partitions, model, options, None if start is None else covariances.whiten(start))


def _fitted(
    design: Design, partitions: Partitions, model: LinearProblem, options: FitOptions, start: Sequence[Array] | None
) -> PartitionedFit:
    estimate = estimate_at(*optimise(model, options, start))
    return PartitionedFit(design, options, estimate, model.with_probes(estimate.convergence.probes), partitions)


def _centres(schema: Schema, rows: Rows) -> tuple[Array | None, float]:
    """Of X and of y, if there is an intercept to take them up."""
    if (centre := column_centre(schema, rows)) is None:
        return None, 0.0
    return centre * (len(centre) <= _MOST_CENTRED), float(rows.y_less_offset.mean())


def _weighted(rows: Rows, centre: Array | None, mean: float) -> tuple[Weighted, Array]:
    if centre is not None and centre.any() and sparse.issparse(rows.X):
        rows = replace(rows, X=sparse.csc_array(rows.X).toarray())
    weighted = weigh(rows, centre, rows.weights)
    return weighted, (rows.y_less_offset - mean) * (1.0 if weighted.root_weights is None else weighted.root_weights)


def _scales(rows: Rows, centre: Array | None, mean: float) -> tuple[Moments, Array, float]:
    weighted, centred = _weighted(rows, centre, mean)
    square = rows.y_less_offset**2 @ (np.ones(len(centred)) if rows.weights is None else rows.weights)
    return Moments.of(weighted), weighted.fixed @ centred, float(square)


def _sums(
    rows: Rows, centre: Array | None, mean: float, conditioning: Conditioning, covariances: Covariances, fixed: Array
) -> tuple[Gram, Array, Array, Array, float]:
    """ZᵀZ, and what `Sums.assemble` takes. `fixed` are the least-squares coefficients."""
    weighted, centred = _weighted(rows, centre, mean)
    columns = Columns(rows, weighted, conditioning, covariances)
    residual, random = centred - columns.expand(fixed), columns.random
    projections = columns.fixed_projections, random.project(residual[None])[0]
    return random.gram(), *projections, columns.overlap(residual), float(residual @ residual)
