"""The scales that a generalised model predicts on, with glmmTMB's names."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import Schema
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.cumulative import Cumulative
from rmixed.mixed.generalized.families.truncated import Truncated
from rmixed.mixed.generalized.families.zeros import ZeroInflated


def scales_of(distribution: type[Family], schema: Schema) -> dict[str, bool]:
    """The scales that a model has, and whether each depends on more than η."""
    truncated = issubclass(distribution, Truncated) and DISPERSION in distribution.sides
    found = {"response": truncated or bool(schema.n_thresholds), "link": False}
    if ZERO_INFLATION in schema.predictors:
        found |= {"response": True, "conditional": truncated, "zprob": True}
    return found | ({"disp": True} if DISPERSION in distribution.sides else {})


def predicted(family: Family, scale: str, predictor: Array) -> Array:
    """By row. An ordinal response has a column for the chance of each category."""
    if scale == "link":
        return predictor
    if isinstance(family, Cumulative):
        return family.chances(predictor)
    if scale == "disp":
        return np.full(len(predictor), family.dispersion)
    if scale == "zprob" and isinstance(family, ZeroInflated):
        return family.zero_chance
    return (family.conditional if scale == "conditional" else family).expectation(family.mean(predictor))
