"""Terms that have an effect for each place, related by a kernel: fields, and lattices of rows and columns.

The state has the distinct positions in sorted order, which are the term's levels. A new row at another place gets
weights on those levels, and the rest of its variance counts as unseen.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, listing, warn
from rmixed.formula.coding.groups import learn_groupings
from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.language.places import FieldCall, level_factors, read_field, read_kron
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import Terms
from rmixed.formula.limits import check_memory
from rmixed.formula.records import RandomTerm
from rmixed.formula.terms.builder import TermBuilder
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Factor, Logical, Matrix, as_factor, as_numbers, describe_factor
from rmixed.kernels.exchangeable import Independence
from rmixed.kernels.kronecker import Kronecker
from rmixed.linalg.fields.field import Field, field_relation
from rmixed.linalg.fields.kriging import kriging
from rmixed.linalg.kernel_relations import KernelRelation, kernel_relation
from rmixed.linalg.z.random_design import TermColumns

MOST_EXACT, NEIGHBOURS = 3000, 20
# Levels with so few places each are exact in Vecchia's form, which is quicker than a dense A from this many in all.
_SMALL_LEVEL, _FEW_PLACES = 60, 300
# Coordinates that differ by this share of the extent are one, which has been rounded in two ways.
_SAME = 1e-9


class PlaceTerm(TermBuilder, ABC):
    @property
    def positions(self) -> Array:
        return np.asarray(self.state["positions"], float)

    @property
    def note(self) -> str:
        """What a summary says of it."""
        return ""

    @abstractmethod
    def at(self, positions: Array, columns: TermColumns) -> TermColumns:
        """The columns of its bar, for rows at these positions. A row at the level −1 is unrelated to every place."""

    @property
    @abstractmethod
    def drawn_columns(self) -> dict[int, str]:
        """The names of the columns of a position that are a map's axes. The other columns choose a sheet."""

    @abstractmethod
    def drawn_steps(self) -> list[Array]:
        """Where a map is evaluated along each of its axes."""

    def sheets(self, levels: pd.Index) -> dict[str, Array]:
        """A position on each sheet, by the part of the `levels`' labels that the sheet's places share."""
        others = [column for column in range(self.positions.shape[1]) if column not in self.drawn_columns]
        first = np.unique(self.positions[:, others], axis=0, return_index=True)[1] if others else [0]
        return {self._sheet_label(levels[place], self.positions[place]): self.positions[place] for place in first}

    @abstractmethod
    def _sheet_label(self, level: str, position: Array) -> str: ...

    def _bar_of(self, factors: tuple[Node, ...]) -> Bar:
        return Bar(Terms(True), _Levels(self.written.text, factors), "us", False, self.written)

    def _numbers(self, node: Node, frame: Frame) -> Array:
        value = frame.values[node.text]
        if isinstance(value, Factor | Logical | Matrix) and len(frame):
            kind = describe_factor(value) if isinstance(value, Factor) else "not one column of numbers"
            raise DataError(f"{self.written.text} needs numbers to measure distances by, but {node.text} is {kind}.")
        return as_numbers(value) if len(frame) else np.zeros(0)

    def _named(self, term: RandomTerm, columns: list[Any]) -> tuple[RandomTerm]:
        levels = pd.Index(list(map(":".join, zip(*columns, strict=True))), dtype=object)
        return (replace(term, levels=levels, name=self.written.text, group=self.written.text),)

    def _placed(self, columns: TermColumns, positions: Array, levels: Indices, lost: Any) -> TermColumns:
        """`levels` are −1 at new places. Rows that are `lost` are independent of every known place."""
        columns, new = replace(columns, membership=levels, n_levels=len(self.positions)), (levels < 0) & ~lost
        if not new.any():
            return columns
        relation = cast(KernelRelation, columns.relation)
        if isinstance(relation.kernel, Field) and relation.kernel.is_dense:
            check_memory(f"{self.written.text} at {new.sum():,} new places", 6 * int(new.sum()) * columns.n_levels)
        (weights, remainders), unseen = kriging(relation, positions[new]), 1.0 * lost
        unseen[new] = remainders
        spread = sparse.csr_array(sparse.eye(len(new), format="csr")[:, np.flatnonzero(new)])
        return replace(columns, membership=sparse.csr_array(columns.indicators + spread @ weights), unseen=unseen)


class _Levels(Group):
    """The factors after a field's bar. They are no grouping factor that ``related=`` could name."""

    @property
    def name(self) -> str:
        return self.text


