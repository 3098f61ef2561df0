"""Another response for the rows of a design."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design
from rmixed.formula.variables.table import check_alignment


def new_response(design: Design, response: Any) -> Array:
    """A checked copy of a value for each row used, from those or from a value for each row of the data."""
    rows = design.rows
    if isinstance(response, pd.DataFrame) and response.shape[1] == 1:
        response = response.iloc[:, 0]
    try:
        values = np.array(response, dtype=float)
    except (TypeError, ValueError):
        raise DataError("the new response must be numbers, one for each row.") from None
    used = len(rows.index)
    if values.ndim != 1 or len(values) not in (used, design.n_given):
        also = f", or for each of the data's {design.n_given:,}" if design.n_given > used else ""
        raise DataError(
            f"the new response has shape {values.shape}; give a value for each of the {used:,} rows used{also}."
        )
    if len(values) > used:
        values = values[rows.positions]
        response = response.iloc[rows.positions] if isinstance(response, pd.Series) else response
    if isinstance(response, pd.Series):
        check_alignment("The new response", response.index, rows.index)
    if not np.isfinite(values).all():
        raise DataError(
            f"the new response is missing or infinite in {int((~np.isfinite(values)).sum()):,} of the rows used. "
            "To leave those rows out, fit the model anew."
        )
    return values
