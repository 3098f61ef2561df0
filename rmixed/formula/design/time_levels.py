"""Groups that are dates, durations or periods. Levels are matched as text, and shown as what the data held."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from rmixed.formula.design import Schema
from rmixed.formula.language.bars import Group
from rmixed.formula.variables.levels import label
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Times

_KINDS = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period")
# The label of a time is a year, or a number and more.
_TIME = re.compile(r"\d{4}$|-?\d+\D")
_AS_FACTOR = ("factor", "as.factor", "ordered")


def with_time_levels(schema: Schema, table: Table) -> Schema:
    """The schema in which each term that is grouped by times has those `times`."""
    times = [_times(t.levels, bar.group, table) for t, bar in zip(schema.terms, schema.recipe.bars, strict=True)]
    if all(own is None for own in times):
        return schema
    return replace(schema, terms=tuple(replace(t, times=own) for t, own in zip(schema.terms, times, strict=True)))


def _times(levels: pd.Index, group: Group, table: Table) -> pd.Index | None:
    if len(group.factors) != 1:
        return None
    node = group.factors[0]
    node = node.args[0] if node.is_call(*_AS_FACTOR) and node.args else node
    if levels.dtype != object or node.kind != "name" or node.value not in table.keys:
        return None
    # Reading a column of text again would cost as much as coding it did.
    if not _TIME.match(levels[0]) or (values := _distinct_times(table, node.value)) is None:
        return None
    place = {label(value): i for i, value in enumerate(values)}
    return values[[place[level] for level in levels]] if all(level in place for level in levels) else None


def _distinct_times(table: Table, name: str) -> pd.Index | None:
    column = table.data[table.keys[name]]
    if not isinstance(column, pd.Series):
        return value.values.dropna().unique() if isinstance(value := table.read(name), Times) else None
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.Index(values.dropna().unique()) if pd.api.types.infer_dtype(values) in _KINDS else None
