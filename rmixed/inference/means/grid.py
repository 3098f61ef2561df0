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
from typing import Any, NamedTuple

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


class _Margin(NamedTuple):
    """The `codes` of some points and their `shares`, in runs between the `bounds`. `places` has each mean's run."""

    codes: Indices
    shares: Array
    bounds: Indices
    places: Indices

    def mix(self, which: Indices, count: int) -> Any:
        """The matrix that averages each run, if the points are `which` of `count` rows."""
        return sparse.csr_array((self.shares, which, self.bounds), (len(self.bounds) - 1, count))

    def average(self, which: Indices, rows: Any) -> Array:
        product = self.mix(which, rows.shape[0]) @ rows
        return (product.toarray() if sparse.issparse(product) else product)[self.places]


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

    def averages(self, known: dict[bytes, Rows] | None = None) -> tuple[Array, Array]:
        """For each mean, its row over all columns of X and of the smooths, and its offset."""
        matrix, offsets = self.averaged(self.with_smooths, known)
        return matrix, self._whole_offsets(offsets)

    def points(self) -> tuple[dict[str, Any], int, Any]:
        """The predictors at all points of the grid, their number, and the matrix that averages them into the means."""
        margin = self._margin(set(self.values))
        which, codes = _distinct(margin.codes)
        return self._data(codes), len(codes), margin.mix(which, len(codes))[margin.places]

    def rows_at(self, data: Mapping[str, Any], count: int) -> Rows:
        """With the whole offset."""
        rows = self.encoded(data, count)
        return replace(rows, offset=self._whole_offsets(np.zeros(count) if rows.offset is None else rows.offset))

    def averaged(self, evaluate: Evaluation, known: dict[bytes, Rows] | None = None) -> tuple[Array, Array]:
        """For each mean, the average of the evaluated rows and of their offsets. NaN where no weight falls.

        Grids that differ only in what they show can share their evaluations in `known`.
        """
        count, known = len(self.cells), {} if known is None else known
        check_memory(f"{count:,} marginal means", count * (1 + len(self.design.schema.fixed_names)))
        parts = self._parts()
        margins = [self._margin(used) for used, _ in parts]
        which, codes = _distinct(np.vstack([margin.codes for margin in margins]))
        if (key := codes.tobytes()) not in known:
            known[key] = evaluate(self._data(codes), len(codes))
        rows, own = known[key], np.split(which, np.cumsum([len(margin.codes) for margin in margins[:-1]], dtype=int))
        matrix = np.empty((count, rows.X.shape[1]))
        for margin, at, (_, columns) in zip(margins, own, parts, strict=True):
            matrix[:, columns] = margin.average(at, rows.X[:, columns])
        matrix[margins[-1].average(own[-1], np.ones(len(codes))) == 0] = np.nan
        return matrix, np.zeros(count) if rows.offset is None else margins[0].average(own[0], rows.offset)

    def _parts(self) -> list[tuple[set[str], Any]]:
        """The predictors that some columns depend on, and those columns."""
        schema, formula = self.design.schema, recipe_of(self.design.schema).formula
        # The offsets' rows also give the columns that belong to no term, such as the intercept.
        parts: list[tuple[set[str], Any]] = [(_names(formula.offsets if self.offset is None else ()), slice(None))]
        terms, start = zip(formula.fixed.terms, schema.fixed_terms, strict=True), len(schema.fixed_names)
        parts += [(_names(nodes), list(term.columns)) for nodes, term in terms]
        for piece in self._smooths.values():
            parts.append((_names(piece.builder.inputs), slice(start, start := start + len(piece.term.columns))))
        return parts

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

    def _data(self, codes: Indices) -> dict[str, Any]:
        return {name: column_of(values, codes[:, j]) for j, (name, values) in enumerate(self.values.items())}

    def _margin(self, used: set[str]) -> _Margin:
        """The points of these predictors' grid, at the first value of all the others."""
        used = used | {response_name(self.design)} if self.design.schema.responses else used
        tied = set(self._linked.columns.tolist())
        shown = [name for name in self.shown if name in used or name in tied]
        linked = [name for name in self.values if name in tied and (name in used or name in shown)]
        free = [name for name in self.values if name in used and name not in shown + linked]
        places, starts = _distinct(self._cell_codes[:, [self.shown.index(name) for name in shown]])
        points: dict[Any, Any] = dict(zip(shown, starts.T, strict=True)) | {_PLACE: np.arange(len(starts))}
        if linked:
            joined = _joined(pd.DataFrame(points), _totals(self._linked, linked)).sort_values(_PLACE, kind="stable")
            points = {name: joined[name].to_numpy() for name in joined}
        crossed = self._combinations(free, height := len(points[_PLACE]))
        points = {name: column.repeat(len(crossed)) for name, column in points.items()}
        points |= zip(free, np.tile(crossed.T, height), strict=True)
        codes, weights = np.zeros((height * len(crossed), len(self.values)), int), points.get(_WEIGHT)
        for j, name in enumerate(self.values):
            if name in used:
                codes[:, j] = points[name]
        totals = np.bincount(points[_PLACE], weights, len(starts))[points[_PLACE]]
        with np.errstate(invalid="ignore"):
            shares = (1.0 if weights is None else weights) / totals
        return _Margin(codes, shares, np.searchsorted(points[_PLACE], np.arange(len(starts) + 1)), places)

    @cached_property
    def _cell_codes(self) -> Indices:
        return self.cells.to_numpy(int)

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
        return pd.DataFrame(self._combinations(names, times), columns=pd.Index(names, object))

    def _combinations(self, names: Sequence[str], times: int) -> Indices:
        shape = [len(self.values[name]) for name in names]
        count = math.prod(shape)
        check_memory(f"a reference grid of {count * times:,} rows", count * times * (4 + len(self.values)))
        return np.indices(shape).reshape(len(shape), count).T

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


def _distinct(codes: Indices) -> tuple[Indices, Indices]:
    """Each row's place among the distinct rows, and those in order."""
    if not codes.size:
        return np.zeros(len(codes), np.intp), codes[:1]
    ordered = codes[order := np.lexsort(codes.T[::-1])]
    is_new, places = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1)), np.empty(len(codes), np.intp)
    places[order] = is_new.cumsum() - 1
    return places, ordered[is_new]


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
