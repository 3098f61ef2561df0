"""Tables of estimates with their t or z tests."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.distributions import t_tails
from rmixed.inference.testing.degrees import reference_of
from rmixed.inference.uncertainty import uncertainty_of
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.fit import LinearFit
from rmixed.typeset.frames import ResultFrame

_COLUMNS = pd.Index(["estimate", "std_error", "df", "statistic", "p_value"])


def coefficient_table(fit: Fit, ddf: str | None = None) -> pd.DataFrame:
    """By coefficient that was estimated. None is the model's default method."""
    reference, identity = reference_of(fit, ddf), np.eye(len(fit.estimate.beta))
    return t_table(fit.estimate.beta, reference.errors(identity), reference.degrees(identity), fit.names)


def block_table(fit: Fit, name: str) -> pd.DataFrame:
    """By coefficient of the formula for the dispersion or the extra zeros, with Wald z tests."""
    if (block := fit.estimate.blocks.get(name)) is None:
        raise OptionError(f"this model has no {name} formula. Fit one with {name}='~ group'.")
    kept, errors = list(block.estimated), block.errors
    if errors is None:
        errors = np.sqrt(uncertainty_of(cast(LinearFit, fit)).dispersion_covariance.diagonal())
    names = [block.names[j] for j in kept]
    return t_table(block.values[kept], errors[kept], np.full(len(kept), np.inf), names).drop(columns="df")


def t_table(
    estimates: Array, errors: Array, degrees: Array, index: list[str] | pd.Index, null: Array | float = 0.0
) -> pd.DataFrame:
    statistics = (estimates - null) / np.where(errors > 0, errors, np.nan)
    values = np.column_stack([estimates, errors, degrees, statistics, t_tails(statistics, degrees)])
    return ResultFrame(values, index, _COLUMNS.view(), copy=False)
