"""From what a user passes to what the layers below take."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, did_you_mean
from rmixed.formula.design import Schema
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.search.starts import carried_over, theta_factors
from rmixed.model.base import ModelBase

DESIGN_ARGUMENTS = (
    "weights",
    "offset",
    "subset",
    "na_action",
    "contrasts",
    "random_contrasts",
    "related",
    "functions",
    "dispersion",
    "residual",
    "thresholds",
    "zero_inflation",
)
_OF_GLMER = ("family", "link", "nAGQ", "family_parameters")


def either_reml(upper: bool, lower: bool | None) -> bool:
    """What ``REML=``, which is True by default, and its other spelling say."""
    if lower and not upper:
        raise OptionError("REML= and reml= are the same argument, and they disagree. Give only one.")
    return upper if lower is None else lower


def changed_options(options: FitOptions, changes: dict[str, Any]) -> FitOptions:
    """The options with some changed, by the names that `lmer` gives them."""
    changes = dict(changes)
    if "REML" in changes:
        changes["reml"] = either_reml(changes.pop("REML"), changes.get("reml"))
    if changes.get("control", True) is None:
        changes["control"] = Control()
    valid = [field.name for field in fields(options)]
    for name in changes.keys() - valid:
        hint = " It describes the data: use update()." if name in (*DESIGN_ARGUMENTS, "data", "formula") else ""
        hint = " This is a linear model: for a family or a link, call glmer." if name in _OF_GLMER else hint
        listed = ", ".join(["REML" if option == "reml" else option for option in valid])
        raise OptionError(f"there is no option {name!r}.{hint or did_you_mean(name, valid)} The options are {listed}.")
    return replace(options, **changes) if changes else options


def start_factors(schema: Schema, start: Any) -> list[Array] | None:
    """Each term's Λ, from a fitted model or from lme4's ``theta``."""
    if start is None:
        return None
    if isinstance(start, ModelBase):
        factors = carried_over(schema, start._fit.schema, start._fit.relative_factors)
        if factors is None:
            raise OptionError(
                f"start= is a fit of {start.formula}, which lacks some of this model's random effects. "
                "Give a fit with the same random terms, or leave start= out."
            )
        return factors
    try:
        theta = np.array(start["theta"] if isinstance(start, dict) else start, dtype=float, ndmin=1)
    except (TypeError, ValueError, KeyError):
        raise OptionError(f"start must be a fitted model or lme4's theta, not {start!r}.") from None
    return theta_factors(schema, theta)
