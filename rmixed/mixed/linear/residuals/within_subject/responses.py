"""The residuals of several responses: a row of the table is a subject, and the responses are its visits."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.coding.responses import response_codes, table_rows
from rmixed.formula.design import Design, Rows
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.parts import Given
from rmixed.mixed.linear.residuals.within_subject.model import SubjectResiduals
from rmixed.mixed.linear.residuals.within_subject.residual import WithinSubject


class WithinRow(WithinSubject):
    """The rows are weighted so that the responses have about one spread. Then no result depends on their units."""

    def __init__(self, design: Design, estimate: Estimate | None = None) -> None:
        super().__init__(design, estimate)
        rows, codes = design.rows, response_codes(design.rows)
        y = pd.Series(rows.y_less_offset)
        spreads = np.nan_to_num(y.groupby(codes).std().to_numpy())
        spreads[spreads == 0] = 1.0
        self._units = spreads / spreads[0]
        self.weights = self._units[codes] ** -2 * (1.0 if rows.weights is None else rows.weights)

    def start_factors(self, covariances: Covariances) -> list[Array]:
        """The terms together get as much variance as the residual, with the responses' overall correlations."""
        form, count = self._forms[0], len(self._units)
        root = np.linalg.cholesky(form.matrices(form.start, self.coding.steps[None, :, None])[0][0])
        root = root / math.sqrt(count * len(covariances.terms))  # a whitened column is zero in the others' rows
        orders = [structure.order for structure in covariances.structures]
        roots = (np.eye(order) if order % count else np.kron(root, np.eye(order // count)) for order in orders)
        return [np.asarray(each, float) for each in roots]


class ResponseResiduals(SubjectResiduals):
    @property
    def note(self) -> str:
        responses = self._fit.schema.responses
        lack = "" if responses.are_paired else " No row has two of them, so their residuals are independent."
        return (
            f"The observations are the values of {len(responses.names)} responses in {responses.n_rows:,} rows.{lack}"
        )

    def blocks(self) -> tuple[Indices, pd.Index]:
        first, codes = table_rows(rows := self._fit.design.rows)
        return codes, rows.index[first].set_names(self.unit) if rows.index.nlevels == 1 else rows.index[first]

    def given(self, rows: Rows, responses: Array) -> Given:
        raise OptionError("with several responses, predict() uses the random effects alone. Leave conditional= out.")

    def support(self) -> list[str]:
        return []

    def special_cases(self) -> list[str]:
        return []
