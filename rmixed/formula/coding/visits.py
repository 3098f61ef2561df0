"""Each row's subject, group and place in time, for a model with correlated residuals.

They are the columns of one matrix: the subject's number, the group's, and then the position. A factor's visits are one
step apart, and numbers are their own positions.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, listing, warn
from rmixed.formula.coding.groups import Grouping, group_factor
from rmixed.formula.language.residual import ResidualTerm
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.levels import Levels, labels
from rmixed.formula.variables.values import Factor, Logical, Times, Value, as_numbers, combine, describe_factor

SUBJECT, GROUP, POSITION = 0, 1, slice(2, None)
# A structure with parameters by visit holds a table of all pairs of pairs of visits.
_MOST_VISITS = 60
# The ratio of the longest gap between dates to the shortest, above that of the months.
_UNEVEN = 1.2


@dataclass(frozen=True, eq=False)
class VisitCoding:
    """`visits` are the fit's, in order: `numeric`, or a factor's levels. A spatial structure has none."""

    term: ResidualTerm
    subjects: Grouping
    visits: Levels | None
    numeric: bool

    @property
    def groups(self) -> list[str]:
        """The labels of the groups that have parameters of their own; one empty label if there are no groups."""
        return [""] if self.term.group is None else labels(self.subjects.levels[0])

    @property
    def steps(self) -> Array:
        """The position of each visit."""
        assert self.visits is not None
        return self.visits.astype(float) if self.numeric else np.arange(float(len(self.visits)))

    def encode(self, frame: Frame) -> Array:
        """The matrix of some complete rows. Subjects that the fit has not seen get numbers after its own."""
        factors = [group_factor(node, frame.values[node.text]) for node in self.term.units]
        subjects = self.subjects.codes(factors) if factors else np.zeros(len(frame), np.intp)
        if (new := subjects < 0).any():
            subjects = np.where(new, len(self.subjects) + combine(factors)[0], subjects)
        group = self.term.group
        groups = np.zeros(len(frame)) if group is None else _known(group, factors[0], self.subjects.levels[0])
        times = _times(self.term, frame)
        return np.column_stack([subjects, groups, *(self._positions(t, times[t.text]) for t in self.term.times)])

    def has_forbidden_repeats(self, visits: Array) -> bool:
        """Whether some subject has two rows at one position, and no nugget tells them apart."""
        return not self.term.allows_repeats and len(np.unique(visits, axis=0)) < len(visits)

    def _positions(self, node: Node, value: Value) -> Array:
        if self.visits is None or (self.numeric and not self.term.by_visit):
            return _numbers(node, value, self.term)
        return self.steps[_known(node, group_factor(node, value), self.visits)]


def learn_visits(term: ResidualTerm, frame: Frame) -> VisitCoding:
    factors = [group_factor(node, frame.values[node.text]).without_unused() for node in term.units]
    combinations = tuple(combine(factors)[1]) if len(factors) > 1 else ()
    subjects = Grouping(tuple(factor.levels for factor in factors), combinations)
    if term.is_spatial:
        return VisitCoding(term, subjects, None, True)
    node = term.times[0]
    value = _times(term, frame)[node.text]
    given, numeric = group_factor(node, value), isinstance(value, np.ndarray)
    visits = given.without_unused()
    if term.by_visit and len(visits.levels) > _MOST_VISITS:
        raise DataError(
            f"{term.text} has parameters for each visit, and {node.text} has {len(visits.levels):,} different values, "
            f"where at most {_MOST_VISITS} are allowed. Use ar1, cs or sp_exp, which take any number."
        )
    if isinstance(value, Times):
        _check_spacing(term, np.diff(np.unique(as_numbers(value))))
    elif term.is_ordered and not numeric:
        _check_order(term, given, visits)
    return VisitCoding(term, subjects, visits.levels, numeric)


def _subjects(term: ResidualTerm, frame: Frame) -> Indices:
    factors = [group_factor(node, frame.values[node.text]) for node in term.units]
    return combine(factors)[0] if factors else np.zeros(len(frame), np.intp)


def _times(term: ResidualTerm, frame: Frame) -> Mapping[str, Value]:
    """The variables, among which the visit 1 numbers each subject's rows."""
    if not term.by_order:
        return frame.values
    subjects = _subjects(term, frame)
    order, ranks = np.argsort(subjects, kind="stable"), np.empty(len(frame))
    ranks[order] = np.arange(1, len(frame) + 1) - np.searchsorted(subjects[order], subjects[order])
    return {term.times[0].text: ranks}


def _check_closed_gaps(term: ResidualTerm, visits: Array, frame: Frame) -> None:
    skipped = (np.diff(visits[:, SUBJECT]) == 0) & (np.diff(frame.positions) > 1)
    if skipped.any() and term.structure != "cs":
        warn(
            f"{term.text} numbers only the rows that are used, so it takes the rows on either side of one that was "
            f"left out to be neighbours, as after {frame.where(np.append(skipped, False))}. To keep the gaps, number "
            "the visits in a column, and write its name in place of 1.",
            DataWarning,
        )


