"""Results for the rows of a Dask DataFrame, computed partition by partition when they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import pandas as pd

from rmixed.errors import OptionError
from rmixed.formula import Design
from rmixed.mixed.absent import absent_rows
from rmixed.mixed.fit import Fit
from rmixed.mixed.linear_fit import LinearFit


def by_partition(frame: Any, name: str, work: Callable[[pd.DataFrame], pd.Series]) -> Any:
    """`work` travels to each worker once."""
    return frame.map_partitions(_call, dask.delayed(work, traverse=False), meta=(name, float))


def _call(part: pd.DataFrame, work: Callable[[pd.DataFrame], pd.Series]) -> pd.Series:
    return work(part)


def travelling(fit: Fit) -> Fit:
    """The estimate, without the rows, sums and factorisations that prediction does not need."""
    design = Design(fit.schema, absent_rows("they were left on the client."))
    return LinearFit(design, fit.options, fit.estimate) if isinstance(fit, LinearFit) else replace(fit, design=design)


def lazy_prediction(model: type, fit: Fit, frame: Any, interval: str | None, arguments: dict[str, Any]) -> Any:
    if interval is not None:
        raise OptionError("Intervals are not computed for a Dask DataFrame. Pass its rows in memory, a part at a time.")
    if not isinstance(arguments["offset"], str | int | float | None):
        raise OptionError("For a Dask DataFrame, offset must be the name of a column, an expression or one number.")
    return by_partition(frame, "prediction", partial(model(travelling(fit)).predict, **arguments))
