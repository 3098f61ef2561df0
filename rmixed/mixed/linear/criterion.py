"""The likelihood of a linear model as a criterion on the manifold, with the residual's blocks plugged in."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rmixed._lazy import lazy, recomputing
from rmixed._typing import Array
from rmixed.linalg.factored import Factored
from rmixed.linalg.relations import LevelRelation
from rmixed.manifolds import Euclidean, Manifold, TangentSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import LOG_VARIANCE, Criterion, CriterionValue, ScorePairs
from rmixed.mixed.linear.anchoring import anchored, needs_anchor
from rmixed.mixed.linear.likelihood import VANISHED, Likelihood
from rmixed.mixed.linear.moment_start import moment_covariances, regular_factor
from rmixed.mixed.linear.problem import LinearProblem
from rmixed.mixed.linear.residuals import Prepared, Whitened
from rmixed.mixed.linear.sums import Sums
from rmixed.mixed.search.rough import rough_optimum
from rmixed.mixed.search.secant import SecantRecord, sr1_updated
from rmixed.mixed.search.starts import identity_start

_SCALAR = Euclidean(1)
# From this much work in an evaluation, there are levels enough for moments to give a good start, and it pays.
_COSTLY = 1e7
# The fixed effects compete if, in moving from their least-squares values, they add this share to the sum of squares.
_COMPETING = 0.25
# A criterion this far below that of G = 0 has no rival there.
_CLEAR_LEAD = 10.0


@dataclass(frozen=True, kw_only=True)
class LinearCriterion(Criterion):
    """REML or ML over ∏ SPD(qⱼ), over η = log σ² unless that is `profiled` or σ is `known`, and over the residual's."""

    model: LinearProblem
    reml: bool = True
    profiled: bool = True
    known: float | None = None
    # Whether each evaluation anchors the sums if it must, because no anchor outlasts a change of the relations.
    anchors_itself: bool = False
    # How much of a nugget's variance the residual may take over, as `Prepared` says.
    most_moved: float = math.inf
    visits: list[SecantRecord] = field(default_factory=list, repr=False)

    @property
    def has_log_variance(self) -> bool:
        return not self.profiled and self.known is None

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return (
            {LOG_VARIANCE: _SCALAR, **self.model.residual.blocks}
            if self.has_log_variance
            else self.model.residual.blocks
        )

    @property
    def work(self) -> float:
        model = self.model
        work = model.system.work + 20.0 * model.sums.projections.size * len(model.sums.gram)
        if model.residual.blocks:
            return (1 + 2 * model.residual.n_differenced) * (
                work + 20.0 * model.conditioning.count * len(model.sums.gram)
            )
        return work

    @property
    def cheap_curvature(self) -> bool:
        return self.model.cheap_curvature

    def guess(self) -> list[Array] | None:
        factors, model = self._by_moments(), self.model
        if not model.residual.is_plain or (rough := model.system.rough()) is None:
            return factors
        estimate = replace(self, model=replace(model, system=rough), exact=False, profiled=True, visits=[])
        return rough_optimum(estimate, factors or identity_start(self.covariances)) or factors

    def _by_moments(self) -> list[Array] | None:
        system, sums = self.model.system, self.model.sums
        if (
            any(term.rank for term in self.covariances.terms)
            or system.work < _COSTLY
            or system.relations != system.gram.relations
        ):
            return None
        if self.model.relations and self.model.residual.blocks:  # moments take levels and residuals as independent
            return self.model.residual.start_factors(self.covariances)
        found = moment_covariances(system.gram, sums.projections[-1], sums.gram[-1, -1], self.model.conditioning.count)
        return None if found is None else [regular_factor(block) for block in self.covariances.by_term(found)]

    def start(self, factors: Sequence[Array]) -> LinearValue:
        rest = self.model.residual.start
        if not self.has_log_variance:
            return self.evaluate(self.covariances.space(factors, rest))
        profiled = replace(self, profiled=True).start(factors)
        log_variance = profiled.likelihood.log_variance if math.isfinite(profiled.value) else 0.0
        return self.evaluate(ProductSpace([*profiled.space.parts[: len(factors)], _SCALAR.at([log_variance]), *rest]))

    def evaluate(self, space: ProductSpace) -> LinearValue:
        return LinearValue(self, space)

    def unprofiled(self) -> Self | None:
        return None if self.model.residual.blocks or self.known else replace(self, profiled=False)

    def with_higher_accuracy(self, point: LinearValue) -> Self | None:
        return replace(self, model=anchored(point.model, point.likelihood)) if point.model.columns else None

    def with_probes(self, count: int) -> Self | None:
        model = self.model.with_probes(count)
        return None if model is self.model else replace(self, model=model, visits=[])

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Self:
        return replace(self, model=self.model.with_relations(relations), anchors_itself=True, visits=[])

    def has_other_optima(self, point: LinearValue) -> Any:
        """A design that is nearly balanced, or whose effects are well predicted, has one optimum but for three cases.

        The fixed effects may compete with the random ones, as does a predictor whose slope between the groups is not
        its slope within them. Very unequal groups can have an optimum near G = 0, unless this one is far better. And
        effects that are as many as the rows can have one without any residual variance.
        """
        sums, likelihood = point.model.sums, point.likelihood
        if not point.roots or (self.model.balanced and not _couples(sums)):
            return False
        square = sums.gram[..., -1, -1]
        lead = (
            likelihood.degrees * np.log(square * likelihood.inverse_root[..., -1, -1] ** 2) - likelihood.factored.logdet
        )
        competing = (likelihood.coefficients**2).sum(-1) > _COMPETING * square
        saturating = sums.projections.shape[-1] >= likelihood.degrees
        weak = point.has_weak_effects
        weak = weak & ~np.bool_(np.any(weak) and self.model.nearly_balanced)
        return competing | (lead < _CLEAR_LEAD) | saturating | weak

    def random_block_start(self, rng: np.random.Generator) -> Mapping[str, TangentSpace | None]:
        drawn = zip(self.model.residual.blocks, self.model.residual.random_block_start(rng), strict=False)
        return {**dict.fromkeys(self.blocks), **dict(drawn)}


