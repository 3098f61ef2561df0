"""The curve that fits all rows without random effects, from which a fit starts, and the units that it suggests."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, did_you_mean, listing
from rmixed.formula.design import Design
from rmixed.mixed.core.components import INTERCEPT
from rmixed.mixed.nonlinear.design import own_start_names
from rmixed.mixed.nonlinear.expression import Expression
from rmixed.mixed.nonlinear.family import Curved

# A start needs no more rows than this, and no more gain in n·log(squares) than that.
_MOST_ROWS, _ENOUGH = 600, 0.05
_MOST_STEPS, _FURTHER_STARTS, _MOST_OPTIMA, _CLEAR = 60, 6, 3, 2.0


class Pooled(NamedTuple):
    """Weighted least squares on some of the rows. Only the predictors that are `free` move, each by a constant."""

    expression: Expression
    y: Array
    weights: Array
    rows: Any
    free: Array

    @classmethod
    def of(cls, design: Design, family: Curved) -> Pooled:
        count = len(family.y)
        rows = np.sort(np.random.default_rng(0).permutation(count)[:_MOST_ROWS])
        y, weights = family.y[rows], family.weights[rows]
        if not family.around.is_constant:
            weights = weights / (np.abs(y) + 0.3 * np.abs(y).mean() + 1e-300) ** 2
        free = np.array([bool(design.schema.columns_of(name)) for name in family.locations])
        return cls(family.expression.take(rows), y, weights, rows, free)

    def _at(self, predictors: Array) -> tuple[float, Array, Array]:
        mean, J = self.expression.derivatives(predictors, 1)
        J, residuals = J * self.free[:, None], self.y - mean
        gram = (J * self.weights) @ J.T
        squares = float(self.weights @ residuals**2)
        return squares if np.isfinite(gram.sum() + squares) else math.inf, J @ (self.weights * residuals), gram

    def fitted(self, start: Array) -> tuple[float, Array]:
        """n·log of the least squares, by Levenberg and Marquardt's method, and the predictors of all rows there."""
        shift, damping, count, own = np.zeros((len(start), 1)), 1e-2, len(self.y), start[:, self.rows]
        squares, pull, gram = self._at(own)
        sizes = np.full(len(start), 1e-150)
        for _ in range(_MOST_STEPS if math.isfinite(squares) else 0):
            sizes = np.maximum(sizes, np.sqrt(gram.diagonal()))
            scaled = gram / sizes / sizes[:, None] + damping * np.eye(len(sizes))
            step = np.linalg.solve(scaled, pull / sizes) / sizes
            if damping < 1e-3 and count * (step @ pull) <= _ENOUGH * squares:
                break
            if (trial := self._at(own + shift + step[:, None]))[0] <= squares - 0.1 * step @ pull:
                (squares, pull, gram), shift, damping = trial, shift + step[:, None], max(damping / 5, 1e-9)
            elif (damping := damping * 4) > 1e9:
                break
        return count * math.log(max(squares, 1e-300)), start + shift

    def optima(self, start: Array, further: bool) -> list[Array]:
        """The best few that a start and `further` ones around it lead to. Of those that fit alike, such as a curve and
        its mirror image with two parameters exchanged, the nearest to the start is first."""
        rng = np.random.default_rng(0)
        centre = start.mean(axis=1, keepdims=True) * self.free[:, None]
        changes = 2.0 ** rng.uniform(-1.5, 1.5, (_FURTHER_STARTS * further, *centre.shape)) - 1
        found = [self.fitted(own) for own in (start, *(start + centre * change for change in changes))]
        alike = min(value for value, _ in found) + _CLEAR

        def rank(end: tuple[float, Array]) -> tuple[float, float]:
            return max(end[0], alike), float(
                np.mean(np.abs(end[1] - start) / (np.abs(end[1]) + np.abs(start) + 1e-300))
            )

        return [own for _, own in sorted(found, key=rank)[:_MOST_OPTIMA]]

    def self_start(self) -> dict[str, float]:
        expression = self.expression
        mean, curve = expression.curve.mean.unbracketed(), expression.self_starting
        assert curve is not None
        nodes, none = curve.matched(mean), [0.0] * len(expression.curve.parameters)
        data = [expression.value(none, node) + np.zeros(len(self.y)) for node in nodes[: curve.n_data]]
        if (found := curve.start(data, self.y, self.weights)) is None:
            raise DataError(f"{mean.value} found no start at which it describes these data. Give start=.")
        return {node.value: found[name] for name, node in zip(curve.arguments, nodes, strict=True) if name in found}


def read_start(start: Any) -> dict[str, float]:
    """From a mapping or a Series."""
    if start is None:
        return {}
    if isinstance(start, Mapping) and set(start) == {"nlpars"}:  # as lme4 allows
        start = start["nlpars"]
    pairs: dict[Any, Any] = dict(start.items()) if hasattr(start, "items") else {None: None}
    if not all(isinstance(k, str) and isinstance(v, Real) and math.isfinite(v) for k, v in pairs.items()):
        raise OptionError(f"start must give a finite number for each parameter, as in {{'Emax': 40}}, not {start!r}.")
    return {name: float(value) for name, value in pairs.items()}


def started(design: Design, pooled: Pooled, start: Mapping[str, float]) -> Array:
    """The predictors at a start. A number for a parameter is its value in every row, but for any offset."""
    curve, found, unused = pooled.expression.curve, [], dict(start)
    lacking = [name for name in curve.parameters if not any(k == name or k.startswith(f"{name}.") for k in start)]
    if lacking and own_start_names(curve.mean, pooled.expression.functions) != list(curve.parameters):
        raise OptionError(f"this curve is not self-starting, so start= needs a value for {listing(lacking, 20)}.")
    own = pooled.self_start() if lacking else {}
    for name in curve.parameters:
        (X, offset), columns = design.rows.predictors[name], design.schema.columns_of(name)
        offset = np.zeros(X.shape[0]) if offset is None else offset
        coefficients = np.array([unused.pop(f"{name}.{column}", 0.0) for column in columns])
        level = own[name] - offset.mean() * bool(columns) if name in lacking else unused.pop(name, 0.0)
        if name in start and f"{name}.{INTERCEPT}" in start:
            raise OptionError(f"start= gives both {name} and {name}.{INTERCEPT}. Leave one out.")
        found.append(X @ coefficients + offset + level * bool(columns))
    for key in unused:
        known = [f"{name}.{column}" for name in curve.parameters for column in design.schema.columns_of(name)]
        raise OptionError(f"start= names {key!r}, which is not a coefficient of this model.{did_you_mean(key, known)}")
    return np.array(found)


def with_guesses(family: Curved, predictors: Array) -> Curved:
    """With sides that leave half of the variance to the random effects, and with the unit of each predictor.

    A unit moves the curve by as much as the rows lie off it, or less if the curve bends within that distance.
    """
    mean, J, H = family.expression.derivatives(predictors, 2)
    squares, family = (family.y - mean) ** 2, family.with_sides(family.around.shape(mean))
    factor = max(float(np.mean(squares / family.variance(mean))), 1e-80)
    family = family.with_sides(family.errors.scaled(factor / 2))
    slopes, bends = (np.sqrt(np.mean(own**2 / family.variance(mean), axis=1) / 2) for own in (J, H.diagonal().T))
    units = 1 / np.maximum(slopes, np.sqrt(2 * bends))
    return family.with_units(np.where(np.isfinite(units) & (units > 0), units, 1.0))
