"""Nonlinear models. The curves run along each row's place in its group."""

import numpy as np

from rmixed import nlmer
from tests.model.kind import ONCE, Kind, effects, noise

# An update by two parts, shares of the variance and leverages all need a mean that is linear.
REFUSED = {"compare models", "explained", "shares", "influence", "cr2", "accuracy"}
# The calls name x and f alone, where these need rate.x, or component= to choose among several parameters.
NAMED, CHOSEN = {"power"}, {"emmeans", "emtrends", "joint tests"}
CURVE = "y ~ height * exp(-exp(rate) * step) ~ "


def decay(d, rng):
    return (8 + 2 * d.eta) * np.exp(-np.exp(effects(d.g, 0.25, rng) - 1.8) * d.step)


def written_out(data):
    formula = "y ~ height / exp(step * exp(rate)) ~ us(rate + height | g)"
    return nlmer(formula, data, start={"height": 12, "rate": -1}, fixed="height ~ x + f", error="combined", **ONCE)


OPTIONS = {"start": {"height": 5, "rate": -2}, "fixed": "height ~ x + f", **ONCE}
KINDS = {
    "nonlinear": Kind(
        nlmer,
        CURVE + "(height + rate | g)",
        lambda d, rng: (mean := decay(d, rng)) + np.hypot(0.2, 0.05 * mean) * noise(d, rng),
        {**OPTIONS, "error": "combined"},
        refuses=REFUSED | NAMED | CHOSEN,
        twin=written_out,
    ),
    "nonlinear_of_one_parameter": Kind(
        nlmer,
        "y ~ 10 * exp(-exp(rate) * (step + 1) / 4) ~ (rate | g)",
        lambda d, rng: 10 * np.exp(-np.exp(d.eta / 4) * (d.step + 1) / 4) + noise(d, rng) / np.sqrt(d.w),
        {"start": {"rate": 1}, "fixed": "rate ~ x + f", "weights": "w", **ONCE},
        refuses=REFUSED | NAMED,
    ),
}
