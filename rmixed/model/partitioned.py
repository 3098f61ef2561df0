"""A model fitted to a Dask DataFrame, whose results for its rows are lazy."""

from __future__ import annotations

from functools import partial
from typing import Any

import dask
import pandas as pd

from rmixed.errors import check_option
from rmixed.formula import Design, encode
from rmixed.mixed.linear_fit import LinearFit
from rmixed.mixed.partitioned import PartitionedFit
from rmixed.model import MixedModel
from rmixed.model.arguments import is_partitioned


class PartitionedModel(MixedModel):
    """A `MixedModel` whose `fitted`, `residuals` and `predict` give Dask Series."""

    _fit: PartitionedFit

    def fitted(self) -> Any:
        return self._by_partition("fitted", "fitted")

    def residuals(self, type: str | None = None, *, scaled: bool = False) -> Any:
        check_option("type", type or "response", ("response", "pearson", "deviance", "working"))
        return self._by_partition("residual", "residuals", type=type, scaled=scaled)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is not None and not is_partitioned(newdata):
            return super().predict(newdata, **options)
        check_option("For a Dask DataFrame, interval", options.get("interval"), (None,))
        if newdata is None:
            return self._by_partition("prediction", "predict", **options)
        work = dask.delayed(partial(MixedModel(self._bare()).predict, **options), traverse=False)
        return newdata.map_partitions(_call, work, meta=("prediction", float))

    def _bare(self) -> LinearFit:
        """The estimate, without the sums and the factorisations, which need not travel."""
        return LinearFit(self._fit.design, self._fit.options, self._fit.estimate)

    def _by_partition(self, name: str, method: str, **options: Any) -> Any:
        partitions = self._fit.partitions
        work = dask.delayed(partial(_on_own_rows, self._bare(), partitions.subset, method, options), traverse=False)
        return partitions.frame.map_partitions(_call, work, meta=(name, float))


def _call(part: pd.DataFrame, work: Any) -> pd.Series:
    return work(part)


def _on_own_rows(fit: LinearFit, subset: str | None, method: str, options: dict[str, Any], part: pd.DataFrame) -> Any:
    design = Design(fit.schema, encode(fit.schema, part, response=True, subset=subset))
    return getattr(MixedModel(LinearFit(design, fit.options, fit.estimate)), method)(**options)
