"""A variance parameter as a smooth function g on the criterion's manifold, with its derivatives.

Each is g(u) for a few numbers uᵢ = tr(FᵢΨ) + wᵢ·x + oᵢ, which are linear in one term's whitened Ψ and in the Euclidean
coordinates x. With a and b the rows of the term's whitener that belong to two of the user's columns:

    variance     aᵀΨa · exp(2 log σ)
    correlation  aᵀΨb / √(aᵀΨa · bᵀΨb)

A structured term's correlation is the sine of its last coordinate, stretched over its range.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.criterion import LOG_VARIANCE, CriterionValue
from rmixed.mixed.core.estimate import ParameterForInterval
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, slopes_of

# A function's value, gradient and Hessian.
Expansion = tuple[float, Array, Array]


@dataclass(frozen=True)
class Measure:
    """`term` is a position among the point's parts."""

    function: Callable[[Array], Expansion]
    term: int
    forms: Array
    weights: Array
    origin: Array

    def at(self, point: CriterionValue) -> Expansion:
        """g, with its derivatives by u."""
        factor = point.roots[self.term].factor if point.roots else np.zeros((0, 0))
        linear = ((self.forms @ factor) * factor).sum((1, 2))
        return self.function(linear + self.weights @ _coordinates(point) + self.origin)

    def jacobian(self, point: CriterionValue) -> Array:
        """The derivative of u along each coordinate of the manifold."""
        jacobian = self.weights.copy()
        if point.roots:
            jacobian[:, point.space.slices[self.term]] += np.einsum("rab,kab->rk", self.forms, point.bases[self.term])
        return jacobian

    def slopes(self, by_u: Array) -> dict[int, Array]:
        """By term, the derivative by Ψ of a function whose derivative by u is given."""
        return {self.term: np.einsum("r,rab->ab", by_u, self.forms)}

    def gradient(self, point: CriterionValue) -> Array:
        return self.at(point)[1] @ self.jacobian(point)


def _coordinates(point: CriterionValue) -> Array:
    parts = point.space.parts
    return np.concatenate([p.point.ravel() if isinstance(p, EuclideanSpace) else np.zeros(p.size) for p in parts])


def measure_of(fit: Fit, point: CriterionValue, parameter: Parameter, relative: bool = False) -> Measure:
    """For a standard deviation, its square, or with `relative` that over σ². For a positive scale, its logarithm."""
    own = slopes_of(fit, point, parameter) if parameter.kind == "other" else None
    term = 0 if parameter.kind in ("other", "beta") else point.covariances.order.index(parameter.place)
    whitener = point.covariances.whiteners[term] if point.roots else np.zeros((0, 0))
    if own and own.function:
        count = len(own.weights)
        extra = _extra_axes(point, count)
        return Measure(
            partial(_curved, own.function), term, np.zeros((count, *whitener.shape[1:] * 2)), extra, np.zeros(count)
        )
    count = {"sd": 2, "cor": 3}.get(parameter.kind, 1)
    forms = np.zeros((count, whitener.shape[1], whitener.shape[1]))
    weights, origin = np.zeros((count, point.space.size)), np.zeros(count)
    function: Callable[[Array], Expansion]
    if own:
        function = _itself
        weights[0], origin[0] = _linear(point, own)
    elif parameter.kind == "beta":
        if (slopes := fit.coefficient_slopes()) is None:
            raise OptionError("a threshold has no profile under nAGQ=0. Use method='wald', or refit with nAGQ=1.")
        function, place = _itself, parameter.place
        weights[0], origin[0] = _linear(point, ParameterForInterval(fit.estimate.beta[place], slopes[place], False))
    elif parameter.kind == "rho":
        function = partial(_stretched_sine, least=parameter.lower)
        weights[0, point.space.slices[term].stop - 1] = 1.0
    elif parameter.kind == "cor":
        a, b = whitener[list(parameter.columns)]
        function, forms[:] = _correlation, [np.outer(a, a), np.outer(b, b), (np.outer(a, b) + np.outer(b, a)) / 2]
    else:
        a = whitener[parameter.columns[0]]
        function, forms[0] = _variance, np.outer(a, a)
        if not relative and LOG_VARIANCE in point.criterion.blocks:
            weights[1, point.space.slices[len(point.roots)].start] = 0.5
        elif not relative:
            origin[1] = math.log(fit.effect_scale)
    return Measure(function, term, forms, weights, origin)


def _extra_axes(point: CriterionValue, count: int) -> Array:
    """The first coordinates of the extra blocks."""
    return np.eye(count, point.space.size, point.space.size - sum(part.size for part in point.extra_blocks))


def _linear(point: CriterionValue, other: ParameterForInterval) -> tuple[Array, float]:
    weights = other.weights @ _extra_axes(point, len(other.weights))
    value = math.log(other.estimate) if other.logarithmic else other.estimate
    return weights, value - float(weights @ _coordinates(point))


def _itself(u: Array) -> Expansion:
    return u[0], np.ones(1), np.zeros((1, 1))


def _curved(function: Callable[[Array], tuple[float, Array]], u: Array) -> Expansion:
    """Its own curvature is left out: a penalty that holds it is far stiffer."""
    return *function(u), np.zeros((len(u), len(u)))


def _stretched_sine(u: Array, least: float) -> Expansion:
    half = (1 - least) / 2
    return 1 - half * (1 - math.sin(u[0])), half * np.cos(u), -half * np.sin(u)[None]


def _variance(u: Array) -> Expansion:
    scale = math.exp(min(2 * u[1], 700.0))
    value = max(u[0], 0.0) * scale
    return value, np.array([scale, 2 * value]), np.array([[0.0, 2 * scale], [2 * scale, 4 * value]])


def _correlation(u: Array) -> Expansion:
    if not (u[0] > 0 and u[1] > 0):
        return math.nan, np.zeros(3), np.zeros((3, 3))
    a, b, scale = 0.5 / u[0], 0.5 / u[1], 1 / math.sqrt(u[0] * u[1])
    r = u[2] * scale
    second = [
        [3 * r * a * a, r * a * b, -scale * a],
        [r * a * b, 3 * r * b * b, -scale * b],
        [-scale * a, -scale * b, 0],
    ]
    return r, np.array([-r * a, -r * b, scale]), np.array(second)