class FieldTerm(PlaceTerm):
    """A position is the number of a level, and then the coordinates."""

    @cached_property
    def call(self) -> FieldCall:
        return read_field(self.written)

    @cached_property
    def bar(self) -> Bar:
        return self._bar_of(self.call.levels)

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self.call.coordinates

    def learn(self, frame: Frame) -> dict[str, Any]:
        levels = learn_groupings([self.bar], frame)[1][self.written.text].membership
        coordinates = np.column_stack([self._numbers(node, frame) for node in self.inputs])
        steps = [_distinct(column, _SAME * np.ptp(coordinates, axis=0).max()) for column in coordinates.T]
        snapped = [
            own[np.searchsorted(own, column, "right") - 1] for own, column in zip(steps, coordinates.T, strict=True)
        ]
        positions = pd.DataFrame(np.column_stack([levels, *snapped])).drop_duplicates().to_numpy()
        positions, largest = positions[np.lexsort(positions.T[::-1])], np.bincount(positions[:, 0].astype(int)).max()
        if largest < 2:
            whose = f" of each {':'.join(node.text for node in self.call.levels)}" * bool(self.call.levels)
            raise DataError(
                f"all the rows{whose} are at one place, so {self.written.text} has no distance to estimate a range "
                "from. Check the coordinates, or use a plain random intercept."
            )
        return {"positions": positions, "neighbours": self._neighbours(len(positions), int(largest))}

    def _neighbours(self, count: int, largest: int) -> int:
        """Zero for an exact field that is dense or a series. Refuses a field that the memory cannot hold."""
        asked, parameters = self.call.neighbours, len(self.call.shape.names)
        if self.call.shape.is_markov and len(self.inputs) == 1:
            return 0
        if asked is None or asked == math.inf:
            is_small = bool(self.call.levels) and largest <= _SMALL_LEVEL and count > _FEW_PLACES
            asked = largest if is_small else 0 if asked or count <= MOST_EXACT else NEIGHBOURS
        neighbours = int(min(asked, largest - 1))
        size = count * neighbours * (neighbours + 8 * parameters) if neighbours else (10 + 4 * parameters) * count**2
        check_memory(
            f"{self.written.text} over {count:,} places", size, f"Give it neighbours = {NEIGHBOURS}, or fewer."
        )
        return neighbours

    @cached_property
    def relation(self) -> KernelRelation:
        return field_relation(Field(self.call.shape, self.positions, int(self.state["neighbours"])))

    @property
    def note(self) -> str:
        if not 0 < (count := self.state["neighbours"]) < np.bincount(self.positions[:, 0].astype(int)).max() - 1:
            return ""
        return (
            f"{self.written.text} uses Vecchia's approximation, with {count} neighbours for each of its "
            f"{len(self.positions):,} places."
        )

    def describe(self, term: RandomTerm) -> tuple[RandomTerm, ...]:
        levels, *coordinates = self.positions.T
        names = [np.array(labels(term.levels.to_numpy()), object)[levels.astype(int)]] if self.call.levels else []
        return self._named(term, [*names, *map(_spelled, coordinates)])

    def encode(self, frame: Frame, columns: TermColumns) -> tuple[TermColumns, ...]:
        positions = np.column_stack([columns.membership, *(self._numbers(node, frame) for node in self.inputs)])
        return (self.at(positions, columns),)

    def at(self, positions: Array, columns: TermColumns) -> TermColumns:
        from scipy.spatial import KDTree

        from rmixed.linalg.fields.vecchia import searchable

        known, lost = self.positions, columns.membership < 0
        tree = KDTree(searchable(known, known), balanced_tree=False)
        apart, nearest = tree.query(searchable(positions, known), p=np.inf)
        return self._placed(columns, positions, np.where(apart <= 2 * _SAME, nearest, -1), lost)

    @property
    def drawn_columns(self) -> dict[int, str]:
        return {column: node.text for column, node in enumerate(self.inputs, 1)}

    def drawn_steps(self) -> list[Array]:
        return [np.linspace(own.min(), own.max(), 200 if len(self.inputs) == 1 else 50) for own in self.positions.T[1:]]

    def _sheet_label(self, level: str, position: Array) -> str:
        return level.rsplit(":", len(self.inputs))[0] if self.call.levels else ""


