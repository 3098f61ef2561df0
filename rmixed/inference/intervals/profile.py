"""Likelihood profiles, and the intervals that they give.

For each parameter, ζ is the root of the rise in deviance when it is held at a value and all others are fitted again,
with the sign of the value less the estimate. The interval is where |ζ| is below the normal quantile. As in lme4, the
deviance is that of maximum likelihood, also for a REML fit. Where that has no minimum, it is the REML criterion.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import ConvergenceWarning, DataError, OptionError, warn
from rmixed.inference.intervals.profilers import BetterOptimum, Profiler
from rmixed.inference.intervals.tracing import NEAR, Node, Side, crossing, trace
from rmixed.inference.intervals.vanishing import with_some_residual
from rmixed.inference.parameters import chosen_parameters, cutoff, interval_table
from rmixed.inference.testing.ratio import UNBOUNDED, ml_is_unbounded, restricted_fit
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, values_of
from rmixed.typeset.frames import ResultFrame, noted

# The spacing in ζ of a curve that is to be drawn, and of one that only leads to an interval.
_FINE, _COARSE = 0.3, 1.0
_MOST_RESTARTS = 5


@dataclass(frozen=True)
class _Curve:
    """The sides below and above the estimate. Values are logarithms for a scale."""

    parameter: Parameter
    estimate: float
    sides: tuple[Side, Side]

    def table(self) -> pd.DataFrame:
        below, above = (side.nodes for side in self.sides)
        skipped = int(above[0].value == below[0].value)
        values = np.array([node.value for node in (*below[::-1], *above[skipped:])])
        zetas = [*(0.0 - node.zeta for node in below[::-1]), *(node.zeta for node in above[skipped:])]
        return ResultFrame({"value": np.exp(values) if self.parameter.is_scale else values, "zeta": zetas})

    def limits(self, goal: float) -> list[float]:
        limits = []
        for (nodes, is_open), end in zip(self.sides, (self.parameter.lower, self.parameter.upper), strict=True):
            if max(node.zeta for node in nodes) < goal - NEAR or len(nodes) == 1:
                limits.append(end if is_open else math.nan)
            else:
                limit = crossing(nodes, goal)
                limits.append(math.exp(limit) if self.parameter.is_scale else limit)
        return np.clip(limits, self.parameter.lower, self.parameter.upper).tolist()


@dataclass(frozen=True, repr=False)
class Profile:
    """The likelihood profiles of a model's parameters.

    Attributes
    ----------
    level : float
        The curves reach at least to the intervals of this level, or to the end of the parameter's range.
    """

    level: float
    _curves: tuple[_Curve, ...] = field(repr=False)
    _notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def estimates(self) -> pd.Series:
        """The estimates that maximise the likelihood, at which the curves pass through zero."""
        return pd.Series({curve.parameter.name: curve.estimate for curve in self._curves}, name="estimate", dtype=float)

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        """By parameter, its ``value`` in rising order, and ``zeta``, the signed root of the rise in deviance."""
        return {curve.parameter.name: curve.table() for curve in self._curves}

    def to_frame(self) -> pd.DataFrame:
        """All curves in one table, with the columns ``parameter``, ``value`` and ``zeta``."""
        return pd.concat(self.curves, names=["parameter"]).reset_index(level=0).reset_index(drop=True)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """The intervals of any level up to the profile's own, interpolated from the curves."""
        goal = cutoff(level)
        if level > self.level:
            raise OptionError(f"the curves reach only to level {self.level}. Call profile(level={level}).")
        names = [curve.parameter.name for curve in self._curves]
        table = interval_table(names, [curve.limits(goal) for curve in self._curves])
        if lost := table.index[table.isna().any(axis=1)].tolist():
            warn(
                f"The profile could not be followed to the end of the interval for {', '.join(lost)}, so those limits "
                "are missing. Try method='bootstrap'.",
                ConvergenceWarning,
            )
        return noted(table, self._notes) if self._notes else table

    def __repr__(self) -> str:
        table = self.confint(self.level)
        table.insert(0, "estimate", self.estimates)
        notes = "".join(f"\n{textwrap.fill(note, 110)}" for note in self._notes)
        return f"Likelihood profiles, with intervals of level {self.level:g}\n{pd.DataFrame(table).to_string()}{notes}"


