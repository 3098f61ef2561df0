"""The reference grid of marginal means, and the rows of X averaged over it.

The grid crosses the levels of all factors, with each covariate at its mean. A term depends only on its own predictors,
so its columns are averaged over just those, and the whole grid is never formed.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_option, listing
from rmixed.formula import Predictor, encode, fixed_predictors
from rmixed.formula.design import Design, Rows
from rmixed.formula.encode import recipe_of
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.levels import label


@dataclass(frozen=True, eq=False)
class Grid:
    """The `values` of every predictor. Those that are `shown` have a mean for each combination, the last fastest."""

    design: Design
    predictors: dict[str, Predictor]
    values: dict[str, list[Any]]
    shown: list[str]
    proportional: bool

    @property
    def index(self) -> pd.Index:
        if not self.shown:
            return pd.Index(["overall"])
        index = pd.MultiIndex.from_product([self.values[name] for name in self.shown], names=self.shown)
        return index if len(self.shown) > 1 else index.get_level_values(0)

    @property
    def notes(self) -> list[str]:
        hidden = {name: values for name, values in self.values.items() if name not in self.shown}
        averaged = ", ".join(name for name, values in hidden.items() if len(values) > 1)
        held = ", ".join(f"{name} = {_text(values[0])}" for name, values in hidden.items() if len(values) == 1)
        weights = "in proportion to their frequencies" if self.proportional else "with equal weights"
        return [f"Averaged over {averaged}, {weights}."] * bool(averaged) + [f"At {held}."] * bool(held)

    def averages(self) -> tuple[Array, Array]:
        """For each mean, its row over all columns of X, and its offset."""
        recipe, count = recipe_of(self.design.schema), math.prod(self._shape(self.shown))
        check_memory(f"{count:,} marginal means", count * (1 + recipe.fixed.width))
        matrix = np.ones((count, recipe.fixed.width))
        for nodes, term in zip(recipe.formula.fixed.terms, self.design.schema.fixed_terms, strict=True):
            rows, mix = self._margin(nodes)
            averaged = mix @ rows.X[:, list(term.columns)]
            matrix[:, term.columns] = averaged.toarray() if sparse.issparse(averaged) else averaged
        rows, mix = self._margin(recipe.formula.offsets)
        return matrix, (np.zeros(count) if rows.offset is None else mix @ rows.offset) + self._mean_given_offset()

    def _shape(self, names: Sequence[str]) -> list[int]:
        return [len(self.values[name]) for name in names]

    def _cells(self, names: Sequence[str]) -> dict[str, Indices]:
        return dict(zip(names, (places.ravel() for places in np.indices(self._shape(names))), strict=True))

    def _margin(self, nodes: Sequence[Any]) -> tuple[Rows, Any]:
        """The rows of the grid of these variables' predictors, and the matrix that averages them into the means."""
        used = {name for node in nodes for name in node.names()}
        shown = [name for name in self.shown if name in used]
        hidden = [name for name in self.values if name in used and name not in self.shown]
        count, weights = math.prod(self._shape(shown + hidden)), self._weights(hidden)
        check_memory(f"a reference grid of {count:,} rows", count * len(self.values))
        cells, means = self._cells(shown + hidden), self._cells(self.shown)
        data = {name: _column(values, cells.get(name, np.zeros(count, int))) for name, values in self.values.items()}
        rows = self._encoded(data, count)
        if len(rows.index) < count:
            raise OptionError(
                f"the formula has no value at some points of the grid of {sorted(used)}. Choose them by at=."
            )
        places = np.zeros(math.prod(self._shape(self.shown)), np.intp)
        for name in shown:
            places = places * len(self.values[name]) + means[name]
        return rows, sparse.csr_array(sparse.kron(sparse.identity(count // len(weights)), weights[None]))[places]

    def _encoded(self, data: Mapping[str, Any], count: int) -> Rows:
        schema = self.design.schema
        offset = np.zeros(count) if recipe_of(schema).offset else None
        return encode(schema, data or pd.DataFrame(index=range(count)), terms=(), offset=offset)

    def _weights(self, hidden: list[str]) -> Array:
        """Of each combination of these predictors. Frequencies are those of all the hidden factors together."""
        weights = np.ones(self._shape(hidden))
        factors = [name for name, own in self.predictors.items() if own.levels is not None and name not in self.shown]
        if self.proportional and (counted := [name for name in hidden if name in factors]):
            codes = {name: pd.Index(self.values[name]).get_indexer(self.predictors[name].values) for name in factors}
            within = np.all([own >= 0 for own in codes.values()], axis=0)
            if not within.any():
                raise OptionError("no row of the data has the levels in at=, so there are no proportional weights.")
            counts = np.zeros(self._shape(counted))
            np.add.at(counts, tuple(codes[name][within] for name in counted), 1.0)
            weights *= counts.reshape([len(self.values[name]) if name in counted else 1 for name in hidden])
        return weights.ravel() / weights.sum()

    def _mean_given_offset(self) -> float:
        """Of ``offset=``, which is what the rows have beyond the formula's offsets."""
        rows = self.design.rows
        if rows.offset is None or not recipe_of(self.design.schema).offset:
            return 0.0
        own = self._encoded({name: p.values for name, p in self.predictors.items()}, len(rows.index)).offset
        return float(rows.offset.mean() - (0.0 if own is None else own.mean()))


def reference_grid(design: Design, specs: Any, by: Any, at: Any, weights: str) -> tuple[Grid, list[str]]:
    """The grid, and those of its first predictors within which means are compared."""
    check_option("weights", weights, ("equal", "proportional"))
    predictors = fixed_predictors(design)
    if isinstance(specs, str) and "|" in specs and specs not in predictors:
        if by is not None:
            raise OptionError("specs has a '|', which already says what by= does. Give only one of them.")
        specs, by = specs.split("|", 1)
    groups = _names("by", by, predictors)
    shown = list(dict.fromkeys(groups + _names("specs", specs, predictors)))
    values = {name: [own.mean] if own.levels is None else list(own.levels) for name, own in predictors.items()}
    if not isinstance(at, Mapping | None):
        raise OptionError(f"at must be a dict from predictors to values, such as {{'x': [0, 1]}}, not {at!r}.")
    for name, chosen in (at or {}).items():
        _check_name("at", name, predictors)
        values[name] = _chosen(name, predictors[name], chosen)
    return Grid(design, predictors, values, shown, weights == "proportional"), groups


def _names(argument: str, given: Any, predictors: Mapping[str, Predictor]) -> list[str]:
    if given is None:
        return []
    if isinstance(given, str) and given not in predictors:
        words = (word.strip("`") for word in re.findall(r"`[^`]+`|[^\s~*:+,`]+", given))
        given = [word for word in words if word != "1"]
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    for name in names:
        _check_name(argument, name, predictors)
    return list(dict.fromkeys(names))


def _check_name(argument: str, name: Any, predictors: Mapping[str, Predictor]) -> None:
    if name == "pairwise" and name not in predictors:
        raise OptionError("for pairwise comparisons, write emmeans('factor').pairs().")
    if not predictors:
        raise OptionError(f"{argument} names {name!r}, but the fixed part has no predictors. Use emmeans('1').")
    check_option(f"A predictor in {argument}", name, predictors)


def _chosen(name: str, predictor: Predictor, given: Any) -> list[Any]:
    values = list(dict.fromkeys(given)) if pd.api.types.is_list_like(given) else [given]
    if not values or pd.isna(values).any():
        raise OptionError(f"at needs one or more values for {name}, with none missing.")
    if predictor.levels is None:
        return values
    levels = {label(level): level for level in predictor.levels}
    for value in values:
        if label(value) not in levels:
            raise OptionError(f"at has {value!r} for {name}, whose levels are {listing(levels, 20)}.")
    return list({label(value): levels[label(value)] for value in values}.values())


def _column(values: list[Any], places: Indices) -> Any:
    return np.array(values)[places] if isinstance(values[0], np.ndarray) else pd.Index(values).take(places)


def _text(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
