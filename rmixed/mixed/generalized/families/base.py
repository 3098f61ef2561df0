"""What the criterion needs to know about a response, given its linear predictor η.

A row's −log-likelihood is ℓ(η) plus a constant. Besides η it may depend on some *sides*, such as the logarithm of the
dispersion. A side is one number, or a matrix of `columns` times a named block of `parameters`. A weight multiplies the
row's log-likelihood.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.jets import Expansion, bounded_exp
from rmixed.mixed.generalized.families.link_bounds import Wall
from rmixed.mixed.generalized.families.links import Link

Value = TypeVar("Value")

POWER, THRESHOLDS = "power", "thresholds"
# The depth of the cushion before a wall, in units of η.
_CUSHION = 0.02


class AuxiliaryParameter(NamedTuple):
    """A block of a family's parameters: the `name` of what it sets, and what its lower and upper limits mean."""

    name: str
    lower: str
    upper: str


def of_responses(method: Callable[[Any], Value]) -> Value:
    """A cached property that depends on no parameter, and so is shared by all of a family's copies."""

    @wraps(method)
    def shared(self: Family) -> Value:
        if method.__name__ not in self.known:
            self.known[method.__name__] = method(self)
        return self.known[method.__name__]

    return property(shared)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Some rows' responses, under one distribution and link. Predictors may carry leading axes."""

    name: ClassVar[str]
    # The first is the default, as in R. Under the `convex_links`, ℓ is convex, and the conditional modes are unique.
    links: ClassVar[tuple[str, ...]]
    convex_links: ClassVar[tuple[str, ...]] = ()
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {}
    # How the formula's left side is read.
    response: ClassVar[str] = "numeric"
    mean_range: ClassVar[tuple[float, float]] = (0.0, math.inf)
    is_discrete: ClassVar[bool] = True
    # Whether it is an exponential dispersion model, of which ℓ is half the deviance.
    is_exponential: ClassVar[bool] = False
    # Whether the distribution itself can give a zero. If not, `zero_inflation` makes a hurdle.
    has_zeros: ClassVar[bool] = True
    # Where the dispersion is a scale, the power of it that is σ.
    sigma_power: ClassVar[float | None] = None

    link: Link
    y: Array
    weights: Array
    trials: Array | None = None
    parameters: Mapping[str, Array] = field(default_factory=dict)
    columns: Mapping[str, Array] = field(default_factory=dict)
    known: dict[str, Any] = field(default_factory=dict, repr=False)

    @abstractmethod
    def check(self, response: str) -> None:
        """Refuse values that the distribution cannot give, naming the response."""

    @abstractmethod
    def expand(self, predictor: Array) -> Expansion:
        """The loss is infinite where the link gives no mean."""

    @abstractmethod
    def compute_constant(self) -> float:
        """What ℓ lacks of the −log-likelihood, over all rows. Where a response is zero, it lacks nothing."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Of one copy of each row, given the inverse link of its predictor."""

    @abstractmethod
    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        """Random responses on the scale of `y`, given the inverse link of each predictor."""

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """A start for each side, from a fit without random effects."""
        return {}

    @property
    def is_convex(self) -> bool:
        return self.link.name in self.convex_links

    @property
    def conditional(self) -> Family:
        """The family without any extra zeros."""
        return self

    @property
    def copies(self) -> Array:
        """How many independent observations each row stands for."""
        return self.weights

    @property
    def draws_pool_copies(self) -> bool:
        """Whether `draw` gives the mean of a row's copies, and that mean tells all that the copies would."""
        return False

    @of_responses
    def walls(self) -> list[Wall]:
        """The ends of the link's range at which some row's loss may stay finite."""
        link, bounded = self.link.name, self.mean_range[1] == 1
        if link == "identity" and self.is_discrete:
            return [Wall(0.0, _CUSHION * self.unit), *[Wall(1.0, -_CUSHION * self.unit)] * bounded]
        return [Wall(0.0, -_CUSHION / 4)] if link == "log" and bounded else []

    def cushioned(self, rows: Expansion, predictor: Array) -> Expansion:
        """The loss that the modes minimise: the `rows` themselves, unless some are at a wall."""
        for wall in self.conditional.walls:
            rows = wall.cushioned(rows, predictor)
        return rows

    @property
    def sigma(self) -> float | None:
        """The scale that multiplies every standard deviation, if there is one: its geometric mean over the rows."""
        return self.sigma_power and math.exp(self.sigma_power * float(np.mean(self.side(DISPERSION))))

    @property
    def can_be_overdispersed(self) -> bool:
        """Whether the responses could show more variance than the family allows them."""
        return self.is_discrete

    @property
    def edges(self) -> Array:
        """−1 for a row whose likelihood rises for ever as η → −∞, +1 for one where it does as η → ∞, or else 0."""
        return np.where((self.y == 0) & self.link.reaches_zero, -1.0, 0.0)

    @property
    def unit(self) -> float:
        """A change of η that changes the mean markedly."""
        if self.link.reaches_zero:
            return 1.0
        typical = float(self.weights @ np.abs(self.y) / self.weights.sum()) or 1.0
        room = min(typical, self.mean_range[1] - typical) or 1.0
        return 0.25 * room / abs(float(self.link.jet(self.link.predictor(typical)).first))

    @cached_property
    def constant(self) -> float:
        return self.compute_constant()

    @cached_property
    def dispersion(self) -> Any:
        """One number, or one for each row."""
        return bounded_exp(self.side(DISPERSION))

    def side(self, block: str) -> Any:
        values = self.parameters[block]
        return self.columns[block] @ values if block in self.columns else values[0]

    def side_of(self, block: str) -> AuxiliaryParameter:
        return self.sides[block]

    def with_columns(self, columns: Mapping[str, Array]) -> Self:
        return replace(self, columns=columns)

    def with_parameters(self, parameters: Mapping[str, Array]) -> Self:
        return replace(self, parameters=parameters) if parameters else self

    def with_sides(self, sides: Mapping[str, Any]) -> Self:
        """With the parameters that come nearest to these values of some sides."""

        def nearest(block: str) -> Array:
            if (columns := self.columns.get(block)) is None:
                return np.array(sides[block], float, ndmin=1)
            return np.linalg.solve(columns.T @ columns, np.broadcast_to(sides[block], len(columns)) @ columns)

        return self.with_parameters({**self.parameters, **{block: nearest(block) for block in sides}})

    def gather(self, by_side: Sequence[Array]) -> list[Array]:
        """From each row's derivatives by the sides to their sums by each block of parameters."""
        pairs = zip(self.parameters, by_side, strict=True)
        return [
            rows @ self.columns[block] if block in self.columns else rows.sum(keepdims=True) for block, rows in pairs
        ]

    def average(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())

    def flat_predictor(self) -> float:
        """The one η that suits all rows best, or nearly. Not finite if the link has none."""
        with np.errstate(all="ignore"):
            return float(self.link.predictor(self.average()))

    @classmethod
    def inverse_link(cls, link: Link, predictor: Array) -> Array:
        """Missing where that is outside the range of the distribution's means."""
        mean, (lower, upper) = link.mean(predictor), cls.mean_range
        return np.where((mean < lower) | (mean > upper), np.nan, mean)

    def mean(self, predictor: Array) -> Array:
        return self.inverse_link(self.link, predictor)

    def expectation(self, mean: Array) -> Array:
        """The expected response, given the inverse link of each predictor."""
        return mean

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        """Random responses: missing where the link gives no mean."""
        missing = np.isnan(mean := self.mean(predictor))
        return np.where(missing, np.nan, self.sample(np.where(missing, 0.5, mean), rng))

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        """The variance that the distribution adds on the link's scale, or NaN if there is no such thing.

        Under the log link it is that of a log-normal variable, and under others it comes from the delta method.
        """
        variance = float(np.mean(self.variance(np.array([mean := typical_mean()]))))
        scaled = variance / float(self.link.jet(self.link.predictor(mean)).first) ** 2
        return math.log1p(scaled) if self.link.name == "log" else scaled

    def refuse(self, response: str, wrong: NDArray[np.bool_], rule: str, advice: str) -> None:
        if count := int(wrong.sum()):
            raise DataError(
                f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name.replace('_', ' ')} response {rule}, but "
                f"{response} has the value {self.y[wrong][0]:.10g}"
                f"{f' ({count:,} rows break this rule)' if count > 1 else ''}. {advice}"
            )


class PositiveMean(Family):
    """A family whose loss is written as a function of log μ, and so takes any link to a positive mean."""

    @abstractmethod
    def by_log_mean(self, log_mean: Array) -> Expansion:
        """The loss of the weighted rows, with its derivatives by log μ."""

    def expand(self, predictor: Array) -> Expansion:
        if (inner := self.link.log_mean(predictor)) is None:
            return self.by_log_mean(predictor)
        valid = self.link.is_positive(predictor)
        if self.link.name == "sqrt":  # the loss of a zero is smooth where η changes its sign
            valid = valid | (self.y == 0)
        return self.by_log_mean(inner.value).through(inner).where(valid)
