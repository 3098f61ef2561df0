"""One-sided, non-inferiority and equivalence tests of marginal means and their contrasts.

For a distance d from the null value with the standard error s, and a margin δ, the statistic is (d + δ)/s against the
alternative d > −δ, and (d − δ)/s against d < δ. Equivalence, |d| < δ, is the weaker of those two tests (Schuirmann
1987). Sides and margins are given as the table shows its estimates, and are turned into the linear predictor's here.
"""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, RmixedWarning, check_option, warn
from rmixed.inference.means.estimates import Means
from rmixed.inference.testing.multiplicity import one_sided

_SIDES = {"=": 0, "two-sided": 0, "equivalence": 0, ">": 1, "right": 1, "<": -1, "left": -1}
_SIDES |= {"noninferiority": 1, "nonsuperiority": -1}


def sided_table(means: Means, null: float, side: Any, delta: Any) -> tuple[Means, pd.DataFrame, str]:
    """The means with the adjustment that was used, their table, and a sentence that states the hypothesis."""
    check_option("side", side, _SIDES)
    if delta is None and side in ("equivalence", "noninferiority", "nonsuperiority"):
        raise OptionError(f"side={side!r} needs a margin. Give it as delta=.")
    if null and _is_ratio(means):
        raise OptionError(
            "null= is on the scale of the linear predictor, and this table shows ratios. Leave null= out, and give "
            "the margin as a ratio: side='>', delta=1.25 tests that a ratio exceeds 0.8. To test another limit, "
            "use the table of type='link'."
        )
    shown, margin = _SIDES[side], _margin(means, delta)
    if math.isnan(rise := _shown(means, null + 2e-3) - _shown(means, null + 1e-3)):
        raise OptionError(f"null={null:g} is on the {means.scale.name} scale, where no mean has that value.")
    sign = -shown if rise < 0 else shown
    means = replace(means, adjust=_adjustment(means.adjust, sign))
    table = replace(means, on_response=False, adjust="none" if sign else means.adjust).table(null)
    estimates, errors, degrees = table[["estimate", "std_error", "df"]].to_numpy().T
    distances = estimates - null
    evidence = ((sign * distances if sign else -np.abs(distances)) + margin) / np.where(errors > 0, errors, np.nan)
    tails, multiples = _by_family(means, evidence, degrees)
    table = table.assign(statistic=(sign or -1) * evidence, p_value=tails)
    if sign:
        table = table.assign(lower=(ends := estimates - sign * multiples * errors), upper=ends)
    table = means.scale.mapped(table) if means.on_response else table
    if shown:
        end = 0.0 if shown < 0 and _is_ratio(means) else shown * math.inf
        table["upper" if shown > 0 else "lower"] = np.where(table["lower"].isna(), np.nan, end)
    return means, table, _hypothesis(means, null, shown, margin)


def null_note(means: Means, null: float) -> str:
    """For a two-sided test. A logarithm is never a short decimal, so such a `null` was probably meant as a ratio."""
    scale = f" on the {means.scale.name} scale" if means.scale.name else ""
    if not (null and _is_ratio(means)):
        return f"Each test is of the value {null:g}{scale}."
    note = f"Each test is of the value {null:g}{scale}, which is the ratio {_shown(means, null):.4g}."
    if null > 0 and round(null, 2) == null:
        meant = math.log(null) / _rate(means) + 0.0
        warn(f"{note} To test the ratio {null:g}, give null={meant:.6g}.", RmixedWarning)
    return note


def _is_ratio(means: Means) -> bool:
    return means.on_response and means.noun == "contrasts"


def _shown(means: Means, value: float) -> float:
    """A value of the linear predictor as the table would show it."""
    row = pd.DataFrame(value, [0], ["estimate", "std_error", "lower", "upper"])
    return float(means.scale.mapped(row)["estimate"].iloc[0]) if means.on_response else value


def _rate(means: Means) -> float:
    """The k of ratios exp(kd)."""
    return math.log(_shown(means, 1.0))


def _margin(means: Means, delta: Any) -> float:
    if delta is None:
        return 0.0
    if isinstance(delta, bool) or not (isinstance(delta, Real) and 0 < float(delta) < math.inf):
        raise OptionError(f"delta must be a positive number, not {delta!r}. side= gives the margin its direction.")
    if not _is_ratio(means):
        if means.on_response and means.scale.steps:
            raise OptionError(
                f"delta= has no single meaning for means that are mapped back from the {means.scale.name} scale. "
                "Test their contrasts, or the table of type='link'."
            )
        return float(delta)
    if float(delta) <= 1:
        raise OptionError(
            f"this table shows {means.quantity}, so delta must be a ratio above 1, and not {float(delta):.4g}. "
            "delta=1.25 gives the limits 0.8 and 1.25. To give a logarithm, use the table of type='link'."
        )
    return math.log(delta) / abs(_rate(means))


def _adjustment(adjust: str, sign: int) -> str:
    """As in emmeans, Šidák's method stands in for those that hold only for two-sided tests."""
    return "sidak" if adjust in ("tukey", "scheffe") or (adjust == "dunnett" and not sign) else adjust


def _by_family(means: Means, evidence: Array, degrees: Array) -> tuple[Array, Array]:
    tails, multiples = np.full(len(evidence), np.nan), np.where(np.isnan(degrees), np.nan, 0.0)
    roots = means.roots(means.matrix[:, means.estimate.kept])
    for family in means.families:
        at = family[~np.isnan(evidence[family] + degrees[family])]
        tails[at], multiples[at] = one_sided(means.adjust, evidence[at], degrees[at], roots[at], means.level)
    return tails, multiples


def _hypothesis(means: Means, null: float, side: int, margin: float) -> str:
    low, high = sorted(_shown(means, null + end) for end in (-margin, margin))
    scale = f" on the {means.scale.name} scale" if means.scale.name and not means.on_response else ""
    if not side:
        return f"Equivalence tests: a small p-value shows that the value lies between {low:.4g} and {high:.4g}{scale}."
    claim = f"above {low:.4g}" if side > 0 else f"below {high:.4g}"
    return f"One-sided tests and intervals: a small p-value shows that the value is {claim}{scale}."
