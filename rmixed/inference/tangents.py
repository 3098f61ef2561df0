"""The delta method for any function of a fit's coefficients and of its family's parameters.

The function is replaced by its tangent at the estimate. Its slopes are central differences between copies of the fit,
so it may use whatever a fit predicts. The covariances are held, and so are the random effects, but for smooths.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.smooths import with_effects
from rmixed.inference.testing.degrees import method_of
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.tested import tested, tested_with_smooths
from rmixed.mixed.core.components import PredictorEstimate
from rmixed.mixed.core.fit import Fit

# Steps, in standard errors. The later ones are for a parameter on a plateau, whose error is no measure of a small step.
_SHARES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
# A step is small enough if the second difference is below this share of the first.
_BEND = 1e-3

# The name of a block, the position of a smooth's term, or None for the listed coefficients.
Part = str | int | None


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
        slopes: dict[Any, Array] = {name: _slopes(fit, function, values, name) for name in (None, *_blocks(fit))}
    used: list[Any] = [name for name, own in slopes.items() if name is None or np.nan_to_num(own).any()]
    if len(used) > 1 and ddf is not None and method_of(fit, ddf) != "asymptotic":
        raise OptionError(
            f"ddf={ddf!r} is for the coefficients of the mean, and this result depends on other parameters too. "
            "Leave ddf= out, for Wald z tests."
        )
    reference = tested(fit, ddf).reference if len(used) == 1 else Reference(_joint_root(fit, used), None)
    if smooths := fit.smooth_terms():
        if (fit.gaussian is not None and len(used) == 1) or reference.relative is not None:
            reference = tested_with_smooths(fit, ddf, fit.schema.main).reference
        else:
            reference = Reference(with_effects(fit, partial(_stacked, names=used), reference.root), None)
        with np.errstate(all="ignore"):
            slopes |= {t: _slopes(fit, function, values, t) for t in smooths}
    estimates = _stacked(fit, used := [*used, *smooths])
    parameters = PredictorEstimate(np.arange(len(estimates)), np.zeros((len(estimates), 0)), estimates, reference.root)
    return Tangent(values, np.concatenate([slopes[name] for name in used], axis=-1), parameters, reference)


def _blocks(fit: Fit) -> list[str]:
    """Those of the further predictors and of the family."""
    of_family = [parameter.owner for parameter in fit.named_parameters()] if fit.gaussian is None else []
    return [name for name in fit.estimate.blocks if name in fit.schema.predictors or name in of_family]


def _stacked(fit: Fit, names: Sequence[Part]) -> Array:
    return np.concatenate([_estimated(fit, name) for name in names])


def _estimated(fit: Fit, name: Part) -> Array:
    if isinstance(name, str):
        return fit.estimate.blocks[name].values[list(fit.estimate.blocks[name].estimated)]
    return fit.estimate.beta if name is None else fit.estimate.terms[name].modes[0]


def _sizes(fit: Fit, name: Part) -> Array:
    """A parameter of the family has no standard error at hand, and its size serves as well."""
    if isinstance(name, int):
        return np.sqrt(fit.covariances[name].diagonal())
    return (
        fit.component(name).errors
        if name is None or name in fit.schema.predictors
        else np.abs(_estimated(fit, name)) / 10
    )


def _slopes(fit: Fit, function: Callable[[Fit], Array], values: Array, name: Part) -> Array:
    def after(place: int, step: float) -> Array:
        return function(_moved(fit, name, place, step))

    sizes = _sizes(fit, name)
    found = np.zeros((*values.shape, len(sizes)))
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


def _moved(fit: Fit, name: Part, place: int, step: float) -> Fit:
    estimate = fit.estimate
    if name is None:
        beta = estimate.beta + step * (np.arange(len(estimate.beta)) == place)
        return replace(fit, estimate=replace(estimate, beta=beta))
    if isinstance(name, int):
        terms, modes = list(estimate.terms), estimate.terms[name].modes
        terms[name] = replace(terms[name], modes=modes + step * (np.arange(modes.size) == place))
        return replace(fit, estimate=replace(estimate, terms=tuple(terms)))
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
