"""Marginal means on another scale, by the delta method. The scale decides whether contrasts are differences, ratios or
odds ratios, and where the intervals are symmetric."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.scales import Scale, along
from rmixed.inference.means.steps import Named

# The way to each scale, the way back, the name of its quotients, and its range.
_SCALES = {"log": ("log", "exp", "ratios", np.inf), "logit": ("qlogis", "plogis", "odds ratios", 1.0)}


def centres(means: Means) -> Array:
    """The estimates on the scale on which they are tested."""
    return means.matrix @ means.estimate.full_beta + means.offsets


def regridded(means: Means, scale: str) -> Means:
    check_option("scale", scale, ("response", *_SCALES))
    if means.noun != "means":
        raise OptionError(f"regrid() is for means, and this table has {means.noun}. Call it on the table of emmeans().")
    if means.scale.is_latent:
        raise OptionError("latent means have no way back to the response. Use emmeans(type='response').regrid().")
    notes = [note.partition(" Their intervals are symmetric")[0] for note in means.notes]
    return on_scale(replace(means, notes=notes), *along(means.scale.steps, centres(means)), scale)


def on_scale(means: Means, values: Array, slopes: Array, name: str) -> Means:
    """From the means' `values` on the response's scale, and the `slopes` of those by the present ones."""
    target, obstacle = means.scale.target, means.scale.obstacle
    scale = Scale("", (), target, target, obstacle)
    if name in _SCALES:
        forth, back, quotients, most = _SCALES[name]
        if (outside := (values < 0) | (values > most)).any():
            raise OptionError(f"a mean of {values[outside][0]:.4g} has no {name}. Use regrid('response').")
        values, further = along((Named(forth),), values)
        scale = Scale(name, (Named(back),), f"{name}({target})", target, obstacle, (quotients, (Named("exp"),)))
        slopes = slopes * further
    with np.errstate(invalid="ignore"):
        matrix = means.matrix * slopes[:, None]
        offsets = values - matrix @ means.estimate.full_beta
    return replace(means, matrix=matrix, offsets=offsets, scale=scale, quantity=target, on_response=name in _SCALES)
