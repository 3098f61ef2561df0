"""The conditional modes, by penalised iteratively reweighted least squares.

The modes minimise 2 Σ ℓ(η) + bᵀG⁻¹b. G may be singular, so the scores v = G⁻¹b are carried
beside the effects b, and never computed from them. With W = diag ℓ″ and K = ZᵀWZ, Newton's step is
(K + G⁻¹)⁻¹(−Zᵀℓ′ − v). A factorisation is reused for as long as the steps shrink quickly. With `free`, the fixed
effects are found too, by their Schur complement S = XᵀWX − XᵀWZ(K + G⁻¹)⁻¹ZᵀWX.

Where several predictors vary, a row has a block of W, and Z has that many rows for it. Where ℓ is not convex, K + G⁻¹
can be indefinite on the way, and the size of W's diagonal then stands in for W. Only a point at which the true matrix
is positive definite is returned, so the modes are always a minimum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.linalg.factored import Factored, RelativeFactor, System
from rmixed.linalg.z.gram import EffectLayout
from rmixed.manifolds.base import symmetric_part
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.families.jets import Slopes
from rmixed.mixed.generalized.fixed import inverse_root
from rmixed.mixed.generalized.problem import GeneralizedProblem

_MOST_STEPS = 300
_MOST_HALVINGS = 60
# The decrease that may remain, and the most that rounding may leave. The criterion's error is a fraction of it.
SETTLED = 1e-9
_ROUNDED = 1e-7
# Where a larger decrease may remain, the steps aim at this share of it, since a miss costs a factorisation.
_AIM = 0.01
# A step that promises less than this share of the value is taken on trust, since rounding may hide its gain.
_TRUSTED = 1e-10
# A factorisation is renewed unless each step leaves less than the first share of the decrease. None is expected to
# leave less than the second.
_QUICK, _QUICKEST = 0.02, 1e-5


class Unknowns(NamedTuple):
    """γ, b and v, or a change of them."""

    coefficients: Array
    effects: Array
    scores: Array

    def plus(self, change: Unknowns, length: float = 1.0) -> Unknowns:
        return Unknowns(*[own + length * other for own, other in zip(self, change, strict=True)])


class State:
    """The rows at some values of the unknowns. `value` is the penalised deviance, and `bare` lacks any cushion."""

    def __init__(self, model: GeneralizedProblem, family: Family, at: Unknowns, predictor: Array | None = None) -> None:
        self.model, self.family, self.at = model, family, at
        self.predictor = model.offset + model.expand(at.coefficients, at.effects) if predictor is None else predictor
        self.bare = family.evaluate(self.predictor)
        self.rows = family.cushioned(self.bare, self.predictor)
        self.value = float(2 * self.rows.loss.sum() + at.effects @ at.scores)

    def moved(self, change: Unknowns, length: float = 1.0) -> State:
        return State(self.model, self.family, self.at.plus(change, length))

    def convexified(self) -> State:
        return self.with_curvature(self.rows.damped)

    def with_curvature(self, second: Array) -> State:
        other = State.__new__(State)
        other.model, other.family, other.at, other.predictor = self.model, self.family, self.at, self.predictor
        other.bare, other.rows, other.value = self.bare, self.rows.with_second(second), self.value
        return other

    @lazy
    def slopes(self) -> Sequence[Slopes]:
        return self.rows.slopes()

    @lazy
    def system(self) -> System:
        matrices = self.model.matrices
        return matrices.system.reweighted(matrices.random.gram(self.rows.second))

    @lazy
    def fixed_products(self) -> tuple[Array, Array]:
        """XᵀWZ and XᵀWX."""
        fixed, weights = self.model.fixed, self.rows.second
        return fixed.projections(self.model.matrices.random, weights), fixed.gram(weights)


def _if_definite(state: State, roots: Sequence[RelativeFactor]) -> Factored | None:
    try:
        factored = state.system.factor(roots)
    except np.linalg.LinAlgError:
        return None
    return factored if math.isfinite(factored.logdet) else None


class Curvature:
    """Newton's matrix, factored with the weights of one `state`: the one given, unless that makes it indefinite."""

    def __init__(self, state: State, roots: Sequence[RelativeFactor]) -> None:
        self.state, self.roots = state, roots
        if state.family.is_convex:
            self.factored = state.system.factor(roots)
        elif (factored := _if_definite(state, roots)) is not None:
            self.factored = factored
        else:
            self.state = state.convexified()
            self.factored = self.state.system.factor(roots)

    @lazy
    def fixed_solved(self) -> tuple[Array, Array]:
        """The effects and the scores that each column of X calls for."""
        projections = self.state.fixed_products[0]
        return self.factored.solve(projections) if len(projections) else (projections, projections)

    @lazy
    def information(self) -> Array:
        """S, in the form whose error is the square of the solve's. Large counts make that matter."""
        (projections, gram), (effects, scores) = self.state.fixed_products, self.fixed_solved
        if not gram.size:
            return gram
        return symmetric_part(gram - (2 * projections - self.state.system.gram.multiply(effects) - scores) @ effects.T)

    @lazy
    def coefficient_root(self) -> Array:
        """F with FFᵀ = S⁻¹."""
        return inverse_root(self.information)

    def solve(self, by_row: Array, by_effect: Array, free: bool) -> tuple[Unknowns, float]:
        """The solution for the right side (Xᵀ`by_row`, Zᵀ`by_row` + `by_effect`), and its product with that."""
        model = self.state.model
        right = model.matrices.random.project(by_row[None]) + by_effect
        (effects,), (scores,) = self.factored.solve(right)
        product = float(right[0] @ effects)
        if not free:
            return Unknowns(np.zeros(model.fixed.count), effects, scores), product
        half = (model.fixed.overlap(by_row) - self.state.fixed_products[0] @ effects) @ self.coefficient_root
        change, (explained, scored) = self.coefficient_root @ half, self.fixed_solved
        return Unknowns(change, effects - change @ explained, scores - change @ scored), product + float(half @ half)

    def step(self, state: State, free: bool) -> tuple[Unknowns, float]:
        """Newton's step from any state, and the decrease that it promises."""
        return self.solve(-state.rows.first, -state.at.scores, free)


