"""The Laplace approximation to −2 log-likelihood, over the terms' Ψ, the coefficients γ and the log-shape φ.

At the modes b = Gv, with W = diag ℓ″ the observed curvature, K = ZᵀWZ and Σ = (K + G⁻¹)⁻¹,

    f = 2 Σ ℓ(η) + bᵀv + logdet(I + GK) + a constant of φ.

The determinant changes with the modes: by c = h·ℓ‴ for each η, where h = diag ZΣZᵀ. One solve carries that to
every parameter. With a = ΣZᵀc, s = G⁻¹a and u = Za, summing over a term's levels l,

    ∂f/∂Ψ = Σₗ (Zᵀ(W⁻¹ + ZGZᵀ)⁻¹Z)ₗₗ − vₗvₗᵀ + ½(sₗvₗᵀ + vₗsₗᵀ)
    ∂f/∂γ = Xᵀ(2ℓ′ + c − Wu)
    ∂f/∂φ = Σ 2 ∂ℓ/∂φ + h ∂ℓ″/∂φ − u ∂ℓ′/∂φ

With no nodes (nAGQ = 0), γ is found with the modes, and takes part in that solve. The exact Hessian is the
difference of these gradients.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.modes import SETTLED, Modes, find_modes, nudge_modes
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.generalized.quadrature import LEAST_SCALE, Quadrature, Sensitivity
from rmixed.mixed.generalized.working_hessian import held_weights
from rmixed.mixed.search.secant import SecantRecord, sr1_updated
from rmixed.mixed.search.starts import fixed_point_step, identity_start

# The name of the block of the family's shape.
SHAPE = "shape"
# What the interpreter's share of an evaluation is worth in operations.
_OVERHEAD = 7e6
_LARGEST_LOG_SHAPE = 60.0
_ROUGH = 1.0


@dataclass
class _Memory:
    """What shortens the way: the modes where a gradient was last taken, and the quick Hessians since the start."""

    space: ProductSpace | None = None
    modes: Modes | None = None
    visits: list[SecantRecord] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class GeneralizedCriterion(Criterion):
    """Its other parts are γ, unless there are no `nodes`, and then φ if the family has a shape.

    Unless `exact`, a run has the quick Hessian `patience` times. If it needs more, that Hessian is a poor one here.
    """

    model: GeneralizedProblem
    nodes: int = 1
    patience: float = math.inf
    memory: _Memory = field(default_factory=_Memory, repr=False)

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        names = ["coefficients", SHAPE] if self.nodes else [SHAPE]
        return {
            name: Euclidean(len(p)) for name, p in zip(names, self._other_points(self.model.start, 1.0), strict=False)
        }

    @property
    def provisional(self) -> bool:
        """The search uses the quick Hessian. The exact one is then taken once, for the certificate and the errors."""
        return not self.exact

    def sharpened(self, point: GeneralizedValue) -> Self | None:
        return None if self.exact else replace(self, exact=True)

    def _other_points(self, coefficients: Array, shape: float) -> list[Array]:
        shapes = [np.log([shape])] if self.model.family.shape_name else []
        return [coefficients, *shapes] if self.nodes else shapes

    @property
    def work(self) -> float:
        by_row = 1000.0 * (1 + self.nodes) + 20.0 * self.model.fixed.count**2
        return _OVERHEAD + 3 * self.model.matrices.system.work + by_row * len(self.model.offset)

    def space(self, factors: Sequence[Array], coefficients: Array, shape: float) -> ProductSpace:
        return self.covariances.space(factors, [EuclideanSpace(p) for p in self._other_points(coefficients, shape)])

    def guess(self) -> list[Array] | None:
        """Two fixed-point steps, for which rough modes are enough."""
        factors = identity_start(self.covariances)
        for _ in range(2):
            if not math.isfinite((point := self.start(factors, _ROUGH)).value):
                return None
            factors = fixed_point_step(point)
        return factors

    def start(self, factors: Sequence[Array], settled: float = SETTLED) -> GeneralizedValue:
        model, memory = self.model, self.memory
        space = self.space(factors, model.start, model.family.shape)
        modes = self._modes(space, True, settled)
        if modes is not None:
            state = modes.curvature.state
            space = self.space(factors, state.at.coefficients, model.family.shape)
            modes = Modes(modes.curvature, *modes.curvature.step(state, free=False)) if self.nodes else modes
            memory.space, memory.modes, memory.visits = space, modes, []
        return GeneralizedValue(self, space, modes)

    def evaluate(self, space: ProductSpace) -> GeneralizedValue:
        modes = self.memory.modes if space is self.memory.space else self._modes(space, free=not self.nodes)
        return GeneralizedValue(self, space, modes)

    def _modes(self, space: ProductSpace, free: bool, settled: float = SETTLED) -> Modes | None:
        try:
            with np.errstate(all="ignore"):
                return find_modes(
                    self.model, *self.parameters(space, self.model.start), self.memory.modes, free, settled
                )
        except np.linalg.LinAlgError:
            return None

    def parameters(self, space: ProductSpace, coefficients: Array) -> tuple[Family, Sequence[RelativeFactor], Array]:
        """The family with its shape, Λ by factor, and γ, which is the one given if the point has none."""
        family, covariances = self.model.family, self.covariances
        others = [part.point for part in space.parts[len(covariances.structures) :]]
        if family.shape_name:
            family = family.with_shape(math.exp(min(max(others[-1][0], -_LARGEST_LOG_SHAPE), _LARGEST_LOG_SHAPE)))
        return family, covariances.merged_roots(covariances.roots(space)), others[0] if self.nodes else coefficients


class _Slopes(NamedTuple):
    terms: Sequence[Array]
    others: list[Array]


class GeneralizedValue(CriterionValue):
    criterion: GeneralizedCriterion
    # A forward difference over this step has about six correct digits.
    difference_step, central_differences = 1e-6, False

    def __init__(self, criterion: GeneralizedCriterion, space: ProductSpace, modes: Modes | None) -> None:
        super().__init__(criterion, space)
        if modes is None:
            return
        self.modes, self.curvature, self.state = modes, modes.curvature, modes.curvature.state
        with np.errstate(all="ignore"):
            correction, self._by = self._beyond_deviance()
            # What the step that remains would do.
            correction += float(self._by.predictor @ self.state.model.expand(*modes.remaining[:2])) - modes.decrease
        value = float(self.state.value + correction + 2 * self.state.family.constant)
        self.value = value if math.isfinite(value) else math.inf

    def _beyond_deviance(self) -> tuple[float, Sensitivity]:
        """The determinant and any quadrature. Their part by η includes what passes through ℓ″."""
        factored, skew = self.curvature.factored, self.state.rows.skew
        by_weight = self.state.model.matrices.random.quadratic_forms(factored.covariance())
        if self.criterion.nodes < 2 or not self.roots or self.roots[0].scales[0] < LEAST_SCALE:
            return float(factored.logdet), Sensitivity(by_weight * skew, by_weight, 0.0, 0.0)
        quadrature = Quadrature(self.curvature, self.criterion.nodes)
        more = quadrature.sensitivity()
        by_weight += more.weight
        total = more._replace(predictor=more.predictor + by_weight * skew, weight=by_weight)
        return float(factored.logdet) + quadrature.value, total

    @lazy
    def _scores(self) -> list[Array]:
        return self.curvature.factored.layout.split(self.state.at.scores)

    @lazy
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        """Those of the linear model with the weights held."""
        by_term = self.covariances.by_term
        return by_term(self.curvature.factored.traces()), by_term([table @ table.T for table in self._scores])

    @lazy
    def _slopes(self) -> _Slopes:
        state, free = self.state, not self.criterion.nodes
        model, family, rows, by = state.model, state.family, state.rows, self._by
        # Zᵀℓ′ + v is zero at the modes. Keeping it cancels their error, which large counts would magnify.
        total = 2 * rows.slope + by.predictor
        adjoint = self.curvature.solve(total, 2 * state.at.scores, free)[0]
        response = model.expand(adjoint.coefficients, adjoint.effects)
        others = [] if free else [model.fixed.overlap(total - rows.weight * response)]
        if family.shape_name:
            shape = family.shape_slopes(state.predictor, rows)
            own = 2 * (shape.loss.sum() + family.saturated_slope()) + by.shape
            others.append(np.array([own + by.weight @ shape.weight - response @ shape.slope]))
        tables = zip(self.curvature.factored.layout.split(adjoint.scores), self._scores, strict=True)
        mixed = self.covariances.by_term([s @ v.T for s, v in tables])
        each = zip(*self.expected_and_observed, mixed, strict=True)
        return _Slopes([a - b + 0.5 * (m + m.T) + by.covariance for a, b, m in each], others)

    @property
    def slopes(self) -> Sequence[Array]:
        self.criterion.memory.space, self.criterion.memory.modes = self.space, self.modes
        return self._slopes.terms

    @property
    def extra_slopes(self) -> Sequence[Array]:
        return self._slopes.others

    def second_derivatives(self) -> Array:
        size, criterion, visits = self.space.size, self.criterion, self.criterion.memory.visits
        if criterion.exact or len(visits) >= criterion.patience:
            return self.differenced(range(size))
        held = held_weights(self.curvature, self.covariances.merged_bases(self.bases), not criterion.nodes)
        second = np.empty((size, size))
        second[: len(held), : len(held)] = held
        if len(held) < size:
            second[-1] = second[:, -1] = self.differenced([size - 1])[0]
        parameters = [*(factor @ factor.T for factor in self.factors), *(part.point for part in self.extra_blocks)]
        visits.append(SecantRecord(self.value, parameters, [*self.slopes, *self.extra_slopes]))
        return sr1_updated(second, self.bases, visits)

    def slopes_nearby(self, space: ProductSpace) -> tuple[Sequence[Array], Sequence[Array]]:
        criterion = self.criterion
        parameters = criterion.parameters(space, self.state.at.coefficients)
        return GeneralizedValue(criterion, space, nudge_modes(self.modes, *parameters, not criterion.nodes))._slopes
