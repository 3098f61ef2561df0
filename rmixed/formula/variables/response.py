"""The left side of a formula: numbers, a binomial outcome as a proportion with its trials, or categories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, DataWarning, listing, warn
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.bounds import CENSORED, recorded
from rmixed.formula.variables.censoring import Censored
from rmixed.formula.variables.levels import Levels, collation_order, labels
from rmixed.formula.variables.values import Factor, Matrix, Value, as_column, as_factor, describe_factor, parse_numbers

# The family of each kind of categories, and the most that it takes. Each ordered category is a parameter of the search,
# and each unordered one a linear predictor.
CATEGORIES = {"ordinal": ("cumulative", 200), "categorical": ("categorical", 30)}


class Response(NamedTuple):
    """``levels`` are failure and success where the outcome is a factor, or the categories that y numbers from 1."""

    y: Array
    trials: Array | None = None
    levels: Levels | None = None
    bounds: Array | None = None


def trials_of(value: Value) -> Array | None:
    """The number of trials in each row of ``cbind(successes, failures)``."""
    if isinstance(value, Matrix) and len(value.names) == 2:
        return np.abs(value.values).sum(axis=1)  # so that negative counts cannot cancel before they are refused
    return None


def read_response(node: Node, value: Value, kind: str, levels: Levels | None = None) -> Response:
    """The response in rows without gaps. ``levels`` are those that an earlier fit found."""
    if isinstance(value, Censored):
        return _censored(node, value, kind)
    if kind == "binomial":
        return _binomial(node, value, levels)
    if kind in CATEGORIES:
        return _categories(node, value, levels, kind)
    if isinstance(value, Factor):
        advice = _advice_for_factor(node, value.without_unused())
        raise DataError(f"the response {node.text} must be numeric, but is {describe_factor(value)}. {advice}.")
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise DataError(
            f"the response {node.text} has {len(value.names)} columns. For successes and failures use glmer with "
            "family='binomial', and for several responses lmer, with cbind() on a table in memory."
        )
    return Response(np.array(as_column(value)))


def _censored(node: Node, value: Censored, kind: str) -> Response:
    if kind != CENSORED:
        raise DataError(
            f"the response {node.text} is censored. Fit it by a new call of glmer, or of glm if there is no random "
            "term, with a continuous family such as 'gaussian', 'lognormal' or 'weibull'."
        )
    return Response(recorded(value.bounds), bounds=value.bounds)


def _advice_for_factor(node: Node, factor: Factor) -> str:
    if np.isfinite(parse_numbers(factor.levels)).mean() > 0.5:
        return f"Convert it to numbers first, as in as.numeric(as.character({node.text}))"
    if len(factor.levels) <= 2:
        return "For a yes-or-no outcome use glmer with family='binomial'"
    return (
        f"It has {len(factor.levels):,} levels. If they have an order, use glmer with family='cumulative', and if not, "
        f"family='categorical'. To model one of them against the rest, use family='binomial' and "
        f"the response I({node.text} == {listing(factor.levels[-1:])})"
    )


def _binomial(node: Node, value: Value, levels: Levels | None) -> Response:
    if isinstance(value, Factor):
        return _outcomes(node, value.without_unused(), levels)
    if (trials := trials_of(value)) is not None:
        if (value.values < 0).any():
            raise DataError(
                f"the response {node.text} has negative counts. Its columns are the successes and the failures."
            )
        return Response(value.values[:, 0] / trials, trials)
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise DataError(f"the response {node.text} has {len(value.names)} columns. Write cbind(successes, failures).")
    y = np.array(as_column(value))
    if len(outside := y[(y < 0) | (y > 1)]):
        raise DataError(
            f"a binomial response lies between 0 and 1, but {node.text} has the value {outside[0]:g}. For counts "
            "write cbind(successes, failures), or give the proportion with the trials as weights."
        )
    return Response(y)


def _outcomes(node: Node, factor: Factor, levels: Levels | None) -> Response:
    if levels is None and len(factor.levels) > 2:
        raise DataError(
            f"a binomial response has two levels, but {node.text} has {len(factor.levels):,}: "
            f"{listing(factor.levels)}. Say which is a success, as in I({node.text} == {listing(factor.levels[-1:])})."
        )
    levels = factor.levels if levels is None else levels
    return Response(_codes(node, factor, levels), None, levels)


def _categories(node: Node, value: Value, levels: Levels | None, kind: str) -> Response:
    if isinstance(value, Matrix):
        raise DataError(f"the response {node.text} has columns. Give each row its category, and counts as weights=.")
    factor = as_factor(value)
    if levels is None:
        if isinstance(value, Factor) and kind == "ordinal":
            _check_order(node, factor)
        levels, (family, most) = factor.without_unused().levels, CATEGORIES[kind]
        if len(levels) > most:
            raise DataError(
                f"the response {node.text} has {len(levels):,} different values, and a {family} model takes at most "
                f"{most} categories. Merge some, or for a number use cut() or lmer."
            )
        if len(levels) < 2:
            raise DataError(f"the response {node.text} is {listing(levels)} in every row, so there is nothing to fit.")
        if unused := [level for level in factor.levels if level not in levels and isinstance(value, Factor)]:
            warn(f"No row has {node.text} = {listing(unused)}, so the model leaves that category out.", DataWarning)
    return Response(1 + _codes(node, factor, levels), None, levels)


def _check_order(node: Node, factor: Factor) -> None:
    """Levels that are in alphabetical order got there by default, unless they spell rising numbers."""
    if factor.ordered or factor.levels.dtype != object or (np.diff(parse_numbers(factor.levels)) > 0).all():
        return
    names = labels(factor.levels)
    if factor.is_text or names == sorted(names) or list(collation_order(names)) == list(range(len(names))):
        shown = ", ".join(map(repr, names[:6]))
        raise DataError(
            f"the categories of {node.text} ({listing(factor.levels)}) are text with no stated order. List them from "
            f"lowest to highest: in the formula, as in ordered({node.text}, levels = c({shown})), or in the data, with "
            "pandas.Categorical(values, categories, ordered=True)."
        )


def _codes(node: Node, factor: Factor, levels: Levels) -> Array:
    codes = factor.with_levels(levels).codes
    if (codes < 0).any():
        unseen = factor.levels[np.unique(factor.codes[codes < 0])]
        raise DataError(f"the response {node.text} has {listing(unseen)}, where the fit had {listing(levels)}.")
    return codes.astype(np.float64)
