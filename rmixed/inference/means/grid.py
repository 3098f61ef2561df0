"""The reference grid of marginal means, and the rows of X averaged over it.

The grid crosses the levels of all factors, with each covariate at its mean. A term depends only on its own predictors,
so its columns are averaged over just those, and the whole grid is never formed. Parts of it are frames of codes, with a
column for each predictor and perhaps one of weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula import GridColumn, encode
from rmixed.formula.design import Design, Rows
from rmixed.formula.design.curves import population_pieces
from rmixed.formula.design.random_terms import Piece
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.language.syntax import Node
from rmixed.formula.limits import check_memory
from rmixed.formula.new_rows.grid_columns import response_name
from rmixed.inference.smooths import columns_with_smooths

WEIGHTINGS = {
    "equal": "with equal weights",
    "proportional": "in proportion to their frequencies",
    "cells": "in proportion to the frequencies of the cells",
}
# The further columns of frames of codes. No predictor's name is a number.
_WEIGHT, _PLACE = 0, 1
# From the predictors' values at some points, and the number of points, to what is averaged.
Evaluation = Callable[[dict[str, Any], int], Rows]
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Grid:
    """The `values` of every predictor. Those that are `shown` have a mean for each combination, the last fastest.

    Means are compared within the levels of `by`, the first of those shown. `nests` has the outer factors of each nested
    one. An `offset` takes the place of the model's. A grid that `has_others` spans the variables of all predictors.
    """

    design: Design
    predictors: dict[str, GridColumn]
    values: dict[str, list[Any]]
    shown: list[str]
    by: list[str]
    nests: dict[str, list[str]]
    weighting: str = "equal"
    offset: float | None = None
    has_others: bool = False

    @property
    def predictor(self) -> str:
        """The name of the linear predictor that is averaged."""
        return self.design.schema.main

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The codes of each mean. A nested factor has only the levels that occur with its outer ones."""
        cells = self._crossed(self.shown)
        for name in self.nests.keys() & self.shown:
            cells = cells.merge(self._observed(nest := [*self.nests[name], name])[nest])
        if not len(cells):
            raise OptionError("no row of the data has the levels in at= of the nested factors together.")
        return cells.sort_values(self.shown, ignore_index=True)

    @property
    def labels(self) -> pd.DataFrame:
        """The values of the shown predictors, for each mean."""
        columns = {name: pd.Index(self.values[name]).take(self.cells[name]) for name in self.shown}
        return pd.DataFrame(columns, self.cells.index)

    @property
    def notes(self) -> list[str]:
        recipe = recipe_of(self.design.schema)
        used = _names([*recipe.formula.fixed.variables, *(recipe.formula.offsets if self.offset is None else ())])
        for other in recipe.names(self.has_others)[1:]:
            used |= _names([*recipe.formulas[other].fixed.variables, *recipe.formulas[other].offsets])
        used |= _names(node for piece in self._smooths.values() for node in piece.builder.inputs)
        hidden = {name: values for name, values in self.values.items() if name in used and name not in self.shown}
        averaged = ", ".join(name for name, values in hidden.items() if len(values) > 1)
        held = [f"{name} = {_text(values[0])}" for name, values in hidden.items() if len(values) == 1]
        if self.offset is not None:
            held.append(f"an offset of {self.offset:g}")
        elif recipe.offset:
            held.append(f"the mean of the fit's offset=, {self._mean_given_offset():.5g}")
        notes = [f"{name} is nested in {' and '.join(outer)}." for name, outer in self.nests.items()]
        notes += [f"Averaged over {averaged}, {WEIGHTINGS[self.weighting]}."] * bool(averaged)
        return notes + [f"At {', '.join(held)}."] * bool(held)

    def averages(self) -> tuple[Array, Array]:
        """For each mean, its row over all columns of X and of the smooths, and its offset."""
        matrix, offsets = self.averaged(self.with_smooths)
        return matrix, self._whole_offsets(offsets)

    def points(self) -> tuple[dict[str, Any], int, Any]:
        """The predictors at all points of the grid, their number, and the matrix that averages them into the means."""
        (data, count), mix = self._margin(set(self.values), lambda data, count: (data, count))
        return data, count, mix

    def rows_at(self, data: Mapping[str, Any], count: int) -> Rows:
        """With the whole offset."""
        rows = self.encoded(data, count)
        return replace(rows, offset=self._whole_offsets(np.zeros(count) if rows.offset is None else rows.offset))

    def averaged(self, evaluate: Evaluation) -> tuple[Array, Array]:
        """For each mean, the average of the evaluated rows and of their offsets. NaN where no weight falls."""
        recipe, count = recipe_of(self.design.schema), len(self.cells)
        check_memory(f"{count:,} marginal means", count * (1 + len(self.design.schema.fixed_names)))
        # Any rows have the columns that belong to no term, such as the intercept.
        rows, mix = self._margin(_names(recipe.formula.offsets if self.offset is None else ()), evaluate)
        matrix, offsets = _dense(mix @ rows.X), np.zeros(count) if rows.offset is None else mix @ rows.offset
        for nodes, term in zip(recipe.formula.fixed.terms, self.design.schema.fixed_terms, strict=True):
            rows, mix = self._margin(_names(nodes), evaluate)
            matrix[:, term.columns] = _dense(mix @ rows.X[:, list(term.columns)])
        start = len(self.design.schema.fixed_names)
        for piece in self._smooths.values():
            at = slice(start, start := start + len(piece.term.columns))
            rows, mix = self._margin(_names(piece.builder.inputs), evaluate)
            matrix[:, at] = _dense(mix @ rows.X)[:, at]
        matrix[mix.sum(axis=1) == 0] = np.nan
        return matrix, offsets

    @cached_property
    def _smooths(self) -> dict[int, Piece]:
        recipe = recipe_of(self.design.schema)
        return population_pieces(recipe, recipe.names(self.has_others))

    def with_smooths(self, data: Mapping[str, Any], count: int) -> Rows:
        """As `encoded`, with the smooths' columns after those of X."""
        rows = self.encoded(data, count)
        return replace(rows, X=columns_with_smooths(rows.X, rows.random.terms))

    def encoded(self, data: Mapping[str, Any], count: int) -> Rows:
        schema = self.design.schema
        offset = np.zeros(count) if recipe_of(schema).offset else None
        rows = encode(
            schema, data or pd.DataFrame(index=range(count)), terms=self._smooths, offset=offset, others=self.has_others
        )
        if len(rows.index) < count * (len(schema.responses.names) if schema.responses else 1):
            raise OptionError(
                "the formula has no value at some points of the reference grid. Use at= to choose values of the "
                "predictors at which the formula is defined."
            )
        if responses := schema.responses:
            return responses.one_each(rows, pd.Index(responses.names).get_indexer(data[response_name(self.design)]))
        return rows

    def _margin(self, used: set[str], evaluate: Callable[[dict[str, Any], int], Value]) -> tuple[Value, Any]:
        """The rows at the points of these predictors' grid, and the matrix that averages them into the means."""
        used = used | {response_name(self.design)} if self.design.schema.responses else used
        shown = [name for name in self.shown if name in used or name in self._linked]
        linked = [name for name in self.values if name in self._linked and (name in used or name in shown)]
        free = [name for name in self.values if name in used and name not in shown + linked]
        places, starts = _distinct(self.cells, shown)
        points = _joined(starts, _totals(self._linked, linked))
        points = _joined(points, self._crossed(free, len(points)))
        which, distinct = _distinct(points, [name for name in self.values if name in used])
        none = np.zeros(len(distinct), int)
        data = {name: column_of(values, distinct.get(name, none)) for name, values in self.values.items()}
        shares = points[_WEIGHT] / points.groupby(_PLACE)[_WEIGHT].transform("sum")
        mix = sparse.csr_array((shares, (points[_PLACE], which)), (len(starts), len(distinct)))
        return evaluate(data, len(distinct)), mix[places]

    @cached_property
    def _linked(self) -> pd.DataFrame:
        """The weights of the combinations of those factors that are not simply crossed with equal weights."""
        inner = [name for name in self.nests if name not in self.shown]
        related = {*inner, *(outer for name in inner for outer in self.nests[name])}
        if self.weighting == "equal":
            return self._shared_equally(sorted(related, key=lambda name: (len(self.nests.get(name, ())), name)))
        factors = [name for name, values in self.values.items() if self.predictors[name].has_levels(values)]
        counted = [name for name in factors if self.weighting == "cells" or name in related or name not in self.shown]
        frequencies = self._observed(factors if counted else [])
        if not len(frequencies):
            raise OptionError(f"no row of the data has the levels in at=, so weights={self.weighting!r} are all zero.")
        return _totals(frequencies, counted)

    def _shared_equally(self, names: Sequence[str]) -> pd.DataFrame:
        """Each factor parts its outer cell's weight among its levels there. An empty cell stays, and is inestimable."""
        table = pd.DataFrame({_WEIGHT: [1.0]})
        for name in names:
            if outer := self.nests.get(name):
                levels = self._observed([*outer, name])[[*outer, name]]
                table = table.merge(levels, how="left").fillna({name: 0}).astype({name: int})
                table[_WEIGHT] /= table.groupby(list(names[: names.index(name)]))[name].transform("size")
            else:
                table = _joined(table, self._crossed([name], len(table)))
        return table

    def _observed(self, names: Sequence[str]) -> pd.DataFrame:
        """The combinations of these factors' chosen levels that occur, with the sums of their rows' prior weights."""
        rows = self.design.rows
        codes: dict[Any, Any] = {name: self.predictors[name].codes(self.values[name]) for name in names}
        frame = pd.DataFrame(codes | {_WEIGHT: np.ones(len(rows.index)) if rows.weights is None else rows.weights})
        return _totals(frame[(frame >= 0).all(axis=1)], names)

    def _crossed(self, names: Sequence[str], times: int = 1) -> pd.DataFrame:
        shape = [len(self.values[name]) for name in names]
        count = math.prod(shape)
        check_memory(f"a reference grid of {count * times:,} rows", count * times * (4 + len(self.values)))
        return pd.DataFrame(np.indices(shape).reshape(len(shape), count).T, columns=pd.Index(names, object))

    def _whole_offsets(self, of_formula: Array) -> Array:
        return of_formula + self._mean_given_offset() if self.offset is None else 0 * of_formula + self.offset

    def _mean_given_offset(self) -> float:
        """Of ``offset=``, which is what the rows have beyond the formula's offsets."""
        rows = self.design.rows
        if rows.offset is None or not recipe_of(self.design.schema).offset:
            return 0.0
        own = self.encoded({name: p.values for name, p in self.predictors.items()}, len(rows.index)).offset
        return float(rows.offset.mean() - (0.0 if own is None else own.mean()))


def _names(nodes: Iterable[Node]) -> set[str]:
    return {name for node in nodes for name in node.names()}


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _distinct(frame: pd.DataFrame, names: list[str]) -> tuple[Indices, pd.DataFrame]:
    """Each row's place among the distinct combinations of these columns, and those with their places."""
    codes, places = np.unique(frame[names].to_numpy(int), axis=0, return_inverse=True)
    distinct = pd.DataFrame(codes, columns=pd.Index(names, object))
    distinct[_PLACE] = distinct.index
    return places.ravel(), distinct


def _totals(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    if not names:
        return pd.DataFrame({_WEIGHT: [1.0]})
    return frame.groupby(list(names))[[_WEIGHT]].sum().reset_index()


def _joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    common = [name for name in left if name in right]
    return left.merge(right, on=common) if common else left.merge(right, how="cross")


def column_of(values: list[Any], places: Any) -> Any:
    """A column of a table, with the values at these places."""
    return np.array(values)[places] if isinstance(values[0], np.ndarray) else pd.Index(values).take(places)


def _text(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