def check_visits(term: ResidualTerm, visits: Array, frame: Frame) -> None:
    """Refuse two rows for one visit, and steps that are not whole. Warn of subjects who change their group."""
    _check_whole_steps(term, visits)
    for node, part, own in zip(term.times, term.parts, visits[:, POSITION].T, strict=False):
        if part.names and not np.ptp(own):
            raise DataError(f"all the rows have the same {node.text}, so {term.text} has no correlation along it.")
    if term.by_order:
        _check_closed_gaps(term, visits, frame)
    order = np.lexsort(visits.T)
    same = (visits[order[1:]] == visits[order[:-1]]).all(axis=1)
    if same.any() and not term.allows_repeats:
        pair = np.sort(order[same.argmax() :][:2])
        factors = {node.text: group_factor(node, frame.values[node.text]) for node in (*term.subject, *term.times)}
        where = ", ".join(f"{text} {listing(f.levels[f.codes[pair[:1]]])}" for text, f in factors.items())
        first, second = frame.index[pair].tolist()
        more = f" There are {same.sum() - 1:,} more such rows." if same.sum() > 1 else ""
        sites = f" If subjects of different sites share a label, write the subject as site:{term.subject_name}."
        raise DataError(
            f"{term.text} takes one row for each visit of a subject, but rows {first!r} and {second!r} both have "
            f"{where}.{more} Remove or average the repeats{', or add nugget = TRUE' * term.is_spatial}."
            + (sites if term.subject else " If there are several subjects, name their column after a bar.")
        )
    if term.group is not None and term.group.text not in [node.text for node in term.subject]:
        _check_groups(term, term.group.text, visits, frame)


def _check_groups(term: ResidualTerm, group: str, visits: Array, frame: Frame) -> None:
    """A label that different groups use for different subjects has some visit twice. One that has none is a subject."""
    subjects = combine([group_factor(node, frame.values[node.text]) for node in term.subject])[0]

    def distinct(columns: Array) -> Indices:
        return np.bincount(np.unique(np.column_stack([subjects, columns]), axis=0)[:, 0].astype(np.intp))

    if subjects.max() == visits[:, SUBJECT].max():
        return
    spanning = distinct(visits[:, GROUP]) > 1
    moving = spanning & (distinct(visits[:, POSITION]) == np.bincount(subjects))
    if moving.any() and 2 * moving.sum() >= spanning.sum():
        name, times = term.subject_name, ", ".join(node.text for node in term.times)
        warn(
            f"{moving.sum():,} of the levels of {name} have rows in more than one {group}, and {term.text} takes a "
            f"subject's rows under each {group} to be an independent subject. If subjects change their {group}, as in "
            f"a crossover trial, use {term.structure}({times} | {name}). If different subjects share a label, write "
            f"{term.structure}({times} | {group} / {group}:{name}).",
            DataWarning,
        )


def _known(node: Node, factor: Factor, levels: Levels) -> Indices:
    codes = factor.with_levels(levels).codes
    if (codes < 0).any():
        new = listing(factor.levels[np.unique(factor.codes[codes < 0])])
        raise DataError(f"the fit has no residual covariance for {node.text} {new}. It has {listing(levels)}.")
    return codes


def _numbers(node: Node, value: Value, term: ResidualTerm) -> Array:
    if isinstance(value, Factor | Logical):
        kind = describe_factor(value) if isinstance(value, Factor) else "true or false"
        raise DataError(f"{term.text} needs numbers to measure distances by, but {node.text} is {kind}.")
    return as_numbers(value)


def _check_whole_steps(term: ResidualTerm, visits: Array) -> None:
    """Steps that are counted must be whole."""
    positions = visits[:, POSITION]
    counted = np.array([part.counts_steps for part in term.parts] or term.counts_steps)
    if (broken := (np.abs(positions - positions.round()) > 1e-9).any(axis=0) & counted).any():
        time = term.times[broken.argmax()].text
        raise DataError(
            f"{term.text} counts whole steps between visits, but {time} has fractions. Use sp_exp({time} | ...) for "
            f"continuous time, or factor({time}) to take the visits as one step apart."
        )


def _check_spacing(term: ResidualTerm, gaps: Array) -> None:
    """Dates count as a factor's levels do, which is harmless only if they are evenly spaced, as months are."""
    if term.counts_steps and len(gaps) and gaps.max() > _UNEVEN * gaps.min():
        time = term.times[0].text
        warn(
            f"{term.text} takes the different values of {time} to be one step apart, but they are from "
            f"{gaps.min():.3g} to {gaps.max():.3g} days apart. Use sp_exp({time} | ...) for the time between them, "
            "or number the visits.",
            DataWarning,
        )


def _check_order(term: ResidualTerm, given: Factor, used: Factor) -> None:
    names, time = labels(used.levels), term.times[0].text
    found = [re.findall(r"(?:(?<![^ ])-)?\d+(?:\.\d+)?", name) for name in names]
    numbers = [[float(number) for number in each] for each in found]
    stems = [re.sub(r"[\d.]+", "", name) for name in names]
    numbered = all(found) and len(set(stems)) == 1
    series = [[own for own, its in zip(numbers, stems, strict=True) if its == stem] for stem in set(stems)]
    if len(names) > 2 and (any(own != sorted(own) for own in series) or (given.is_text and not numbered)):
        warn(
            f"{term.text} takes the visits in this order, one step apart: {listing(names, 12)}. If that is not their "
            f"order in time, make {time} a number, or a categorical column with its categories in order.",
            DataWarning,
        )
    places = np.unique(given.codes)
    if not given.is_text and len(skipped := np.setdiff1d(np.arange(places[0], places[-1]), places)):
        warn(
            f"No row that is used has {time} {listing(given.levels[skipped])}, so {term.text} takes the visits on "
            f"either side to be one step apart. To keep the gap, give {time} as whole numbers.",
            DataWarning,
        )
