"""Results for the rows of a Dask DataFrame, computed partition by partition when they are asked for."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from rmixed.errors import OptionError
from rmixed.formula import Design
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.no_rows import absent_rows
from rmixed.mixed.linear.fit import LinearFit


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


def without_rows(fit: Fit) -> Fit:
    """The estimate, without the rows, sums and factorisations that prediction does not need."""
    design = Design(fit.schema, absent_rows("they were left on the client."))
    return LinearFit(design, fit.options, fit.estimate) if isinstance(fit, LinearFit) else replace(fit, design=design)


def lazy_prediction(model: type, fit: Fit, frame: Any, interval: str | None, arguments: dict[str, Any]) -> Any:
    if interval is not None:
        raise OptionError("intervals are not computed for a Dask DataFrame. Pass its rows in memory, a part at a time.")
    if not isinstance(arguments["offset"], str | int | float | None):
        raise OptionError("for a Dask DataFrame, offset must be the name of a column, an expression or one number.")
    return by_partition(frame, "prediction", partial(model(without_rows(fit)).predict, **arguments))