class Modes(NamedTuple):
    """The curvature at a state that is all but the modes, the Newton step that remains, and its promise."""

    curvature: Curvature
    remaining: Unknowns
    decrease: float


def find_modes(
    model: GeneralizedProblem,
    family: Family,
    roots: Sequence[RelativeFactor],
    coefficients: Array,
    near: State | None,
    free: bool,
    settled: float = SETTLED,
    slack: float = 0.0,
) -> Modes:
    """Start from the modes of other parameters, `near`, if there are any. Raises LinAlgError if none can be found.

    A search that has just taken a long step is not at its end. So the decrease that may remain grows with the step,
    from `settled` up to `slack`.
    """
    none = np.zeros(model.matrices.random.layout.total)
    state = State(model, family, Unknowns(coefficients, none, none))
    curvature, enough = Curvature(near or state, roots), settled
    if near is not None:
        old = curvature.state
        pull = old.rows.weighted(old.predictor - state.predictor) - old.rows.first
        moved = state.moved(curvature.solve(pull, none, free)[0])
        state = moved if moved.value < state.value else state
        # The error of that step is of the second order in the change of the predictor.
        change = float(np.vdot(np.abs(old.rows.diagonal), np.square(np.square(state.predictor - old.predictor))))
        enough = max(settled, slack * min(change, 1.0))
        settled = max(settled, _AIM * enough)
        if math.isfinite(state.value) and change < 4 * settled:
            curvature = Curvature(state, roots)
    if not math.isfinite(state.value):
        raise np.linalg.LinAlgError("the link gives some row no mean")
    return _iterate(curvature, state, free, settled, enough)


def _iterate(curvature: Curvature, state: State, free: bool, aim: float, enough: float) -> Modes:
    """The matrix is factored anew when the decrease should be below `aim`, and the modes stand if it is `enough`."""
    last = last_fresh = math.inf
    for _ in range(_MOST_STEPS):
        (step, decrease), fresh = curvature.step(state, free), curvature.state is state
        # So near the modes, only rounding keeps Newton's method from being quick.
        if fresh and (decrease <= enough or _QUICK * last_fresh < decrease < _ROUNDED):
            return Modes(curvature, step, decrease)
        rate = decrease if fresh else max(decrease / last, _QUICKEST)
        state = _descend(state, step, decrease)
        last, last_fresh = decrease, decrease if fresh else last_fresh
        if rate > _QUICK or rate * decrease < aim:
            curvature = Curvature(state, curvature.roots)
    raise np.linalg.LinAlgError("the modes were not found")


def _descend(state: State, step: Unknowns, decrease: float) -> State:
    trusted = decrease < _TRUSTED * max(state.value, 1e4)
    for halvings in range(_MOST_HALVINGS):
        length = 0.5**halvings
        trial = state.moved(step, length)
        if trial.value <= state.value - 0.1 * length * decrease or (trusted and trial.value < math.inf):
            return trial
    raise np.linalg.LinAlgError("no step lowers the penalised deviance")


def nudge_modes(old: Modes, family: Family, roots: Sequence[RelativeFactor], coefficients: Array, free: bool) -> Modes:
    """After a tiny change of the parameters, to first order. The step that remains is left as it was, so that its
    effects cancel in a difference."""
    curvature, scores = old.curvature, old.curvature.state.at.scores
    tables = zip(roots, curvature.roots, curvature.factored.layout.split(scores), strict=True)
    change = EffectLayout.join([(new.factor @ new.factor.T - was.factor @ was.factor.T) @ v for new, was, v in tables])
    before = curvature.state
    model, at = before.model, Unknowns(coefficients, before.at.effects + change, scores)
    if family is before.family:  # then the curvature gives the rows' new slopes
        first = before.rows.first + before.rows.weighted(model.expand(coefficients - before.at.coefficients, change))
    else:
        first = State(model, family, at).rows.first
    step = curvature.solve(-first, -scores, free)[0].plus(old.remaining, -1.0)
    return old._replace(curvature=Curvature(State(model, family, at.plus(step)), roots))
