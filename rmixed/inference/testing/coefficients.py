"""Tables of estimates with their t or z tests."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.inference.distributions import t_tails
from rmixed.inference.testing.tested import check_asymptotic, tested
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame

_COLUMNS = pd.Index(["estimate", "std_error", "df", "statistic", "p_value"])


def coefficient_table(fit: Fit, ddf: str | None = None, component: str | None = None) -> pd.DataFrame:
    """By coefficient that was estimated. None is the model's default method, and all that the model lists."""
    part = fit.component(component)
    if not part.is_listed:
        check_asymptotic(fit, ddf, part)
        return t_table(part.beta, part.errors, np.full(len(part.beta), np.inf), part.names)
    reference, identity = tested(fit, ddf, component).reference, np.eye(len(part.beta))
    return t_table(part.beta, reference.errors(identity), reference.degrees(identity), part.names)


def all_coefficients(fit: Fit, ddf: str | None = None) -> pd.DataFrame:
    """Those that are listed, and then each further predictor's under its title."""
    further = [coefficient_table(fit, None, own.name).add_prefix(f"{own.title}: ", axis=0) for own in fit.further]
    return pd.concat([coefficient_table(fit, ddf), *further])


def t_table(
    estimates: Array, errors: Array, degrees: Array, index: list[str] | pd.Index, null: Array | float = 0.0
) -> pd.DataFrame:
    statistics = (estimates - null) / np.where(errors > 0, errors, np.nan)
    values = np.column_stack([estimates, errors, degrees, statistics, t_tails(statistics, degrees)])
    return ResultFrame(values, index, _COLUMNS.view(), copy=False)
