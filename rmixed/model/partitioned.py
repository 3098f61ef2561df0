"""Results for the rows of a Dask DataFrame, which are computed partition by partition when they are asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from rmixed.errors import check_option
from rmixed.formula import Design, as_table, encode
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.design.recipe import Source
from rmixed.mixed.core.fit import Fit
from rmixed.model import MixedModel
from rmixed.model.by_partition import ABSENCE, by_partition

if TYPE_CHECKING:
    from rmixed.mixed.linear.partitioned import PartitionedFit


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
        work = partial(_on_own_rows, self._fit.without_rows(ABSENCE), described, method, options)
        return by_partition(partitions.frame, name, work)


def _on_own_rows(fit: Fit, described: DesignOptions, method: str, options: dict[str, Any], part: pd.DataFrame) -> Any:
    rows = encode(fit.schema, part, response=True, subset=described.subset)
    design = Design(fit.schema, rows, source=Source(as_table(part, snapshot=False), described, ()))
    return getattr(MixedModel(replace(fit, design=design)), method)(**options)
