"""A response whose mean m is a curve in its predictors.

The errors give the loss ℓ(m), and the curve gives its slopes J and second derivatives H. By the predictors, the loss
then has the slopes ℓ′J and the curvature ℓ″JJᵀ + ℓ′H, which the modes use. The Laplace approximation takes wJJᵀ in
its place, where w is a row's information on m. That is lme4's nlmer, and what pharmacologists call FOCE with
interaction.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes
from rmixed.mixed.generalized.families.joint import JointExpansion
from rmixed.mixed.nonlinear.errors import ERRORS, Constant
from rmixed.mixed.nonlinear.expression import Expression

_SHARED = ("link", "y", "weights", "parameters", "columns", "offsets", "held")


@dataclass(frozen=True, kw_only=True)
class CurveExpansion(JointExpansion):
    """`outer` is by the `mean`, which has the slopes `J` and the `bends` H. `higher` gives tr(C ∂W/∂η) for any C, so
    that no row needs K³ numbers. `sides` is not used."""

    family: Curved
    outer: Expansion
    mean: Array
    J: Array
    bends: Any
    by_sides: Callable[[], list[Slopes]]

    @property
    def third(self) -> Any:
        return self.higher

    def traced(self, covariances: Array, second: Any) -> Array:
        return second(covariances) if callable(second) else super().traced(covariances, second)

    def slopes(self) -> list[Slopes]:
        return self.by_sides()

    @property
    def damped(self) -> Array:
        """The curvature of Gauss and Newton."""
        return _square(self.family.errors.weight(self.mean).value, self.J)


@dataclass(frozen=True, eq=False, kw_only=True)
class Curved(Family):
    """It wraps the family `around` the curve, and keeps that one's parameters. `units` are by predictor."""

    name, links, mean_range = Constant.name, Constant.links, Constant.mean_range
    is_discrete = has_zeros = zero_is_special = False
    sigma_power = Constant.sigma_power
    expectation_has_sides = True
    qualifier = " around a curve"
    # Further starts of the error's parameters cost many iterations on their plateaus, and led to no other optimum.
    steady_sides = tuple({side for kind in ERRORS.values() for side in kind.sides})

    around: Constant
    expression: Expression
    units: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, errors: Constant, expression: Expression) -> Curved:
        shared = {name: getattr(errors, name) for name in _SHARED}
        return cls(**shared, locations=errors.locations, around=errors, expression=expression)

    @cached_property
    def errors(self) -> Constant:
        """The distribution of the response given the mean."""
        return replace(self.around, locations=(MEAN,), **{name: getattr(self, name) for name in _SHARED})

    @property
    def auxiliaries(self) -> Mapping[str, AuxiliaryParameter]:
        return self.around.sides

    @property
    def copies(self) -> Array:
        return self.around.copies

    @property
    def edges(self) -> Array:
        return np.zeros(len(self.y))

    def unit_of(self, name: str) -> float:
        return self.units.get(name, 1.0)

    def with_units(self, units: Array) -> Curved:
        return replace(self, units=dict(zip(self.locations, units.tolist(), strict=True)))

    def check(self, response: str) -> None:
        self.errors.check(response)

    def stacked(self, predictors: Array) -> Array:
        """With an axis of predictors, even if there is only one."""
        return predictors[..., None, :] if len(self.locations) == 1 else predictors

    def mean(self, predictor: Array) -> Array:
        """Missing where the curve is not finite."""
        stacked = np.moveaxis(self.stacked(predictor), -2, 0)
        found = self.expression.value(stacked) + np.zeros(stacked.shape[1:])
        return np.where(np.isfinite(found), found, np.nan)

    def variance(self, mean: Array) -> Array:
        return self.errors.variance(mean)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return self.errors.sample(mean, rng)

    @property
    def scales(self) -> dict[str, bool]:
        """A parameter is a scale too. As in lme4, the link is the identity."""
        return dict.fromkeys(["response", "link", *self.locations], True)

    def predicted(self, scale: str, predictor: Array) -> Array:
        if scale in self.locations:
            return self.stacked(predictor)[..., self.locations.index(scale), :]
        return self.mean(predictor)

    def _outer(self, mean: Array, *derivatives: Array) -> Expansion:
        """A row where the curve overflows has an infinite loss, so that a trial step there is only rejected."""
        outer = self.errors.expand(mean)
        if all(np.isfinite(own.sum()) for own in derivatives):
            return outer
        axes = (tuple(range(mean.ndim - 1, own.ndim - 1)) for own in derivatives)
        return outer.where(np.isfinite(sum(own.sum(axis) for own, axis in zip(derivatives, axes, strict=True))))

    def expand(self, predictor: Array) -> Expansion:
        curve = Jet(*(own.reshape(predictor.shape) for own in self.expression.derivatives(self.stacked(predictor), 3)))
        return self._outer(*curve).through(curve)

    def _at(self, predictors: Array) -> list[Array]:
        """The last curve is kept, since a change of the sides alone leaves it as it is."""
        last = self.known.get("last curve")
        if last is None or not np.array_equal(last[0], predictors):
            last = self.known["last curve"] = predictors.copy(), self.expression.derivatives(predictors, 2)
        return last[1]

    def evaluate(self, predictors: Array) -> Any:
        """Leading axes are those of nodes or draws, which need no second derivatives."""
        if len(self.locations) == 1:
            return self.expand(predictors)
        mean, J, *bends = self.expression.derivatives(predictors, 1) if predictors.ndim > 2 else self._at(predictors)
        outer, H = self._outer(mean, J, *bends), bends[0] if bends else None

        def chained(first: Array, second: Array) -> tuple[Array, Any]:
            return first[..., None, :] * J, None if H is None else _square(second, J) + first * H

        def traced_third(C: Array) -> Array:
            T = self.expression.derivatives(predictors, 3)[3]
            own = _traced_slope(C, outer.second, outer.third, J, bends[0])
            return own + outer.second * np.einsum("abn,abn->n", C, bends[0]) * J + outer.first * _contracted(C, T)

        def by_sides() -> list[Slopes]:
            return [Slopes(side.loss, *chained(side.first, side.second)) for side in outer.slopes()]

        parts: dict[str, Any] = {"family": self, "outer": outer, "mean": mean, "J": J, "bends": H}
        return CurveExpansion(outer.loss, *chained(*outer[1:3]), traced_third, (), by_sides=by_sides, **parts)

    def for_determinant(self, rows: Any, predictors: Array) -> Any:
        if len(self.locations) == 1:
            return self._one_for_determinant(rows, predictors)
        w, J = self.errors.weight(rows.mean), rows.J

        def by_sides() -> list[Slopes]:
            each = enumerate(rows.outer.slopes(), 1)
            return [Slopes(side.loss, side.first * J, _square(w.derivative(k), J)) for k, side in each]

        def traced_third(C: Array) -> Array:
            return _traced_slope(C, w.value, w.derivative(0), J, rows.bends)

        return replace(rows, second=_square(w.value, J), higher=traced_third, by_sides=by_sides)

    def _one_for_determinant(self, rows: Expansion, predictor: Array) -> Expansion:
        mean, J, H = (own.reshape(predictor.shape) for own in self.expression.derivatives(predictor[None], 2))
        w = self.errors.weight(mean)

        def slopes() -> Sequence[Slopes]:
            return [side._replace(second=w.derivative(k) * J * J) for k, side in enumerate(rows.slopes(), 1)]

        third = (w.derivative(0) * J * J + 2 * w.value * H) * J
        return rows._replace(second=w.value * J * J, third=third, slopes=slopes)


def _square(weights: Any, J: Array) -> Array:
    return (weights * J)[:, None] * J


def _contracted(C: Array, T: Array) -> Array:
    return np.einsum("abn,abcn->cn", C, T)


def _traced_slope(C: Array, w: Array, slope: Any, J: Array, H: Array) -> Array:
    """The slopes of tr(C·wJJᵀ) by the predictors, where w has this `slope` by the mean."""
    reach = np.einsum("abn,bn->an", C, J)
    return slope * np.einsum("an,an->n", reach, J) * J + 2 * w * np.einsum("an,acn->cn", reach, H)
