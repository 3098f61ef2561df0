"""The delta method for any function of a fit's coefficients and of its family's parameters.

The function is replaced by its tangent at the estimate. Its slopes are central differences between copies of the fit,
so it may use whatever a fit predicts. The random effects and their covariances are held.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.testing.degrees import method_of
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.tested import tested
from rmixed.mixed.core.components import PredictorEstimate
from rmixed.mixed.core.fit import Fit

# Steps, in standard errors. The later ones are for a parameter on a plateau, whose error is no measure of a small step.
_SHARES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
# A step is small enough if the second difference is below this share of the first.
_BEND = 1e-3


class Tangent(NamedTuple):
    """`slopes` has the shape of the `values`, and a last axis for the `parameters`."""

    values: Array
    slopes: Array
    parameters: PredictorEstimate
    reference: Reference


def tangent(fit: Fit, function: Callable[[Fit], Array], ddf: str | None = None) -> Tangent:
    """A function of the listed coefficients alone can have any `ddf`."""
    values = function(fit)
    with np.errstate(all="ignore"):
        slopes = {name: _slopes(fit, function, values, name) for name in (None, *_blocks(fit))}
    used = [name for name, own in slopes.items() if name is None or np.nan_to_num(own).any()]
    if len(used) > 1 and ddf is not None and method_of(fit, ddf) != "asymptotic":
        raise OptionError(
            f"ddf={ddf!r} is for the coefficients of the mean, and this result depends on other parameters too. "
            "Leave ddf= out, for Wald z tests."
        )
    reference = tested(fit, ddf).reference if len(used) == 1 else Reference(_joint_root(fit, used), None)
    estimates = _stacked(fit, used)
    parameters = PredictorEstimate(np.arange(len(estimates)), np.zeros((len(estimates), 0)), estimates, reference.root)
    return Tangent(values, np.concatenate([slopes[name] for name in used], axis=-1), parameters, reference)


def _blocks(fit: Fit) -> list[str]:
    """Those of the further predictors and of the family."""
    of_family = [parameter.owner for parameter in fit.named_parameters()] if fit.gaussian is None else []
    return [name for name in fit.estimate.blocks if name in fit.schema.predictors or name in of_family]


def _stacked(fit: Fit, names: Sequence[str | None]) -> Array:
    """The estimated values of some blocks. None stands for the listed coefficients."""
    beta, blocks = fit.estimate.beta, fit.estimate.blocks
    return np.concatenate([beta if n is None else blocks[n].values[list(blocks[n].estimated)] for n in names])


def _slopes(fit: Fit, function: Callable[[Fit], Array], values: Array, name: str | None) -> Array:
    def after(place: int, step: float) -> Array:
        return function(_moved(fit, name, place, step))

    estimates = _stacked(fit, [name])
    # A parameter of the family has no standard error at hand, and its size serves as well.
    sizes = fit.component(name).errors if name is None or name in fit.schema.predictors else np.abs(estimates) / 10
    found = np.zeros((*values.shape, len(estimates)))
    for place, size in enumerate(np.where(np.isfinite(sizes) & (sizes > 0), sizes, 0.1)):
        found[..., place] = _slope(partial(after, place), values, size)
    return found


def _slope(after: Callable[[float], Array], values: Array, size: float) -> Array:
    known = np.isfinite(values)
    rounding = 1e-10 * np.abs(values[known]).max(initial=0.0)
    for step in size * np.array(_SHARES):
        high, low = after(step), after(-step)
        bend, rise = (np.abs(own[known]).max(initial=0.0) for own in (high + low - 2 * values, high - low))
        if np.isfinite(rise) and bend <= _BEND * rise + rounding:
            break
    return (high - low) / (2 * step)


def _moved(fit: Fit, name: str | None, place: int, step: float) -> Fit:
    estimate = fit.estimate
    if name is None:
        beta = estimate.beta + step * (np.arange(len(estimate.beta)) == place)
        return replace(fit, estimate=replace(estimate, beta=beta))
    block = estimate.blocks[name]
    block = replace(block, values=block.values + step * (np.arange(len(block.values)) == block.estimated[place]))
    return replace(fit, estimate=replace(estimate, blocks={**estimate.blocks, name: block}))


def _joint_root(fit: Fit, names: Sequence[str | None]) -> Array:
    """The roots of predictors share their columns. The errors of a family's own parameters are found anew, each with
    the errors that go with it, and then those that the listed coefficients have besides."""
    if all(name is None or name in fit.schema.predictors for name in names):
        roots = [fit.component(name).estimate.beta_root for name in names]
        width = max(root.shape[1] for root in roots)
        return np.vstack([np.pad(root, ((0, 0), (0, width - root.shape[1]))) for root in roots])
    centre, rest = _stacked(fit, names), fit.with_sides_known().estimate.beta_root
    moves = [(_stacked(moved, names) - centre) / share for moved, share in fit.side_changes()]
    return np.column_stack([*moves, np.pad(rest, ((0, len(centre) - len(rest)), (0, 0)))])
