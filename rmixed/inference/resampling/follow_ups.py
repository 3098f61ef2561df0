"""The further tests of ``check()``: from its arguments to the patterns, and the simulations that each is judged by.

Given the random effects, the residuals cannot show what those effects have absorbed. So a pattern in something that is
constant within the levels of a term, such as the places of sites, is judged by simulations with new effects.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError, check_option
from rmixed.formula.design.variants import source_of
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.table import check_alignment
from rmixed.formula.variables.values import take, to_pandas
from rmixed.inference.resampling.copies import by_observation
from rmixed.inference.resampling.patterns import Against, InSpace, InTime, Pattern, Tests
from rmixed.inference.resampling.simulated_residuals import Comparison, compare_with_simulations
from rmixed.inference.resampling.simulation import entropy_of
from rmixed.mixed.core.fit import Fit


class FollowUp(NamedTuple):
    """A pattern's tests, and the quantile residuals that they are of."""

    pattern: Pattern
    tests: Tests
    residuals: Array
    has_new_effects: bool


def checked(
    fit: Fit, count: int | None, seed: Any, against: Any, time: Any, within: Any, places: Any
) -> tuple[Comparison, list[FollowUp]]:
    if within is not None and time is None:
        raise OptionError("within= names the series of a test in time. Give time= too, or use against= for groups.")
    patterns: list[Pattern] = [_against(fit, *column) for column in columns_of(fit, "against", against).items()]
    patterns += [] if time is None else [_in_time(columns_of(fit, "time", time), columns_of(fit, "within", within))]
    patterns += [] if places is None else [_in_space(columns_of(fit, "places", places))]
    fit, entropy = by_observation(fit, "check()"), entropy_of(seed)
    first = compare_with_simulations(fit, count, entropy, keep_scores=bool(patterns))
    anew = [first.is_conditional and _is_absorbed(fit, pattern) for pattern in patterns]
    second = compare_with_simulations(fit, count, entropy, keep_scores=True, new_effects=True) if any(anew) else first
    found = []
    for pattern, is_anew in zip(patterns, anew, strict=True):
        own = second if is_anew else first
        found.append(FollowUp(pattern, pattern.tests(np.asarray(own.scores)), own.residuals, is_anew))
    return replace(first, scores=None), found


def _is_absorbed(fit: Fit, pattern: Pattern) -> bool:
    for term in fit.design.rows.random:
        levels = term.clusters("check()")
        n_levels, n_values = len(np.unique(levels)), pattern.codes.max() + 1
        is_constant = len(np.unique(levels * np.int64(n_values) + pattern.codes)) == n_levels
        if is_constant and not (pattern.is_about_groups and n_values == n_levels):
            return True
    return False


def columns_of(fit: Fit, argument: str, given: Any) -> dict[str, pd.Series]:
    """By observation."""
    if given is None:
        return {}
    if isinstance(given, Mapping | pd.DataFrame):
        found = {str(name): _given(fit, argument, values) for name, values in given.items()}
    elif isinstance(given, str) or (isinstance(given, list | tuple) and all(isinstance(n, str) for n in given)):
        found = {name: _named(fit, argument, name) for name in ([given] if isinstance(given, str) else given)}
    else:
        name = getattr(given, "name", None)
        found = {argument if name is None else str(name): _given(fit, argument, given)}
    for name, values in found.items():
        if np.ndim(values) != 1:
            raise DataError(f"{name}, in {argument}=, has several columns. Give each by itself, in a dict.")
        if count := int(pd.isna(values).sum() + pd.Series(values).isin([np.inf, -np.inf]).sum()):
            raise DataError(
                f"{name}, in {argument}=, is missing or infinite in {count:,} of the rows used. Fill those rows in, "
                "or fit the model without them."
            )
    copies = 1 if fit.copies is None else np.rint(fit.copies).astype(int)
    return {name: pd.Series(values).repeat(copies).reset_index(drop=True) for name, values in found.items()}


def _named(fit: Fit, argument: str, name: str) -> Any:
    table = source_of(fit.design).table
    check_option(f"A column in {argument}", name, table.keys)
    return to_pandas(take(table.read(name), fit.design.rows.positions))


def _given(fit: Fit, argument: str, values: Any) -> Any:
    rows, length = fit.design.rows, len(values) if np.ndim(values) else -1
    if length not in (len(rows.index), fit.design.n_given):
        raise OptionError(
            f"{argument}= takes names of columns, or values for each of the {len(rows.index):,} rows that were used."
        )
    used = None if length == len(rows.index) else rows.positions
    if isinstance(values, pd.Series):
        check_alignment(f"{argument}=", values.index if used is None else values.index[used], rows.index)
    return to_pandas(take(read_column(values), used))


def _is_factor(values: pd.Series) -> bool:
    return values.dtype.kind not in "iufmM"


def _against(fit: Fit, name: str, values: pd.Series) -> Against:
    """A grouping factor is a factor, even if its levels are numbers."""
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) < 2:
        raise DataError(f"{name} has one value in all the rows used, so the residuals cannot change with it.")
    return Against(name, codes, pd.Index(levels), _is_factor(values) or name in fit.groups)


def _in_time(times: Mapping[str, pd.Series], within: Mapping[str, pd.Series]) -> InTime:
    if len(times) != 1:
        raise OptionError("time= takes one column. Name the columns that tell the series apart in within=.")
    ((name, values),) = times.items()
    if _is_factor(values) and not (isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered):
        raise DataError(f"{name} has no order. For time=, give numbers, dates or an ordered factor.")
    series = _distinct([pd.factorize(own)[0] for own in within.values()] or [np.zeros(len(values), int)])[1]
    distinct, codes = _distinct([series, pd.factorize(values, sort=True)[0]])
    pattern = InTime(name, codes, distinct[:, 0])
    if len(pattern.follows) < 2:
        raise DataError(f"a test in time needs series with several values of {name}, and these rows have too few.")
    return pattern


def _in_space(columns: Mapping[str, pd.Series]) -> InSpace:
    if not columns or any(values.dtype.kind not in "iuf" for values in columns.values()):
        raise DataError("places= takes numeric coordinates, such as places=['east', 'north'].")
    places, codes = _distinct([values.to_numpy(float) for values in columns.values()])
    if len(places) < 4:
        raise DataError(f"a test in space needs at least 4 places, and the rows used have {len(places)}.")
    return InSpace(", ".join(columns), codes, places, tuple(columns))


def _distinct(columns: Sequence[Any]) -> tuple[Any, Indices]:
    """The sorted distinct rows, and each row's place among them."""
    distinct, codes = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return distinct, codes.ravel()
