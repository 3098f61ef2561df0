"""The linear criterion with ``residual=`` or ``dispersion=`` as a function of sums over shards.

A value needs only the sums of MᵀH⁻¹M and of logdet H. Given the root of the first, the slopes are sums too.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.formula import Design
from rmixed.linalg.factored import Factored, RelativeFactor
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.z.gram import Gram
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.conditioning import Conditioning, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.linear.criterion import LinearCriterion
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.residuals import Prepared, Residual
from rmixed.mixed.linear.sums import Columns, Sums
from rmixed.mixed.search.secant import SecantRecord, sr1_updated
from rmixed.mixed.shards.holding import Shard, added
from rmixed.mixed.shards.piloted import Piloted


class Question(NamedTuple):
    """A point, under a name by which a shard knows it again: Λ by factor, and the residual's blocks."""

    name: str
    roots: Sequence[RelativeFactor]
    blocks: Sequence[Any]


class Share(Likelihood):
    """One shard's part of a likelihood. All that needs the other shards waits until it is `joined` to the whole."""

    def __init__(self, own: LinearShard, asked: Question) -> None:
        prepared, roots, self.covariances = own.prepared._replace(roots=asked.roots), asked.roots, own.covariances
        self.whitened = whitened = own.residual.whitened(prepared, asked.blocks)
        system, sums = (whitened or prepared).system, (whitened or prepared).sums
        self.factored = system.factor(whitened.remaining(roots) if whitened else roots)
        self.effects, self._scores = self.factored.solve(sums.projections)
        self.gram = sums.whitened_gram(system.gram, self.effects, self._scores)
        self.logdet = float(self.factored.logdet) + (whitened.logdet if whitened else 0.0) - own.log_weights

    def joined(self, whole: Likelihood) -> Self:
        for name in ("reml", "profiled", "inverse_root", "degrees", "log_variance", "misfit"):
            setattr(self, name, getattr(whole, name))
        return self


class LinearShard:
    """A shard's columns in the pilot's coordinates, in which y is less X times `origin`."""

    def __init__(
        self, shard: Shard, residual: Residual, conditioning: Conditioning, origin: Array, start: Estimate, solver: str
    ) -> None:
        self._given, self.shard, rows = (shard, residual, conditioning, origin, start, solver), shard, shard.rows
        self.residual = residual.for_rows(Design(shard.schema, rows), start)
        weighted, transform = weigh(rows, None, self.residual.weights), np.zeros_like(conditioning.transform)
        transform[conditioning.kept] = conditioning.to_beta
        self.covariances = Covariances(shard.schema, conditioning.whiteners)
        columns = Columns(rows, weighted, replace(conditioning, transform=transform), self.covariances)
        response = rows.y_less_offset - rows.X[:, conditioning.kept] @ origin
        roots = np.ones(1) if weighted.root_weights is None else weighted.root_weights
        self.log_weights, response = 2 * float(np.log(roots).sum()), response * roots
        stacked = np.vstack([columns.orthonormal, response])
        system = analyse_gram(self.residual.attach(columns, response, self.covariances), solver)
        sums = Sums(columns.random.project(stacked), stacked @ stacked.T, origin)
        self.prepared = Prepared(columns, response, system, sums)
        self._last: tuple[str, Share] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._given

    def __sizeof__(self) -> int:
        return self.shard.__sizeof__()

    def _share(self, asked: Question) -> Share:
        if self._last is None or self._last[0] != asked.name:
            self._last = None  # so that two are never held at once
            with np.errstate(all="ignore"):
                self._last = asked.name, Share(self, asked)
        return self._last[1]

    def sums(self, asked: Question) -> tuple[Any, float]:
        try:
            share = self._share(asked)
        except np.linalg.LinAlgError:
            return 0.0, math.inf
        return share.gram, share.logdet

    def answer(self, asked: Question, whole: Likelihood, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self._share(asked).joined(whole), *arguments)


@dataclass(frozen=True, kw_only=True)
class SummedLinear(Piloted):
    """`held` has a `LinearShard` for each shard, with `count` rows in all. Unless `exact`, the Hessian is learned from
    a multiple of the `pilot`'s."""

    pilot: LinearCriterion
    count: int

    @property
    def few(self) -> LinearCriterion:
        return replace(self.pilot, covariances=self.covariances, exact=True, one_sided=True)

    @property
    def scale(self) -> float:
        return self.count / self.pilot.model.conditioning.count

    @property
    def work(self) -> float:
        return self.pilot.work * self.scale

    def start(self, factors: Sequence[Array]) -> SummedLinearValue:
        self.visits.clear()
        return self.evaluate(self.few.start(factors).space)

    def evaluate(self, space: ProductSpace) -> SummedLinearValue:
        return SummedLinearValue(self, space)


class SummedLinearValue(CriterionValue):
    """The `likelihood` is that of a model without random effects whose sums are those of the whitened rows."""

    criterion: SummedLinear

    def __init__(self, criterion: SummedLinear, space: ProductSpace) -> None:
        super().__init__(criterion, space)
        pilot, is_free = criterion.pilot, criterion.pilot.has_log_variance
        roots = self.covariances.merged_roots(self.roots)
        self.question = Question(uuid.uuid4().hex, roots, self.extra_blocks[is_free:])
        gram, logdet = criterion.held.total(LinearShard.sums, self.question)
        if not math.isfinite(logdet):
            return
        conditioning = replace(pilot.model.conditioning, count=criterion.count, log_weights=-logdet)
        sums, log_variance = Sums(gram[:, :0], gram, gram[0, :0]), self.extra_blocks[0].point[0] if is_free else None
        try:
            self.likelihood = Likelihood(analyse_gram(Gram((), {})), sums, conditioning, pilot.reml, [], log_variance)
        except np.linalg.LinAlgError:
            return
        self.value = float(self.likelihood.value)

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function(share, *arguments)` for each shard."""
        return self.criterion.held.each(LinearShard.answer, self.question, self.likelihood, function, *arguments)

    @property
    def factored(self) -> Factored:
        return self.likelihood.factored

    @lazy
    def _derivatives(self) -> list[Any]:
        return added(self.each(_derivatives))

    @property
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        return self.covariances.by_term(self._derivatives[0]), self.covariances.by_term(self._derivatives[1])

    @property
    def extra_slopes(self) -> Sequence[Array]:
        own = np.array([self.likelihood.degrees - self.likelihood.misfit])
        return [*[own] * self.criterion.pilot.has_log_variance, *self._derivatives[2]]

    @property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(clause for own in self.each(_boundaries) for clause in own))

    def second_derivatives(self) -> Array:
        criterion = self.criterion
        if criterion.exact or not math.isfinite((few := criterion.few.evaluate(self.space)).value):
            return self.differenced(range(self.space.size))
        criterion.visits.append(SecantRecord.at(self))
        return sr1_updated(criterion.scale * few.second_derivatives(), self.bases, criterion.visits)


def _derivatives(share: Share) -> tuple[Sequence[Array], ...]:
    return *share.expected_and_observed, share.whitened.slopes(share) if share.whitened else ()


def _boundaries(share: Share) -> tuple[str, ...]:
    return share.whitened.boundaries(share) if share.whitened else ()
