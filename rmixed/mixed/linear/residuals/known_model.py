"""What a fit with a known covariance of its rows tells of it to inference and to reports."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.covariance import connected
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, own_parameter
from rmixed.mixed.core.parts import Given, ResidualModel, Spread
from rmixed.mixed.linear.residuals.known import Known
from rmixed.typeset.frames import ResultFrame


class KnownResiduals(ResidualModel):
    text, structure, unit, group = "a known covariance", "known", "block", None

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def note(self) -> str:
        if self._fit.has_scale:
            return "The residual covariance is the given matrix times the variance shown. To fix that, pass sigma=1."
        return "The residual covariance is the given matrix, whose variances stand for weights."

    @property
    def parameters(self) -> dict[str, float]:
        return {"sigma": self._fit.estimate.sigma} if self._fit.has_scale else {}

    def declared(self) -> list[Parameter]:
        return [own_parameter("sigma", "sigma", v, (0.0, math.inf), "sd(Residual)") for v in self.parameters.values()]

    def blocks(self) -> tuple[Indices, pd.Index]:
        codes = connected(self._fit.design.rows.correlations)
        return codes, pd.RangeIndex(codes.max() + 1, name=self.unit)

    def whitener(self) -> Any:
        fit = self._fit
        return fit.cached("whitener", lambda: Known.whitener(fit.schema, fit.estimate, fit.design.rows))

    def given(self, rows: Rows, responses: Array) -> Given:
        raise OptionError("the matrix in residual= says nothing about new rows, so leave conditional=True out.")

    def covariances(self, at: Any = None) -> dict[str, pd.DataFrame]:
        if at is not None:
            raise OptionError("at= chooses visits, and a known covariance has none. Choose rows of the result instead.")
        fit, rows = self._fit, self._fit.design.rows
        check_memory("the covariance of all the rows", len(rows.index) ** 2)
        scales = Known.variances(fit.schema, fit.estimate, rows) ** 0.5
        return {"": ResultFrame(rows.correlations.toarray() * scales * scales[:, None], rows.index, rows.index)}

    def spreads(self) -> list[Spread]:
        return [Spread("Residual", None, sigma, {}) for sigma in self.parameters.values()]
