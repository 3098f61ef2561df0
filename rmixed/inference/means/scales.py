"""The scale of the linear predictor, and the way back from it to the response.

Estimates and the ends of intervals are mapped back, and standard errors follow by the delta method.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import MEAN
from rmixed.formula.new_rows.encode import recipe_of
from rmixed.formula.variables.bounds import CENSORED
from rmixed.formula.variables.censoring import times_of
from rmixed.inference.limits import open_ended
from rmixed.inference.means.inverse import invert_response
from rmixed.inference.means.steps import Line, Named, Power, Step
from rmixed.mixed.core.fit import Fit

_INVERSE_LINKS: dict[str, list[Step]] = {
    "identity": [],
    "log": [Named("exp")],
    "logit": [Named("plogis")],
    "probit": [Named("pnorm")],
    "cloglog": [Named("exp"), Line(-1.0), Named("expm1"), Line(-1.0)],
    "loglog": [Line(-1.0), Named("exp"), Line(-1.0), Named("exp")],
    "cauchit": [Named("atan"), Line(1 / np.pi, 0.5)],
    "sqrt": [Power(2.0)],
    "inverse": [Power(-1.0)],
    "1/mu^2": [Power(-0.5)],
}
# Linear predictors at which every link has a mean.
_PROBES = np.array([0.3, 0.7, 1.2])


@dataclass(frozen=True, eq=False)
class Scale:
    """`name` completes "on the … scale", and is empty for the response's own. The `steps` lead from the quantity
    `source` to `target`, which is an `obstacle` if it is a part of the left side that has no inverse.

    If differences on this scale stand for quotients, then `quotients` has their name and the way to them. The latent
    scale of ordered categories has no way back.
    """

    name: str
    steps: tuple[Step, ...]
    source: str
    target: str
    obstacle: bool = False
    quotients: tuple[str, tuple[Step, ...]] | None = None
    is_latent: bool = False

    def mapped(self, table: pd.DataFrame) -> pd.DataFrame:
        estimates, slopes = along(self.steps, table["estimate"].to_numpy())
        lower, upper = np.sort(along(self.steps, table[["lower", "upper"]].to_numpy())[0], axis=1).T
        lower, upper = open_ended(estimates, lower, upper)
        return table.assign(estimate=estimates, std_error=table["std_error"] * np.abs(slopes), lower=lower, upper=upper)


def scale_of(fit: Fit, predictor: str = MEAN) -> Scale:
    link, quantity, _ = fit.component(predictor).role
    if predictor == MEAN and fit.thresholds:
        return Scale(f"latent {link}", (), f"latent {quantity}", f"latent {quantity}", is_latent=True)
    if link not in _INVERSE_LINKS:
        raise OptionError(f"marginal means are not available under the {link} link.")
    if predictor == MEAN:
        return _response_scale(fit)
    if not (steps := tuple(_INVERSE_LINKS[link])):
        return Scale("", (), quantity, quantity)
    return Scale(link, steps, f"{link}({quantity})", quantity, quotients=_quotients(steps, _PROBES))


def _response_scale(fit: Fit) -> Scale:
    """Through the link, and then through whatever the formula's left side does to its column."""
    link, (inverse, target, obstacle) = _INVERSE_LINKS[fit.link_name], left_side(fit)
    steps = [*link, *inverse]
    source = f"{fit.link_name}({fit.schema.response})" if link else str(fit.schema.response)
    if len(steps) == len(link):
        name = fit.link_name if link else ""
    else:
        name = source.removesuffix(f"({target})") if not link and source.count("(") == 1 else source
        name = name if name.isalnum() else source
    y = np.asarray(fit.grid_design.rows.y)
    probes = _PROBES if link else y.min() + np.ptp(y) * _PROBES / 1.5
    return Scale(name, tuple(steps), source, target, obstacle, _quotients(tuple(steps), probes))


def left_side(fit: Fit) -> tuple[tuple[Step, ...], str, bool]:
    """The steps that undo what the formula's left side does, what they lead to, and whether that is no column."""
    recipe = recipe_of(fit.schema)
    if (left := recipe.formula.response) is None or recipe.response not in ("numeric", CENSORED):
        return (), str(fit.schema.response), False
    inside = times_of(left.unbracketed()) if recipe.response == CENSORED else left.args if recipe.responses else ()
    if inside and all(node.kind == "name" for node in inside):
        return (), str(fit.schema.response), False
    steps, reached = invert_response(fit.grid_design, inside[0] if len(inside) == 1 else left)
    obstacle = reached.kind != "name"
    return tuple(steps), reached.text if obstacle else reached.value, obstacle


def caveats(fit: Fit, name: str) -> list[str]:
    """What the mean's linear predictor leaves out of the expected response."""
    if name != MEAN or fit.thresholds:
        return []
    rows = fit.grid_design.rows
    predictor = fit.linear_predictor(rows)
    if np.array_equal(fit.expected(rows, predictor), fit.mean(predictor), equal_nan=True):
        return []
    said = "Results describe the distribution before zeros are added or removed, not the mean of the response."
    if "median" in fit.scales:
        said = "Results describe the location of the response's logarithm, not the mean of the response."
    return [said, "For the mean of the whole response, use component='response'."]


def _quotients(steps: tuple[Step, ...], probes: Array) -> tuple[str, tuple[Step, ...]] | None:
    """A difference d is the logarithm of a ratio exp(kd) if the logarithm of the mean, or of its odds, has slope k."""
    if Named("exp") not in steps and Named("plogis") not in steps:
        return None
    means, slopes = along(steps, probes)
    with np.errstate(all="ignore"):
        candidates = {"ratios": slopes / means, "odds ratios": slopes / (means * (1 - means))}
    for name, rates in candidates.items():
        if np.isfinite(rates).all() and rates[0] and np.allclose(rates, rates[1], rtol=1e-9, atol=0):
            return name, (Line(float(rates[1])), Named("exp"))
    return None


def along(steps: tuple[Step, ...], values: Array) -> tuple[Array, Array]:
    """The values after all steps, and the slopes of the whole way."""
    slopes = np.ones_like(values)
    with np.errstate(all="ignore"):
        for step in steps:
            values, slopes = step(values), slopes * step.slope(values)
    return values, slopes
