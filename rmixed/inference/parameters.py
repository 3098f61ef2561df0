"""The parameters that a user asks intervals for, and the table that those come in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmixed.errors import check_option
from rmixed.inference.distributions import check_level
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter  # a released profile's pickle looks for it here
from rmixed.typeset.frames import ResultFrame


def chosen_parameters(fit: Fit, wanted: Any) -> list[Parameter]:
    """All parameters, those named, or one of lme4's sets "beta_" and "theta_"."""
    everything = fit.parameters
    if wanted is None:
        return everything
    choices = {
        "beta_": [parameter for parameter in everything if parameter.kind == "beta"],
        "theta_": [parameter for parameter in everything if parameter.kind != "beta"],
    } | {parameter.name: [parameter] for parameter in everything}
    names = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    for name in names:
        check_option("A parameter", name, choices)
    return list(dict.fromkeys(parameter for name in names for parameter in choices[name]))


def separated(fit: Fit) -> tuple[str, ...]:
    """The coefficients that have no finite estimate, and are held at arbitrary values."""
    return fit.separated


def interval_table(names: Sequence[Any], limits: Any) -> pd.DataFrame:
    return ResultFrame(np.reshape(limits, (len(names), 2)), list(names), ["lower", "upper"], dtype=float)


def cutoff(level: float) -> float:
    """The normal quantile of a two-sided interval, after checking its level."""
    check_level(level)
    return float(-ndtri((1 - level) / 2))
