"""The generalised criterion as a sum over shards, each of which finds its own modes and returns only sums."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.linalg.factored import Factored
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.generalized.fixed import inverse_root
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.search.secant import SecantRecord, sr1_updated
from rmixed.mixed.search.starts import fixed_point_step, identity_start
from rmixed.mixed.shards.holding import Shard, added
from rmixed.mixed.shards.piloted import Piloted

_MOST_STEPS, _MOST_HALVINGS = 100, 40
# The deviance that a start's coefficients may leave to be gained.
_ROUGH = 1.0


class Question(NamedTuple):
    """A point of the criterion, under a name by which a shard knows it again."""

    name: str
    space: ProductSpace
    metric: str
    exact: bool
    nodes: int
    widest: float


class ShardModel:
    """A shard's problem, with its last evaluation and the modes that the next one starts from."""

    def __init__(self, shard: Shard, model: GeneralizedProblem) -> None:
        self.shard, self.model = shard, model
        self._criterion = GeneralizedCriterion(covariances=model.matrices.covariances, model=model)
        self._last: tuple[str, GeneralizedValue] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.shard, self.model)

    def __sizeof__(self) -> int:
        return self.shard.__sizeof__()

    def point(self, asked: Question) -> GeneralizedValue:
        if self._last is None or self._last[0] != asked.name:
            self._last, covariances = None, self._criterion.covariances.in_metric(asked.metric)
            settings: dict[str, Any] = {"exact": asked.exact, "nodes": asked.nodes, "widest": asked.widest}
            self._last = asked.name, replace(self._criterion, covariances=covariances, **settings).evaluate(asked.space)
        return self._last[1]

    def answer(self, asked: Question, function: Callable[[GeneralizedValue], Any]) -> Any:
        return function(self.point(asked))


def descended(expansion: Callable[[Array], Sequence[Any]], start: Array, enough: float) -> Array | None:
    """Newton's method with step halving, given a loss, minus its gradient and its curvature. None without a start."""
    coefficients, (value, pull, curvature) = start, expansion(start)
    if not math.isfinite(value):
        return None
    for _ in range(_MOST_STEPS):
        root = inverse_root(curvature)
        if not (step := root @ (pull @ root)) @ pull > enough:
            break
        trials = (coefficients + step / 2**halvings for halvings in range(_MOST_HALVINGS))
        if (lower := next(((at, found) for at in trials if (found := expansion(at))[0] < value), None)) is None:
            break
        coefficients, (value, pull, curvature) = lower
    return coefficients


@dataclass(frozen=True, kw_only=True)
class SummedCriterion(Piloted):
    """`held` has a `ShardModel` for each shard. The `pilot` is the criterion of one in `scale` of the rows."""

    pilot: GeneralizedCriterion
    scale: float

    @property
    def work(self) -> float:
        return self.pilot.work * self.scale

    def confirms(self, challenger: Any, holder: Any) -> bool:
        return self.pilot.confirms(challenger, holder)

    def guess(self) -> list[Array] | None:
        factors = identity_start(self.covariances)
        for _ in range(2):
            if not math.isfinite((point := self.start(factors)).value):
                return None
            factors = fixed_point_step(point)
        return factors

    def space(self, factors: Sequence[Array], coefficients: Array, family: Any) -> ProductSpace:
        return replace(self.pilot, covariances=self.covariances).space(factors, coefficients, family)

    def start(self, factors: Sequence[Array]) -> SummedValue:
        """With nearly the coefficients that minimise the penalised deviance."""
        model, points = self.pilot.model, []

        def expansion(coefficients: Array) -> Sequence[Any]:
            points.append(point := self.evaluate(self.space(factors, coefficients, model.family)))
            return point.total(_deviance) if math.isfinite(point.value) else (math.inf, None, None)

        descended(expansion, model.start, _ROUGH)
        self.visits.clear()
        return points[-1]

    def evaluate(self, space: ProductSpace) -> SummedValue:
        return SummedValue(self, space)


def _deviance(point: GeneralizedValue) -> tuple[float, Array, Array]:
    point.keep_modes()
    state = point.state
    return state.value / 2, -state.model.fixed.overlap(state.rows.first), point.curvature.information


class SummedValue(CriterionValue):
    criterion: SummedCriterion

    def __init__(self, criterion: SummedCriterion, space: ProductSpace) -> None:
        super().__init__(criterion, space)
        settings = criterion.covariances.metric, criterion.exact, criterion.pilot.nodes, criterion.pilot.widest
        self.question = Question(uuid.uuid4().hex, space, *settings)
        self.value, near_folds = self.total(_value)
        self.is_near_fold = bool(near_folds)

    def total(self, function: Callable[[GeneralizedValue], Any]) -> Any:
        return added(self.criterion.held.each(ShardModel.answer, self.question, function))

    @property
    def factored(self) -> Factored:
        raise NotImplementedError("each shard has a factorisation of its own")

    @property
    def error(self) -> float:
        return 0.0

    @lazy
    def exact_value(self) -> float:
        return self.total(_exact_value)

    def keep_modes(self) -> None:
        """The shards keep those of any point whose slopes they give."""

    @lazy
    def _derivatives(self) -> list[Any]:
        return self.total(_derivatives)

    @property
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        return self._derivatives[0], self._derivatives[1]

    @property
    def slopes(self) -> Sequence[Array]:
        return self._derivatives[2]

    @property
    def extra_slopes(self) -> Sequence[Array]:
        return self._derivatives[3]

    def second_derivatives(self) -> Array:
        criterion = self.criterion
        if criterion.exact or len(criterion.visits) >= criterion.pilot.patience:
            return self.total(_differenced)
        criterion.visits.append(SecantRecord.at(self))
        return sr1_updated(self.total(GeneralizedValue.quick_second_derivatives), self.bases, criterion.visits)


def _value(point: GeneralizedValue) -> tuple[float, int]:
    return point.value, int(point.is_near_fold)


def _exact_value(point: GeneralizedValue) -> float:
    return point.exact_value


def _derivatives(point: GeneralizedValue) -> tuple[Sequence[Array], ...]:
    return *point.expected_and_observed, point.slopes, point.extra_slopes


def _differenced(point: GeneralizedValue) -> Array:
    return point.differenced(range(point.space.size))
