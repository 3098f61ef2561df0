"""Results for the rows of a Dask DataFrame, computed partition by partition when they are asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from rmixed.errors import OptionError
from rmixed.formula import Design
from rmixed.mixed.absent import absent_rows
from rmixed.mixed.fit import Fit
from rmixed.mixed.linear_fit import LinearFit


def travelling(fit: Fit) -> Fit:
    """The estimate, without the rows, sums and factorisations that prediction does not need."""
    design = Design(fit.schema, absent_rows("they were left on the client."))
    return LinearFit(design, fit.options, fit.estimate) if isinstance(fit, LinearFit) else replace(fit, design=design)


def lazy_prediction(model: type, fit: Fit, frame: Any, interval: str | None, arguments: dict[str, Any]) -> Any:
    if interval is not None:
        raise OptionError("Intervals are not computed for a Dask DataFrame. Pass its rows in memory, a part at a time.")
    if not isinstance(arguments["offset"], str | int | float | None):
        raise OptionError("For a Dask DataFrame, offset must be the name of a column, an expression or one number.")
    return frame.map_partitions(partial(model(travelling(fit)).predict, **arguments), meta=("prediction", float))
