"""One shuffle, after which a shard has all the rows of some levels of the outermost grouping factor.

Shards then share no random effect, so a criterion is a sum over them. What a worker keeps of a shard only saves time:
each answer follows from the question alone, so Dask can make a lost shard again and the fit goes on.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import dask
import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, collected_findings
from rmixed.formula import Rows, Schema, encode
from rmixed.formula.coding.visits import SUBJECT
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.estimate import TermEstimate
from rmixed.mixed.linear.partitioned import Partitions

# A shard has at most about the first number of rows. Down to the second, there is one for each partition.
MOST_ROWS, LEAST_ROWS = 500_000, 20_000
# The columns that the shuffle adds: a row's outermost level, and its place in the data.
_LEVEL, _PLACE = "rmixed:level", "rmixed:place"
# What a shard holds for each row while it is evaluated, in bytes.
_ROW_BYTES = 200


@dataclass(frozen=True, eq=False)
class Shard:
    """Its `rows` number only the levels that they have. `levels` has those of each term among the schema's."""

    schema: Schema
    table: pd.DataFrame
    rows: Rows
    levels: tuple[Indices, ...]

    @classmethod
    def of(cls, schema: Schema, table: pd.DataFrame) -> Shard:
        with collected_findings():
            rows = encode(schema, table, response=True)
        found = [np.unique(columns.membership, return_inverse=True) for columns in rows.random]
        terms = [replace(z, membership=at, n_levels=len(own)) for z, (own, at) in zip(rows.random, found, strict=True)]
        rows = replace(rows, random=RandomDesign(terms, len(rows.index)))
        return cls(schema, table, rows, tuple(own for own, _ in found))

    @property
    def outermost(self) -> Indices:
        """Each row's level, in the schema's numbering."""
        return self.table[_LEVEL].to_numpy()

    def __sizeof__(self) -> int:
        """By this, Dask sends the work to the shard and not the shard to an idle worker."""
        return _ROW_BYTES * len(self.table)


@dataclass(frozen=True)
class Held:
    """Objects that stay where Dask made them. None stands for a shard without rows."""

    parts: Sequence[Any]

    def _tasks(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        task = dask.delayed(partial(_applied, function, arguments), pure=False, traverse=False)
        return [task(part) for part in self.parts]

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function(part, *arguments)` for all parts, in their order."""
        return [found for found in dask.compute(*self._tasks(function, arguments)) if found is not None]

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return added(self.each(function, *arguments))

    def mapped(self, function: Callable[..., Any], *arguments: Any) -> Held:
        """As `each`, with the results left on the workers."""
        return Held(dask.persist(*self._tasks(function, arguments)))


def _applied(function: Callable[..., Any], arguments: tuple[Any, ...], part: Any) -> Any:
    return None if part is None else function(part, *arguments)


def added(parts: Iterable[Any]) -> Any:
    """Lists and tuples are added entry by entry."""
    if isinstance((parts := list(parts))[0], list | tuple):
        return [added(entries) for entries in zip(*parts, strict=True)]
    return reduce(operator.add, parts)


def shuffled(partitions: Partitions) -> Held:
    """The shards. Raises an error if some grouping factor is not nested in the outermost."""
    schema, frame, n_rows = partitions.schema, partitions.frame, partitions.n_rows
    outer, name, size = min(_factors(schema), key=lambda factor: factor[2])
    count = min(max(math.ceil(n_rows / MOST_ROWS), min(frame.npartitions, n_rows // LEAST_ROWS)), size)
    shared, meta = dask.delayed(schema, traverse=False), frame._meta.assign(**{_LEVEL: 0, _PLACE: 0})
    labelled = frame.map_partitions(_labelled, shared, partitions.subset, outer, meta=meta, enforce_metadata=False)
    tables = labelled.shuffle(_LEVEL, npartitions=count, shuffle_method="tasks").to_delayed()
    held = Held(dask.persist(*(dask.delayed(_shard)(shared, table) for table in tables)))
    for (_, inner, size), met in zip(_factors(schema), held.total(_meetings), strict=True):
        if met > size:
            raise OptionError(
                f"the grouping factors {name} and {inner} are crossed, and this model takes a Dask DataFrame only with "
                f"one factor or nested ones. If the same label of {inner} means different things in each {name}, write "
                f"{name}:{inner}. Otherwise call the table's compute() first."
            )
    return held


def _factors(schema: Schema) -> list[tuple[int | None, str, int]]:
    """Each term's place, factor and number of levels, and then the same of the subjects of any ``residual=``."""
    found: list[tuple[int | None, str, int]] = [(t, own.group, len(own.levels)) for t, own in enumerate(schema.terms)]
    if coding := schema.residual:
        found.append((None, coding.term.subject_name, len(coding.subjects)))
    return found


def _codes(rows: Rows, term: int | None) -> Indices:
    return np.asarray(rows.visits)[:, SUBJECT].astype(np.intp) if term is None else rows.random[term].membership


def _labelled(
    part: pd.DataFrame, schema: Schema, subset: str | None, outer: int | None, partition_info: Any = None
) -> pd.DataFrame:
    """Only the rows that are used."""
    positions = codes = np.zeros(0, np.int64)
    if len(part):
        with collected_findings():
            rows = encode(schema, part, response=True, subset=subset)
        positions, codes = rows.positions.astype(np.int64), _codes(rows, outer).astype(np.int64)
    return part.take(positions).assign(**{_LEVEL: codes, _PLACE: (partition_info["number"] << 40) + positions})


def _shard(schema: Schema, table: pd.DataFrame) -> Shard | None:
    return Shard.of(schema, table.sort_values([_LEVEL, _PLACE])) if len(table) else None


def _meetings(shard: Shard) -> list[int]:
    """For each factor, the number of pairs of one of its levels and an outermost one that have rows."""
    outermost = shard.outermost
    each = (_codes(shard.rows, term) for term, _, _ in _factors(shard.schema))
    return [len(pd.unique(codes * (outermost.max() + 1) + outermost)) for codes in each]


def joined_terms(
    schema: Schema, parts: Sequence[tuple[Sequence[Indices], Sequence[TermEstimate]]]
) -> tuple[TermEstimate, ...]:
    """From each shard's `levels` and its estimates, which differ only in their modes."""
    modes: list[Array] = [np.zeros((len(term.levels), len(term.columns))) for term in schema.terms]
    for levels, terms in parts:
        for whole, places, own in zip(modes, levels, terms, strict=True):
            whole[places] = own.modes
    return tuple(replace(own, modes=whole) for own, whole in zip(parts[0][1], modes, strict=True))


def without_counts(by_shard: Iterable[Sequence[str]]) -> list[str]:
    """What any shard says, once. A number of rows would be that shard's alone."""
    texts = (re.sub(r" in [\d,]+ (of the )?rows", " in some rows", text) for own in by_shard for text in own)
    return list(dict.fromkeys(texts))
