"""The Laplace approximation to −2 log-likelihood, over the terms' Ψ, the coefficients γ and the family's blocks φ.

At the modes b = Gv, with W = diag ℓ″ the observed curvature, K = ZᵀWZ and Σ = (K + G⁻¹)⁻¹,

    f = 2 Σ ℓ(η) + bᵀv + logdet(I + GK) + a constant of φ.

The determinant changes with the modes: by c = h·ℓ‴ for each η, where h = diag ZΣZᵀ. One solve carries that to
every parameter. With a = ΣZᵀc, s = G⁻¹a and u = Za, summing over a term's levels l,

    ∂f/∂Ψ = Σₗ (Zᵀ(W⁻¹ + ZGZᵀ)⁻¹Z)ₗₗ − vₗvₗᵀ + ½(sₗvₗᵀ + vₗsₗᵀ)
    ∂f/∂γ = Xᵀ(2ℓ′ + c − Wu)
    ∂f/∂φ = Σ 2 ∂ℓ/∂φ + h ∂ℓ″/∂φ − u ∂ℓ′/∂φ

With several predictors, h and W are blocks and c = tr(h ∂W/∂η). A family may have another W in the determinant than
the observed one, which the solve still needs. With no nodes (nAGQ = 0), γ is found with the modes, and takes part in
that solve. The exact Hessian is the difference of these gradients.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rmixed._lazy import lazy, recomputing
from rmixed._typing import Array
from rmixed.formula.thresholds import THRESHOLDS
from rmixed.linalg.factored import Factored, RelativeFactor, perturb
from rmixed.linalg.relations import LevelRelation
from rmixed.manifolds import Euclidean, Manifold, TangentSpace
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue, ScorePairs
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.laplace.exactness import laplace_error
from rmixed.mixed.generalized.laplace.modes import SETTLED, Curvature, Modes, State, find_modes, nudge_modes
from rmixed.mixed.generalized.laplace.quadrature import LEAST_SCALE, Quadrature, Sensitivity, hermite_rule
from rmixed.mixed.generalized.laplace.working_hessian import held_weights
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.search.secant import SecantRecord, sr1_updated
from rmixed.mixed.search.starts import fixed_point_step, identity_start

# The name of the block γ.
COEFFICIENTS = "coefficients"
# What the interpreter's share of an evaluation is worth in operations.
_OVERHEAD = 7e6
# The decrease that may remain at the modes of a guess, and after a long step of the search.
_ROUGH, _SLACK = 1.0, 1e-3
# Where ℓ is not convex, a level's two modes can merge, and there the determinant falls without bound. A point is near
# such a fold if some level's conditional variance is the first of these times its term's. No run goes past the second.
_NEAR_FOLD, _AT_FOLD = 10.0, 30.0


@dataclass
class _Memory:
    """What shortens the way: the modes where a gradient was last taken, and the quick Hessians since the start."""

    space: ProductSpace | None = None
    modes: Modes | None = None
    near: State | None = None
    visits: list[SecantRecord] = field(default_factory=list)

    def keep(self, space: ProductSpace, modes: Modes) -> None:
        self.space, self.modes, self.near = space, modes, modes.curvature.state


@dataclass(frozen=True, kw_only=True)
class GeneralizedCriterion(Criterion):
    """Its blocks are γ, unless there are no `nodes`, and then the family's.

    Unless `exact`, a run has the quick Hessian `patience` times. If it needs more, that Hessian is a poor one here.
    """

    model: GeneralizedProblem
    nodes: int = 1
    patience: float = math.inf
    widest: float = _AT_FOLD
    memory: _Memory = field(default_factory=_Memory, repr=False)

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return {name: Euclidean(len(v)) for name, v in self._values(self.model.start, self.model.family).items()}

    def _values(self, coefficients: Array, family: Family) -> Mapping[str, Array]:
        return {COEFFICIENTS: coefficients, **family.parameters} if self.nodes else family.parameters

    @property
    def provisional(self) -> bool:
        """The search uses the quick Hessian. The exact one is then taken once, for the certificate and the errors."""
        return not self.exact

    def with_higher_accuracy(self, point: GeneralizedValue) -> Self | None:
        return None if self.exact else replace(self, exact=True)

    def with_probes(self, count: int) -> Self | None:
        model = self.model.with_probes(count)
        return None if model is self.model else replace(self, model=model, exact=not self.patience, memory=_Memory())

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Self:
        """The last modes are still a good start, but the slopes seen under other relations say nothing of these."""
        self.memory.visits = []
        return replace(self, model=self.model.with_relations(relations))

    def random_block_start(self, rng: np.random.Generator) -> Mapping[str, TangentSpace | None]:
        return dict.fromkeys([*self.model.family.steady_sides, COEFFICIENTS, THRESHOLDS])

    def confirms(self, challenger: GeneralizedValue, holder: GeneralizedValue) -> bool:
        """Whether a more exact likelihood agrees. Under a prior, the challenger need not have had the lower value."""
        if challenger.is_near_fold:
            return False
        return challenger.exact_value - holder.exact_value < max(challenger.value - holder.value, 0.0) + 1e-6

    @property
    def effects(self) -> int:
        """Of each level of the first factor, which under quadrature is the only one."""
        return next((order for order, _ in self.model.matrices.random.layout.shapes), 1)

    @property
    def work(self) -> float:
        by_row = 1000.0 * (1 + self.nodes**self.effects) + 20.0 * self.model.fixed.count**2
        return _OVERHEAD + 3 * self.model.matrices.system.work + by_row * self.model.offset.size

    def space(self, factors: Sequence[Array], coefficients: Array, family: Family) -> ProductSpace:
        return self.covariances.space(factors, list(map(EuclideanSpace, self._values(coefficients, family).values())))

    def guess(self) -> list[Array] | None:
        """Two fixed-point steps, for which rough modes are enough."""
        factors = identity_start(self.covariances)
        for _ in range(2 if factors else 0):
            if not math.isfinite((point := self.start(factors, _ROUGH)).value):
                return None
            factors = fixed_point_step(point)
        return factors

    def start(self, factors: Sequence[Array], settled: float = SETTLED) -> GeneralizedValue:
        model, family = self.model, self.model.family
        space = self.space(factors, model.start, family)
        if (modes := self._modes(space, True, settled)) is not None:
            state = modes.curvature.state
            space = self.space(factors, state.at.coefficients, family)
            modes = Modes(modes.curvature, *modes.curvature.step(state, free=False)) if self.nodes else modes
            self.memory.keep(space, modes)
            self.memory.visits = []
        return GeneralizedValue(self, space, modes)

    def evaluate(self, space: ProductSpace) -> GeneralizedValue:
        modes = self.memory.modes if space is self.memory.space else self._modes(space, free=not self.nodes)
        point = GeneralizedValue(self, space, modes)
        return GeneralizedValue(self, space, None) if point.widening > self.widest else point

    def _modes(self, space: ProductSpace, free: bool, settled: float = SETTLED) -> Modes | None:
        try:
            with np.errstate(all="ignore"):
                parameters = self.parameters(space, self.model.start)
                return find_modes(
                    self.model, *parameters, self.memory.near, free, settled, 0.0 if self.exact else _SLACK
                )
        except np.linalg.LinAlgError:
            return None

    def parameters(self, space: ProductSpace, coefficients: Array) -> tuple[Family, Sequence[RelativeFactor], Array]:
        """The family with its parameters, Λ by factor, and γ, which is the one given if the point has none."""
        family, covariances = self.model.family, self.covariances
        blocks = [part.point for part in space.parts[len(covariances.structures) :]]
        coefficients = blocks.pop(0) if self.nodes else coefficients
        family = family.with_parameters(dict(zip(family.parameters, blocks, strict=True)))
        return family, covariances.merged_roots(covariances.roots(space)), coefficients


class _Slopes(NamedTuple):
    terms: Sequence[Array]
    blocks: list[Array]
    adjoint_scores: Array


class GeneralizedValue(CriterionValue):
    """`variances` is h: each row's conditional variance of η, or the covariances of its predictors.

    `widening` is the greatest ratio of a level's conditional variance to its term's variance. Under a convex loss it
    cannot exceed 1, and is not computed.
    """

    criterion: GeneralizedCriterion
    widening = 1.0
    # A forward difference over this step has about six correct digits.
    difference_step, central_differences = 1e-6, False

    def __init__(self, criterion: GeneralizedCriterion, space: ProductSpace, modes: Modes | None) -> None:
        super().__init__(criterion, space)
        if modes is None:
            return
        self.modes, self.curvature, self.state = modes, modes.curvature, modes.curvature.state
        with np.errstate(all="ignore"):
            state = self.state
            self._laplace, self._rows = self.curvature.factored, state.rows
            own = state.family.for_determinant(state.bare, state.predictor)
            if (own is not state.bare or state.bare.loss is not state.rows.loss) and criterion.nodes < 2:
                self._laplace, self._rows = (
                    Curvature(state.with_curvature(own.second), self.curvature.roots).factored,
                    own,
                )
            random, covariance = self.state.model.matrices.random, self._laplace.covariance()
            self.variances = random.quadratic_forms(covariance)
            if not self.state.family.is_convex:
                each = zip(covariance.diagonal, self.curvature.roots, random, strict=True)
                ratios = [own.trace().max() / (root.factor**2).sum() for own, root, z in each if z.relation is None]
                self.widening = float(max(ratios, default=1.0))
            self._quadrature, self._by = self._beyond_laplace()
            # What the step that remains would do.
            remaining = float(np.vdot(self._by.predictor, state.model.expand(*modes.remaining[:2]))) - modes.decrease
            laplace = self.state.value + self._laplace.logdet + 2 * self.state.family.constant + remaining
        value = float(laplace + self._quadrature)
        self.value = value if math.isfinite(value) else math.inf

    @property
    def factored(self) -> Factored:
        return self.curvature.factored

    def with_factored(self, factored: Factored) -> GeneralizedValue:
        modes = self.modes._replace(curvature=recomputing(self.curvature, factored=factored))
        return GeneralizedValue(replace(self.criterion, memory=_Memory()), self.space, modes)

    def coefficient_shifts(self, steps: Array) -> Array:
        root = self.curvature.coefficient_root
        if self.criterion.nodes:
            return steps[:, self.slices[COEFFICIENTS]] @ self.curvature.information @ root
        changed = perturb(self.factored.layout, self.covariances.merged_bases(self.bases), self.state.at.scores[None])
        return -steps[:, : len(changed)] @ changed[:, 0] @ self.curvature.fixed_solved[1].T @ root

    def _beyond_laplace(self) -> tuple[float, Sensitivity]:
        """Any quadrature; and its derivatives with the determinant's, whose part by η includes that through ℓ″."""
        third = self._rows.third
        if self.criterion.nodes < 2 or not self.roots or self.curvature.roots[0].scales.max() < LEAST_SCALE:
            return 0.0, Sensitivity(self._rows.traced(self.variances, third), self.variances)
        quadrature = Quadrature(self.curvature, hermite_rule(self.criterion.nodes, self.criterion.effects), True)
        more = quadrature.sensitivity()
        by_second = self.variances + more.second
        by_predictor = more.predictor + self._rows.traced(by_second, third)
        return quadrature.value, more._replace(predictor=by_predictor, second=by_second)

    @property
    def is_near_fold(self) -> bool:
        return self.widening > _NEAR_FOLD

    @lazy
    def exact_value(self) -> float:
        """−2 log-likelihood, by many nodes or many draws."""
        if self.value == math.inf:
            return math.inf
        determinants = float(self.curvature.factored.logdet - self._laplace.logdet)
        return self.value - self._quadrature + determinants + laplace_error(self.curvature)

    @property
    def slices(self) -> dict[str, slice]:
        """Each block's coordinates."""
        return dict(zip(self.criterion.blocks, self.space.slices[len(self.roots) :], strict=True))

    @lazy
    def _scores(self) -> list[Array]:
        return self.curvature.factored.layout.split(self.state.at.scores)

    @lazy
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        """Those of the linear model with the weights held."""
        by_term = self.covariances.by_term
        return by_term(self._laplace.traces()), by_term([table @ table.T for table in self._scores])

    @lazy
    def _slopes(self) -> _Slopes:
        state, free = self.state, not self.criterion.nodes
        model, rows, by = state.model, state.rows, self._by
        # Zᵀℓ′ + v is zero at the modes. Keeping it cancels their error, which large counts would magnify.
        total = 2 * rows.first + by.predictor
        adjoint = self.curvature.solve(total, 2 * state.at.scores, free)[0]
        response = model.expand(adjoint.coefficients, adjoint.effects)
        blocks = [] if free else [model.fixed.overlap(total - rows.weighted(response))]
        each_side = state.slopes if self._rows is rows else self._rows.slopes()
        sides = [2 * s.loss + rows.traced(by.second, s.second) - rows.along(s.first, response) for s in each_side]
        blocks += state.family.gather([a + b for a, b in zip(sides, by.sides, strict=True)] if by.sides else sides)
        # Where Ψ is singular, the modes can be settled while the scores are still a long step from theirs.
        split = self.curvature.factored.layout.split
        tables = zip(split(adjoint.scores), self._scores, split(self.modes.remaining.scores), strict=True)
        mixed = self.covariances.by_term([s @ v.T + (s + step) @ step.T for s, v, step in tables])
        more: Any = [0.0] * len(mixed) if by.covariance is None else self.covariances.by_term([by.covariance])
        each = zip(*self.expected_and_observed, mixed, more, strict=True)
        return _Slopes([a - b + 0.5 * (m + m.T) + c for a, b, m, c in each], blocks, adjoint.scores)

    @property
    def slopes(self) -> Sequence[Array]:
        self.keep_modes()
        return self._slopes.terms

    def keep_modes(self) -> None:
        """As the start of the next evaluation."""
        self.criterion.memory.keep(self.space, self.modes)

    @property
    def extra_slopes(self) -> Sequence[Array]:
        return self._slopes.blocks

    @property
    def score_pairs(self) -> ScorePairs:
        scores = self.state.at.scores[None]
        return ScorePairs(self._laplace, scores - self._slopes.adjoint_scores, scores)

    def coefficient_slopes(self) -> Array:
        """How the γ that is found with the modes moves with each parameter of the thresholds."""
        family, slopes = self.state.family, np.zeros((self.state.model.fixed.count, 0))
        for step in self.difference_step * np.eye(len(family.parameters[THRESHOLDS])):
            moved = family.with_parameters({**family.parameters, THRESHOLDS: family.parameters[THRESHOLDS] + step})
            pull = (self.state.rows.first - moved.evaluate(self.state.predictor).first) / self.difference_step
            slopes = np.column_stack([slopes, self.curvature.solve(pull, np.zeros(1), True)[0].coefficients])
        return slopes

    def second_derivatives(self) -> Array:
        size, criterion, visits = self.space.size, self.criterion, self.criterion.memory.visits
        if criterion.exact or len(visits) >= criterion.patience:
            return self.differenced(range(size))
        second = self.quick_second_derivatives()
        visits.append(SecantRecord.at(self))
        return sr1_updated(second, self.bases, visits)

    def quick_second_derivatives(self) -> Array:
        size, criterion = self.space.size, self.criterion
        held = held_weights(self.curvature, self.covariances.merged_bases(self.bases), not criterion.nodes)
        second, known = np.empty((size, size)), len(held)
        second[:known, :known] = held
        if known < size:
            second[known:] = self.differenced(range(known, size))
            second[:known, known:] = second[known:, :known].T
        return second

    def slopes_nearby(self, space: ProductSpace) -> tuple[Sequence[Array], Sequence[Array]]:
        criterion, state = self.criterion, self.state
        family, roots, coefficients = criterion.parameters(space, state.at.coefficients)
        if all(map(np.array_equal, family.parameters.values(), state.family.parameters.values())):
            family = state.family  # with all that it has computed
        with np.errstate(all="ignore"):
            modes = nudge_modes(self.modes, family, roots, coefficients, not criterion.nodes)
            return GeneralizedValue(criterion, space, modes)._slopes[:2]