def profile(fit: Fit, parameters: Any = None, level: float = 0.99, curves: bool = True) -> Profile:
    """The profiles of the named parameters. Without `curves`, only what the intervals of this level need."""
    goal, chosen = cutoff(level), chosen_parameters(fit, parameters)
    if fit.options.prior is not None:
        raise OptionError(
            "a fit with a prior is not at the maximum of the likelihood, so it has no likelihood profile. "
            "Use confint(method='bootstrap') or method='wald', or profile refit(prior=None)."
        )
    options = replace(fit.options, reml=False, optimizer="ntr", metric="bures", verbose=False)
    options = replace(options, control=type(options.control)(starts=options.control.starts))
    notes = (f"{UNBOUNDED} for the profiles.",) * ml_is_unbounded(fit)
    best = restricted_fit(replace(fit, options=options)) if notes else fit.refitted(options=options)
    if not best.estimate.convergence.converged:
        raise DataError(
            "the maximum of the likelihood, from which profiles start, could not be found. See diagnose(), or use "
            "confint(method='wald')."
        )
    return Profile(level, _from_best_optimum(best, chosen, goal, curves), notes)


def _from_best_optimum(best: Fit, parameters: Sequence[Parameter], goal: float, fine: bool) -> tuple[_Curve, ...]:
    """A profile can lead to a better optimum, or to a higher likelihood that has none, as a parameter runs off."""
    for _ in range(_MOST_RESTARTS):
        try:
            return _curves(best, parameters, goal, fine)
        except BetterOptimum as found:
            better = best.refitted(start=found.factors)
        if not better.estimate.convergence.converged or better.estimate.criterion > best.estimate.criterion - 1e-4:
            break
        best = better
        warn(
            f"Profiling found a better optimum of the likelihood, with deviance {best.estimate.criterion:.4f}, and "
            "the profiles are taken from there. Fit again with control=rmixed.Control(starts=20).",
            ConvergenceWarning,
        )
    return _curves(best, parameters, goal, fine, is_final=True)


def _curves(
    fit: Fit, parameters: Sequence[Parameter], goal: float, fine: bool, is_final: bool = False
) -> tuple[_Curve, ...]:
    profiler, curves = Profiler(with_some_residual(fit), is_final), []
    with Progress("Profiling", len(parameters)) as progress:
        for parameter, estimate in zip(parameters, values_of(fit, parameters), strict=True):
            curves.append(_curve(profiler, parameter, estimate, goal, fine))
            progress.update(note=parameter.name)
    if is_final:
        warn(
            f"Profiling found a deviance that is lower by {profiler.deficit:.2g}, away from the estimates, where no "
            "fit could be completed. The intervals are measured from the deviance at the estimates, which makes them "
            "wider. The data may be too few for some parameter of this model.",
            ConvergenceWarning,
        )
    return tuple(curves)


def _curve(profiler: Profiler, parameter: Parameter, estimate: float, goal: float, fine: bool) -> _Curve:
    ends = parameter.lower, parameter.upper
    if math.isnan(estimate) or (not fine and profiler.ceiling(parameter) < goal):
        return _Curve(parameter, estimate, (Side([Node(ends[0], 0.0)], True), Side([Node(ends[1], 0.0)], True)))
    least = profiler.least_sigma if parameter.name == "sigma" else 0.0
    centre = math.log(max(estimate, least)) if parameter.is_scale else estimate
    if parameter.kind in ("cor", "rho"):
        centre = next((end for end in ends if abs(end - centre) < 1e-9), centre)
    solve, width = profiler.solver(parameter)
    width = min(width, 1.0) if least else width
    start, stride = Node(centre, 0.0), _FINE if fine else _COARSE

    def side(sign: int, end: float) -> Side:
        if sign * centre > 0 and profiler.has_run_off(parameter):
            return Side([start], True)
        if parameter.is_scale:
            end = math.log(least) if least and sign < 0 else sign * math.inf
        nodes, is_open = trace(solve, start, sign * width, end, goal, stride)
        # A profile comes near the value that it is held at, and need not meet it.
        vanished = least > 0 and nodes[-1].value < end + 1 and nodes[-1].zeta < goal - NEAR and sign < 0
        return Side(nodes, is_open or vanished)

    return _Curve(parameter, estimate, (side(-1, parameter.lower), side(1, parameter.upper)))
