"""A study as it was planned: a row for each visit, whether or not it was made, and the order of a subject's visits."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError, listing
from rmixed.formula.coding.visits import POSITION, SUBJECT
from rmixed.formula.design import Design
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.design.variants import source_of
from rmixed.formula.variables.arguments import read_subset
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, as_numbers, to_pandas


def planned_table(design: Design) -> pd.DataFrame:
    """A copy of the model's data within any subset. Where the model lists the visits, each subject has all of them."""
    source, recipe = source_of(design), recipe_of(design.schema)
    table = source.table
    design.schema.require_one_response("filling in missed visits", "predict() gives the mean of a missing response.")
    if recipe.weights is True or recipe.offset is True or design.replaced_response:
        raise OptionError(
            "this model got its weights, offset or response as an array, which says nothing about the missed visits. "
            "Put those values in a column of the data, and fit the model with the column's name."
        )
    if isinstance(frame := table.data, pd.DataFrame):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    else:
        frame = pd.DataFrame({name: to_pandas(table.read(name)) for name in table.keys}).set_axis(table.index)
    chosen = read_subset(source.options.subset, Scope(table, recipe.functions, recipe.constants, recipe.columns))
    frame = frame.copy() if chosen is None else frame.iloc[chosen].copy()
    coding = recipe.residual
    if coding is None or coding.visits is None or (coding.numeric and not coding.term.by_visit):
        return frame
    subject, visit = ([name for node in own for name in node.names()] for own in (coding.term.units, coding.term.times))
    if not (subject and visit and {*subject, *visit} <= set(frame)):
        return frame
    return _with_every_visit(frame, subject, visit, recipe.formula.response.names() if recipe.formula.response else [])


def _with_every_visit(frame: pd.DataFrame, subject: list[str], visit: list[str], left: list[str]) -> pd.DataFrame:
    """A new row takes a column's value from its subject or its visit, if one of those determines that value."""
    keys, known = subject + visit, frame.dropna(subset=subject + visit)
    every = known[subject].drop_duplicates().merge(known[visit].drop_duplicates(), how="cross")
    added = every[~pd.MultiIndex.from_frame(every).isin(pd.MultiIndex.from_frame(known[keys]))]
    if added.empty:
        return frame
    for by in subject, visit:
        groups = known.groupby(by, observed=True)
        names = [name for name in frame if name not in (*added, *left) and groups[name].nunique().max() <= 1]
        added = added.merge(groups[names].first().reset_index(), "left", by) if names else added
    return pd.concat([frame, added], ignore_index=True)


class Course(NamedTuple):
    """Each row's subject, and the place of its visit among all the study's visits."""

    subjects: Indices
    visits: Indices

    def after_last(self, seen: Any) -> Any:
        """Whether each row comes after the last that was `seen` of its subject."""
        last = np.full(self.subjects.max() + 1, -1)
        np.maximum.at(last, self.subjects[seen], self.visits[seen])
        return self.visits > last[self.subjects]


def course_of(design: Design, table: Table, visit: str | None, what: str) -> Course:
    """Correlated residuals name the subjects and visits. Otherwise the subjects are the innermost groups."""
    rows, coding = design.rows, design.schema.residual
    subjects: Any
    if rows.visits is not None:
        subjects, times = rows.visits[:, SUBJECT], rows.visits[:, POSITION]
    elif len(rows.random):
        subjects, times = max(rows.random, key=lambda term: term.n_levels).clusters(what), np.zeros((0, 0))
    else:
        raise OptionError(f"{what} needs subjects, and this model has no random term and no correlated residuals.")
    if visit is not None:
        times = _times(table, visit)[rows.positions]
    elif times.shape[1] != 1:
        raise OptionError(f"{what} needs the order of each subject's rows. Name the column of times, as visit='week'.")
    elif coding.visits is not None:
        _check_order(coding.visits)
    if np.isnan(times).any():
        raise DataError(f"{what} needs the order of each subject's rows, but {visit} is missing in some of them.")
    return Course(*(np.unique(np.ravel(own), return_inverse=True)[1] for own in (subjects, times)))


def _times(table: Table, visit: Any) -> Array:
    if not (isinstance(visit, str) and visit in table.keys):
        raise DataError(f"visit= names {visit!r}, which is not a column of the data.{table.advice(str(visit))}")
    if not isinstance(value := table.read(visit), Factor):
        return as_numbers(value)
    _check_order(value.levels)
    return np.where(value.codes < 0, np.nan, value.codes)


def _check_order(levels: Any) -> None:
    """Text is sorted by the alphabet, which puts week 12 before week 2."""
    names = [str(level) for level in levels]
    if len({re.sub(r"\d+", "", name) for name in names}) > 1 or not isinstance(levels[0], str):
        return
    if (numbers := [[int(part) for part in re.findall(r"\d+", name)] for name in names]) != sorted(numbers):
        raise DataError(
            f"the visits are in the order {listing(names)}, which is not that of their numbers. Make the column a "
            "Categorical whose categories are in the order of time, and fit the model again."
        )
