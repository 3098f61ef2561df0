"""The family's own parameters that the user holds fixed, such as Tweedie's power."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from rmixed.errors import OptionError, check_option
from rmixed.formula.thresholds import THRESHOLDS
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter


def held_sides(family: type[Family], given: Mapping[str, float] | None) -> dict[str, float]:
    """From values under the names that a fit reports, to the sides on the scales of their links."""
    if not isinstance(given, Mapping | None):
        raise OptionError("family_parameters must map names to numbers, as in family_parameters={'power': 1.5}.")
    blocks = {side.name: block for block, side in family.sides.items() if block != THRESHOLDS}
    for name in given or {}:
        if not blocks:
            raise OptionError(f"family={family.name!r} has no parameter to hold. Leave family_parameters= out.")
        check_option(f"a name in family_parameters, for family={family.name!r},", name, blocks)
    return {blocks[name]: _linked(family.sides[blocks[name]], value) for name, value in (given or {}).items()}


def _linked(side: AuxiliaryParameter, value: object) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    with np.errstate(all="ignore"):
        found = float(side.link.predictor(np.array(value, float))) if is_number else math.nan
        lower, upper = side.link.mean(np.array([-np.inf, np.inf]))
    if not math.isfinite(found):
        limits = f" above {lower:.3g}" * math.isfinite(lower) + f" and below {upper:.3g}" * math.isfinite(upper)
        raise OptionError(f"in family_parameters, {side.name} must be a finite number{limits}, not {value!r}.")
    return found
