"""A model fitted to a Dask DataFrame, whose results for its own rows are lazy."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from rmixed.errors import check_option
from rmixed.formula import Design, encode
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.partitioned import PartitionedFit
from rmixed.model import MixedModel
from rmixed.model.lazy import by_partition, without_rows


class PartitionedModel(MixedModel):
    """A `MixedModel` whose `fitted`, `residuals` and `predict` give Dask Series."""

    _fit: PartitionedFit

    def fitted(self) -> Any:
        return self._lazily("fitted", "fitted")

    def residuals(self, type: str | None = None, *, scaled: bool = False) -> Any:
        check_option("type", type or "response", ("response", "pearson", "deviance", "working"))
        return self._lazily("residual", "residuals", type=type, scaled=scaled)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is not None or options.get("interval") is not None:
            return super().predict(newdata, **options)
        return self._lazily("prediction", "predict", **options)

    def _lazily(self, name: str, method: str, **options: Any) -> Any:
        partitions = self._fit.partitions
        work = partial(_on_own_rows, without_rows(self._fit), partitions.subset, method, options)
        return by_partition(partitions.frame, name, work)


def _on_own_rows(fit: Fit, subset: str | None, method: str, options: dict[str, Any], part: pd.DataFrame) -> Any:
    design = Design(fit.schema, encode(fit.schema, part, response=True, subset=subset))
    return getattr(MixedModel(replace(fit, design=design)), method)(**options)
