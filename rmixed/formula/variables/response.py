"""The left side of a formula: numbers, or a binomial outcome as a proportion with its number of trials."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, listing
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.levels import Levels
from rmixed.formula.variables.values import Factor, Matrix, Value, as_column, describe_factor, parse_numbers


class Response(NamedTuple):
    """``levels`` are failure and success, where the outcome is a factor."""

    y: Array
    trials: Array | None = None
    levels: Levels | None = None


def trials_of(value: Value) -> Array | None:
    """The number of trials in each row of ``cbind(successes, failures)``."""
    if isinstance(value, Matrix) and len(value.names) == 2:
        return np.abs(value.values).sum(axis=1)  # so that negative counts cannot cancel before they are refused
    return None


def read_response(node: Node, value: Value, kind: str, levels: Levels | None = None) -> Response:
    """The response in rows without gaps. ``levels`` are those that an earlier fit found."""
    if kind == "binomial":
        return _binomial(node, value, levels)
    if isinstance(value, Factor):
        advice = _advice_for_factor(node, value.without_unused())
        raise DataError(f"the response {node.text} must be numeric, but is {describe_factor(value)}. {advice}.")
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise DataError(
            f"the response {node.text} has {len(value.names)} columns. For successes and failures use glmer with "
            "family='binomial', and for several responses lmer_many."
        )
    return Response(np.array(as_column(value)))


def _advice_for_factor(node: Node, factor: Factor) -> str:
    if np.isfinite(parse_numbers(factor.levels)).mean() > 0.5:
        return f"Convert it to numbers first, as in as.numeric(as.character({node.text}))"
    if len(factor.levels) <= 2:
        return "For a yes-or-no outcome use glmer with family='binomial'"
    return (
        f"It has {len(factor.levels):,} levels. To model one of them against the rest, use glmer with "
        f"family='binomial' and the response I({node.text} == {listing(factor.levels[-1:])})"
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
    codes = factor.with_levels(levels).codes
    if (codes < 0).any():
        unseen = factor.levels[np.unique(factor.codes[codes < 0])]
        raise DataError(f"the response {node.text} has {listing(unseen)}, where the fit had {listing(levels)}.")
    return Response(codes.astype(np.float64), None, levels)
