"""Results for the rows of a Dask DataFrame, which are computed partition by partition when they are asked for."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from rmixed.errors import OptionError, check_option
from rmixed.formula import Design, as_table, encode
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.design.recipe import Source, recipe_of
from rmixed.formula.variables.dask_columns import with_numbers
from rmixed.mixed.core.fit import Fit
from rmixed.model import MixedModel

if TYPE_CHECKING:
    from rmixed.mixed.linear.partitioned import PartitionedFit

_ABSENCE = "they were left on the client."


class PartitionedModel(MixedModel):
    """A `MixedModel` whose `fitted`, `residuals` and `predict` give Dask Series."""

    _fit: PartitionedFit

    def fitted(self) -> Any:
        return self._lazily("fitted", "fitted")

    def residuals(self, type: str | None = None, *, scaled: bool = False, **simulation: Any) -> Any:
        if type == "quantile" or simulation:
            return super().residuals(type, scaled=scaled, **simulation)  # which says why it cannot
        check_option("type", type or "response", ("response", "pearson", "deviance", "working"))
        return self._lazily("residual", "residuals", type=type, scaled=scaled)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is not None or options.get("interval") is not None:
            return super().predict(newdata, **options)
        return self._lazily("prediction", "predict", **options)

    def _lazily(self, name: str, method: str, **options: Any) -> Any:
        partitions = self._fit.partitions
        described = DesignOptions(subset=partitions.subset, na_action=partitions.na_action)
        work = partial(_on_own_rows, self._fit.without_rows(_ABSENCE), described, method, options)
        return _by_partition(partitions.frame, name, work)


def _on_own_rows(fit: Fit, described: DesignOptions, method: str, options: dict[str, Any], part: pd.DataFrame) -> Any:
    rows = encode(fit.schema, part, response=True, subset=described.subset)
    design = Design(fit.schema, rows, source=Source(as_table(part, snapshot=False), described, ()))
    return getattr(MixedModel(replace(fit, design=design)), method)(**options)


@dataclass(frozen=True)
class _Work:
    """A function under a name of its own, so that Dask does not look through a whole model to make one."""

    function: Callable[[pd.DataFrame], pd.Series]
    token: str

    def __call__(self, part: pd.DataFrame) -> pd.Series:
        return self.function(part)

    def __dask_tokenize__(self) -> str:
        return self.token


def _by_partition(frame: Any, name: str, work: Callable[[pd.DataFrame], pd.Series]) -> Any:
    return frame.map_partitions(_Work(work, uuid.uuid4().hex), meta=(name, float))


def lazy_prediction(fit: Fit, frame: Any, interval: str | None, arguments: dict[str, Any]) -> Any:
    if interval is not None:
        raise OptionError("intervals are not computed for a Dask DataFrame. Pass its rows in memory, a part at a time.")
    if not isinstance(arguments["offset"], str | int | float | None):
        raise OptionError("for a Dask DataFrame, offset must be the name of a column, an expression or one number.")
    if fit.schema.n_thresholds and arguments["type"] == "response":
        raise OptionError("a cumulative model's chances are not computed for a Dask DataFrame. Use type='link'.")
    return _by_partition(frame, "prediction", partial(_predicted, fit.without_rows(_ABSENCE), arguments))


def _predicted(fit: Fit, arguments: dict[str, Any], part: pd.DataFrame) -> Any:
    recipe = recipe_of(fit.schema)
    codings = recipe.random_codings | recipe.codings
    numeric = [name for name, coding in codings.items() if coding.levels is None]
    return MixedModel(fit).predict(with_numbers(part, numeric), **arguments)
