"""Work on each partition of a Dask DataFrame, and the prediction of such rows by any model."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from rmixed.errors import OptionError
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.variables.dask_columns import with_numbers
from rmixed.mixed.core.fit import Fit

ABSENCE = "they were left on the client."


@dataclass(frozen=True)
class _Work:
    """A function under a name of its own, so that Dask does not look through a whole model to make one."""

    function: Callable[[pd.DataFrame], pd.Series]
    token: str

    def __call__(self, part: pd.DataFrame) -> pd.Series:
        return self.function(part)

    def __dask_tokenize__(self) -> str:
        return self.token


def by_partition(frame: Any, name: str, work: Callable[[pd.DataFrame], pd.Series]) -> Any:
    return frame.map_partitions(_Work(work, uuid.uuid4().hex), meta=(name, float))


def lazy_prediction(
    kind: Callable[[Fit], Any], fit: Fit, frame: Any, interval: str | None, arguments: dict[str, Any]
) -> Any:
    """`kind` is the class of model that predicts each partition."""
    if interval is not None:
        raise OptionError("intervals are not computed for a Dask DataFrame. Pass its rows in memory, a part at a time.")
    if not isinstance(arguments["offset"], str | int | float | None):
        raise OptionError("for a Dask DataFrame, offset must be the name of a column, an expression or one number.")
    if fit.schema.categories and arguments["type"] == "response":
        raise OptionError("the chances of categories are not computed for a Dask DataFrame. Pass its rows in memory.")
    if arguments["type"] == "link" and len(fit.listed_predictors) > 1:
        raise OptionError("several linear predictors are not computed for a Dask DataFrame. Pass its rows in memory.")
    return by_partition(frame, "prediction", partial(_predicted, kind, fit.without_rows(ABSENCE), arguments))


def _predicted(kind: Callable[[Fit], Any], fit: Fit, arguments: dict[str, Any], part: pd.DataFrame) -> Any:
    recipe = recipe_of(fit.schema)
    codings = recipe.random_codings | recipe.codings
    numeric = [name for name, coding in codings.items() if coding.levels is None]
    return kind(fit).predict(with_numbers(part, numeric), **arguments)