class LatticeTerm(PlaceTerm):
    """``kron(...)``. Its levels are all the cells of the grid, with or without rows, so that A⁻¹ is sparse.

    The state has each axis's `steps`, and its `levels` if it is a factor. Those are one step apart.
    """

    @cached_property
    def _read(self) -> tuple[Kronecker, tuple[Node, ...]]:
        parts, axes, group = read_kron(self.written)
        axes += () if group is None else level_factors(group)
        parts += [Independence() for _ in axes[len(parts) :]]
        return Kronecker(parts, [node.text for node in axes]), axes

    @cached_property
    def bar(self) -> Bar:
        return self._bar_of(self.inputs[len(self.written.args) :])

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self._read[1]

    @cached_property
    def positions(self) -> Array:
        return np.column_stack([own.ravel() for own in np.meshgrid(*self.state["steps"], indexing="ij")])

    def learn(self, frame: Frame) -> dict[str, Any]:
        levels = [self._levels(axis, frame) for axis in range(len(self.inputs))]
        steps = [np.unique(self._axis(axis, frame, own)) for axis, own in enumerate(levels)]
        for node, part, own in zip(self.inputs, self._read[0].parts, steps, strict=True):
            if part.names and len(own) < 2:
                raise DataError(
                    f"all the rows have the same {node.text}, so {self.written.text} has no correlation to estimate "
                    "along it. Check that column, or leave its part out."
                )
        if (cells := math.prod(map(len, steps))) > max(50 * len(frame), MOST_EXACT):
            raise DataError(
                f"{self.written.text} spans a grid of {cells:,} cells for only {len(frame):,} rows. For places that "
                f"are not on a grid, use a field such as sp_exp({', '.join(node.text for node in self.inputs)})."
            )
        check_memory(f"{self.written.text} over {cells:,} cells", 100 * 2 ** len(steps) * cells)
        return {"steps": steps, "levels": levels}

    def _levels(self, axis: int, frame: Frame) -> list[str]:
        part, node = self._read[0].parts[axis], self.inputs[axis]
        if part.is_spatial or not isinstance(value := frame.values[node.text], Factor | Logical):
            return []
        names = list(labels((factor := as_factor(value)).levels))
        if part.names and factor.is_text and len(names) > 2:
            warn(
                f"{self.written.text} takes the values of {node.text} in this order, one step apart: "
                f"{listing(names, 12)}. If that is not their order, make {node.text} a number.",
                DataWarning,
            )
        return names

    def _axis(self, axis: int, frame: Frame, levels: list[str]) -> Array:
        part, node = self._read[0].parts[axis], self.inputs[axis]
        if levels:
            factor = as_factor(frame.values[node.text])
            codes = pd.Index(levels).get_indexer(labels(factor.levels))[factor.codes]
            if part.names and (codes < 0).any():
                new = listing(factor.levels[np.unique(factor.codes[codes < 0])])
                raise DataError(f"{self.written.text} has no place for {node.text} {new}. It has {listing(levels)}.")
            return 1.0 * codes
        numbers = self._numbers(node, frame)
        if part.counts_steps and (np.abs(numbers - numbers.round()) > 1e-9).any():
            raise DataError(
                f"ar1({node.text}) counts whole steps, but {node.text} has fractions. Number the rows and columns, "
                f"or use sp_exp({node.text}) in {self.written.text} for distances."
            )
        return numbers.round() if part.counts_steps else numbers

    @cached_property
    def relation(self) -> KernelRelation:
        kernel = self._read[0]
        pairs = zip(kernel.parts, self.state["steps"], strict=True)
        start = [part.guess(0.5, float(np.median(np.diff(own)))) for part, own in pairs if part.names]
        return kernel_relation(kernel, self.positions, kernel.coordinates(np.concatenate(start)))

    def describe(self, term: RandomTerm) -> tuple[RandomTerm, ...]:
        pairs = zip(self.state["levels"], self.positions.T, strict=True)
        return self._named(term, [np.array(names)[own.astype(int)] if names else _spelled(own) for names, own in pairs])

    def encode(self, frame: Frame, columns: TermColumns) -> tuple[TermColumns, ...]:
        axes = [self._axis(axis, frame, own) for axis, own in enumerate(self.state["levels"])]
        return (self.at(np.column_stack(axes), columns),)

    def at(self, positions: Array, columns: TermColumns) -> TermColumns:
        places = [pd.Index(steps).get_indexer(own) for steps, own in zip(self.state["steps"], positions.T, strict=True)]
        cells, lost = np.ravel_multi_index(places, list(map(len, self.state["steps"])), "clip"), columns.membership < 0
        is_known = reduce(np.logical_and, (own >= 0 for own in places), ~lost)
        return self._placed(columns, positions, np.where(is_known, cells, -1), lost)

    @property
    def drawn_columns(self) -> dict[int, str]:
        """With two parts it has both, and with more only those that have a correlation."""
        pairs = enumerate(zip(self._read[0].parts, self.inputs, strict=True))
        return {column: node.text for column, (part, node) in pairs if part.names or len(self.inputs) == 2}

    def drawn_steps(self) -> list[Array]:
        return [self.state["steps"][column] for column in self.drawn_columns]

    def _sheet_label(self, level: str, position: Array) -> str:
        pairs = (
            pair
            for c, pair in enumerate(zip(self.state["levels"], position, strict=True))
            if c not in self.drawn_columns
        )
        return ":".join(names[int(own)] if names else f"{own:.12g}" for names, own in pairs)


def _distinct(values: Array, tolerance: float) -> Array:
    """The least value in each cell of that width."""
    values = np.unique(values)
    return values[np.unique(np.round((values - values[0]) / (tolerance or 1.0)), return_index=True)[1]]


def _spelled(values: Array) -> list[str]:
    return [f"{value:.12g}" for value in values.tolist()]
