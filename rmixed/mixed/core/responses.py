"""Another response for the rows of a design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, listing
from rmixed.formula.coding.responses import response_codes, table_rows
from rmixed.formula.design import Design
from rmixed.formula.new_rows.padding import padding_of
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.response import read_response
from rmixed.formula.variables.table import check_alignment
from rmixed.formula.variables.values import Factor, Unsuitable, as_factor, as_numbers, take


def with_new_response(design: Design, response: Any) -> Design:
    """From a value for each row used, or for each row of the data. Binomial counts may change the rows' trials."""
    if design.schema.responses:
        return design.with_response(_stacked(design, response, design.schema.responses.names))
    if isinstance(response, pd.DataFrame) and response.shape[1] == 1:
        response = response.iloc[:, 0]
    try:
        value = read_column(
            response.to_numpy(float, na_value=np.nan) if isinstance(response, pd.DataFrame) else response
        )
    except (Unsuitable, TypeError, ValueError):
        raise DataError("the new response must be numbers, one for each row.") from None
    used = _places(design, len(response))
    if isinstance(response, pd.Series | pd.DataFrame):
        _check_order(design, response.index, used)
    values = _numbers(design, take(value, used))
    if count := int((~np.isfinite(values)).any(axis=1).sum()):
        raise DataError(
            f"the new response is missing or infinite in {count:,} of the rows used. "
            "To leave those rows out, fit the model anew."
        )
    return design.with_response(values[:, 0]) if values.shape[1] == 1 else _with_counts(design, values)


def _stacked(design: Design, response: Any, names: tuple[str, ...]) -> Array:
    """From a column for each of several responses, which are matched by name if they have the model's."""
    if isinstance(response, pd.DataFrame) and sorted(map(str, response.columns)) == sorted(names):
        response = response.rename(columns=str)[list(names)]
    try:
        table = pd.DataFrame(response).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        table = np.zeros((0, 0))
    if table.shape[1] != len(names):
        raise DataError(f"the new response must have a column of numbers for each of {listing(names)}.")
    first, places = table_rows(design.rows)
    by_row = replace(design, held_rows=design.rows.take(first))
    used = _places(by_row, len(table))
    if isinstance(response, pd.DataFrame):
        _check_order(by_row, response.index, used)
    values = (table if used is None else table[used])[places, response_codes(design.rows)]
    if not np.isfinite(values).all():
        raise DataError("the new responses have gaps where the old had none. To leave those out, fit the model anew.")
    return values


def _places(design: Design, length: int) -> Indices | None:
    """Where the rows used are among so many values; None if they are all."""
    count, padding = len(design.rows.index), padding_of(design)
    if length == count:
        return None
    if padding is not None and length == len(padding.index):
        return padding.places
    if length == design.n_given:
        return design.rows.positions
    also = f", or for each of the data's {design.n_given:,}" if design.n_given > count else ""
    raise DataError(f"the new response has {length:,} values; give a value for each of the {count:,} rows used{also}.")


def _check_order(design: Design, labels: pd.Index, used: Indices | None) -> None:
    """Against the rows used, and against all rows: a shuffle also moves the labels of those that were left out."""
    check_alignment("The new response", labels if used is None else labels[used], design.rows.index)
    if used is not None and design.source is not None:
        for whole in (design.source.table, padding_of(design) or design.source.table):
            check_alignment("The new response", labels, whole.index)


def _numbers(design: Design, value: Any) -> Array:
    """A new array with a row for each row. Outcomes that the fit read from labels are read in the same way."""
    value = as_factor(value) if design.schema.categories else value
    if not isinstance(value, Factor):
        return np.array(np.transpose(as_numbers(value)), ndmin=2).T
    recipe = design.schema.recipe
    if recipe is None or recipe.response_levels is None:
        try:
            return np.append(value.levels.astype(float), np.nan)[value.codes, None]
        except ValueError:
            raise DataError("the new response must be numbers, one for each row.") from None
    values, known = np.full((len(value.codes), 1), np.nan), value.codes >= 0
    outcomes = take(value, np.flatnonzero(known))
    values[known, 0] = read_response(recipe.formula.response, outcomes, recipe.response, recipe.response_levels).y
    return values


def _with_counts(design: Design, counts: Array) -> Design:
    """Successes and failures. Only a response that was written with ``cbind`` has trials of its own to change."""
    rows, recipe = design.rows, design.schema.recipe
    if counts.shape[1] != 2 or (rows.trials is None and (recipe is None or recipe.response != "binomial")):
        raise DataError(
            f"the new response has {counts.shape[1]} columns; give a value for each row. "
            "Only a binomial model takes two columns, which are its successes and its failures."
        )
    trials, weights = counts.sum(axis=1), np.ones(len(counts)) if rows.weights is None else rows.weights
    if (counts < 0).any() or not trials.all():
        raise DataError(
            "the new successes and failures must not be negative, and each row needs a trial. "
            "To leave rows out, fit the model anew."
        )
    if not np.allclose(trials, weights if rows.trials is None else rows.trials, rtol=1e-12):
        if rows.trials is None:
            raise DataError(
                "the new successes and failures do not add up to the model's trials, which are its weights, or 1. "
                "To change the trials, fit a model with cbind(successes, failures) on the left side."
            )
        design = replace(design, held_rows=replace(rows, weights=weights / rows.trials * trials, trials=trials))
    return design.with_response(counts[:, 0] / trials)