def _couples(sums: Sums) -> bool:
    """Whether the fixed effects move with the variances: XᵀZZᵀy is their derivative at G = 0."""
    pulls = sums.projections @ sums.projections[..., -1, :, None]
    return bool((pulls[..., :-1, :] ** 2 * sums.gram[..., -1:, -1:] > 1e-12 * pulls[..., -1:, :] ** 2).any())


class LinearValue(CriterionValue):
    """`model` has the cross-products at this point, which are the criterion's own unless the residual has blocks."""

    criterion: LinearCriterion
    whitened: Whitened | None = None

    def __init__(self, criterion: LinearCriterion, space: ProductSpace) -> None:
        super().__init__(criterion, space)
        self.model = model = criterion.model
        try:
            with np.errstate(all="ignore"):
                if model.residual.blocks:
                    self._whiten(model)
                self.likelihood = self._likelihood()
                if self.whitened is not None and needs_anchor(self.model.sums, self.likelihood):
                    self.model = replace(self.model, sums=self.whitened.anchored(self.likelihood.effects))
                    self.likelihood = self._likelihood()
                elif criterion.anchors_itself and needs_anchor(self.model.sums, self.likelihood):
                    self.model = anchored(model, self.likelihood)
                    self.likelihood = self._likelihood()
        except np.linalg.LinAlgError:
            return
        self.value = self.likelihood.value

    @property
    def residual_blocks(self) -> Sequence[Any]:
        return self.extra_blocks[self.criterion.has_log_variance :]

    def _whiten(self, model: LinearProblem) -> None:
        assert model.columns is not None and model.response is not None
        roots = self.covariances.merged_roots(self.roots)
        prepared = Prepared(model.columns, model.response, model.system, model.sums, roots, self.criterion.most_moved)
        self.whitened = whitened = model.residual.whitened(prepared, self.residual_blocks)
        assert whitened is not None
        conditioning = replace(model.conditioning, log_weights=model.conditioning.log_weights - whitened.logdet)
        self.model = LinearProblem(conditioning, model.covariances, whitened.system, whitened.sums)

    def _likelihood(self) -> Likelihood:
        criterion, model, log_variance = self.criterion, self.model, None
        if criterion.known:
            log_variance = 2 * np.log(criterion.known)
        elif not criterion.profiled:
            log_variance = self.extra_blocks[0].point[..., 0]
        roots = self.covariances.merged_roots(self.roots)
        roots = roots if self.whitened is None else self.whitened.remaining(roots)
        return Likelihood(model.system, model.sums, model.conditioning, criterion.reml, roots, log_variance)

    def with_log_variance(self) -> LinearValue:
        """This point with exact derivatives and with η as a block, sharing the factorisation. σ² must be profiled."""
        free, terms = copy.copy(self), self.space.parts[: len(self.roots)]
        for name in ("gradient", "extra_slopes", "kept_hessian_matrix"):
            vars(free).pop(name, None)
        free.criterion, free.likelihood = (
            replace(self.criterion, profiled=False, exact=True),
            copy.copy(self.likelihood),
        )
        free.likelihood.profiled = False
        free.space = ProductSpace([*terms, _SCALAR.at([self.likelihood.log_variance]), *self.residual_blocks])
        return free

    @property
    def factored(self) -> Factored:
        return self.likelihood.factored

    @property
    def modes(self) -> Array:
        """The conditional modes of the whitened effects."""
        return self.likelihood.modes if self.whitened is None else self.whitened.modes(self.likelihood)

    @property
    def score_pairs(self) -> ScorePairs:
        scores = self.likelihood.scores[0 if self.criterion.reml else -1 :]
        return ScorePairs(self.factored, scores, scores)

    def with_factored(self, factored: Factored) -> LinearValue:
        return recomputing(self, likelihood=recomputing(self.likelihood, factored=factored))

    def coefficient_shifts(self, steps: Array) -> Array:
        """The probes reach the coefficients mainly through the random terms."""
        slopes = self.likelihood.moments(self.covariances.merged_bases(self.bases), slice(-1, None))[:, 0, :-1]
        return -steps[:, : len(slopes)] @ slopes

    @property
    def has_lost_digits(self) -> Any:
        return self.model.columns is not None and needs_anchor(self.model.sums, self.likelihood)

    @property
    def boundaries(self) -> tuple[str, ...]:
        """As `Estimate.boundaries`. The residuals have ν − Σ tr(AΨ) degrees of freedom."""
        if not self.criterion.known and any(root.scales.max() ** 2 * VANISHED > 1 for root in self.roots):
            pairs = zip(self.roots, self.expected_and_observed[0], strict=True)
            used = sum(((expected @ root.factor) * root.factor).sum() for root, expected in pairs)
            if self.likelihood.degrees - used < VANISHED:
                return ("the residual variance is zero",)
        return () if self.whitened is None else self.whitened.boundaries(self.likelihood)

    @lazy
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        expected, observed = self.likelihood.expected_and_observed
        return self._seen(self.covariances.by_term(expected)), self._seen(self.covariances.by_term(observed))

    def _seen(self, by_term: Sequence[Array]) -> Sequence[Array]:
        """Without the parts along absorbed effects, which under REML are zero but for rounding."""
        if not self.criterion.reml or (projectors := self.criterion.model.estimable_projectors) is None:
            return by_term
        return [projector @ matrices @ projector for projector, matrices in zip(projectors, by_term, strict=True)]

    @lazy
    def extra_slopes(self) -> Sequence[Array]:
        likelihood = self.likelihood
        own = [(likelihood.degrees - likelihood.misfit)[..., None]] if self.criterion.has_log_variance else []
        return own if self.whitened is None else [*own, *self.whitened.slopes(likelihood)]

    def second_derivatives(self) -> Array:
        criterion, bases = self.criterion, self.covariances.merged_bases(self._seen(self.bases))
        is_large = not (criterion.exact or criterion.has_log_variance or self.model.system.cheap_curvature)
        if is_large and self.whitened and (changed := self.whitened.changed_scores(self.likelihood)):
            criterion.visits.append(SecantRecord.at(self))
            return sr1_updated(self.likelihood.information_with_residual(bases, *changed), self.bases, criterion.visits)
        second, mixed = self.likelihood.second_derivatives(bases, criterion.exact)
        if not (criterion.exact or self.extra_blocks):
            criterion.visits.append(SecantRecord.at(self))
            return sr1_updated(second, self.bases, criterion.visits)
        if criterion.has_log_variance:
            last = np.concatenate([mixed, self.likelihood.misfit[..., None]], axis=-1)
            second = np.concatenate([np.concatenate([second, mixed[..., None]], axis=-1), last[..., None, :]], axis=-2)
        return second if self.whitened is None else self._with_residual(second, self.whitened)

    def average_information(self, changes: Callable[[Array], Array]) -> Array | None:
        if self.criterion.exact or self.extra_blocks:
            return None
        further = changes(self.likelihood.scores[-1:])[:, 0]
        return self.likelihood.average_information(self.covariances.merged_bases(self._seen(self.bases)), further)

    def _with_residual(self, second: Array, whitened: Whitened) -> Array:
        """Rows without a formula are differences. Beside random terms the formula is approximate."""
        known, size, terms = len(second), self.space.size, len(second) - self.criterion.has_log_variance
        second, stop = np.pad(second, (0, size - known)), known
        if not (self.roots and self.criterion.exact):
            own, mixed = whitened.second_derivatives(self.likelihood)
            at = slice(known, stop := known + len(own))
            second[at, at], second[terms:known, at], second[at, terms:known] = own, mixed, mixed[:, None]
            if terms and len(own):
                second[:terms, at] = across = self.differenced(range(terms))[:, at]
                second[at, :terms] = across.T
        second[stop:] = rows = self.differenced(range(stop, size))
        second[:, stop:] = rows.T
        return second
