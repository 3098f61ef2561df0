"""What the criterion needs to know about a response, given its linear predictors.

A family's predictors are its `locations`, usually the mean's η alone, and its *sides*, such as the logarithm of the
dispersion. A side is one number, or a matrix of `columns` times a named block of `parameters`, plus any offset. The
locations, and the sides that random effects shift, are the `varying` predictors, by which the modes need derivatives.

A row's −log-likelihood is ℓ plus a constant, and a weight multiplies it. A family need only give its `log_density`,
from which jets take every derivative. For speed it may `expand` ℓ by a single η in closed form.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.formula.design import MEAN, Schema
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, bounded_exp
from rmixed.mixed.generalized.families.joint import JointExpansion
from rmixed.mixed.generalized.families.link_bounds import Wall
from rmixed.mixed.generalized.families.links import Link
from rmixed.mixed.generalized.families.taylor import Reach, Taylor, composed, value_of

# The depth of the cushion before a wall, in units of η.
_CUSHION = 0.02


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
    # Whether a response of zero differs in kind from the others, so that it can have a model of its own.
    zero_is_special: ClassVar[bool] = True
    # Whether the expected response depends on the sides.
    expectation_has_sides: ClassVar[bool] = False
    # The sides that further starts leave where the first has them.
    steady_sides: ClassVar[tuple[str, ...]] = ()
    # For messages: what follows the family's name, and the end of "Try another link or family".
    qualifier: ClassVar[str] = ""
    alternative: ClassVar[str] = ""

    link: Link
    y: Array
    weights: Array
    trials: Array | None = None
    parameters: Mapping[str, Array] = field(default_factory=dict)
    columns: Mapping[str, Array] = field(default_factory=dict)
    known: dict[str, Any] = field(default_factory=dict, repr=False)
    offsets: Mapping[str, Any] = field(default_factory=dict)
    # The sides that have no parameters, and so equal their offsets.
    held: frozenset[str] = frozenset()
    locations: tuple[str, ...] = (MEAN,)
    shifted: tuple[str, ...] = ()

    @classmethod
    def for_schema(cls, schema: Schema) -> type[Family]:
        """This class, unless the model's formulas give it further sides."""
        return cls

    @classmethod
    def made(cls, link: Link, schema: Schema, **fields: Any) -> Self:
        return cls(link, **fields)

    @abstractmethod
    def check(self, response: str) -> None:
        """Refuse values that the distribution cannot give, naming the response."""

    def log_density(self, at: Predictors) -> Any:
        """Of one copy of each row, written with NumPy's and SciPy's functions. NaN where there is no such density."""
        raise OptionError(f"family={self.name!r} can have random terms only in its main formula.")

    def expected_curvature(self, at: Predictors) -> Sequence[Sequence[Any]] | None:
        """The weighted rows' K × K jets that stand for ℓ″ in the Laplace approximation, unless that is ℓ″ itself."""
        return None

    def expand(self, predictor: Array) -> Expansion:
        """By one η, which may carry leading axes. The loss is infinite where the link gives no mean."""
        return self._by_jets(self._from_density, predictor[..., None, :]).alone()

    def compute_constant(self) -> float:
        """What `expand` lacks of the −log-likelihood, over all rows. Where a response is zero, it lacks nothing."""
        return 0.0

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Of one copy of each row, given the inverse link of its predictor."""

    @abstractmethod
    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        """Random responses on the scale of `y`, given the inverse link of each predictor."""

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """A start for each side, from a fit without random effects."""
        return dict.fromkeys(self.sides, 0.0)

    @property
    def varying(self) -> tuple[str, ...]:
        return self.locations + self.shifted

    def evaluate(self, predictors: Array) -> Any:
        """The `Expansion` by one η, or the `JointExpansion` by the locations and the shifts of the `shifted` sides."""
        return self.expand(predictors) if len(self.varying) == 1 else self._by_jets(self.loss, predictors)

    def located(self, predictors: Array) -> Array:
        """The locations alone, out of the `varying` predictors."""
        count = len(self.locations)
        return predictors if not self.shifted else predictors[0] if count == 1 else predictors[:count]

    def loss(self, at: Mapping[str, Taylor]) -> Taylor:
        """The weighted rows' ℓ as a jet, from any closed form that serves."""
        if len(self.varying) > 1:
            return self._from_density(at)
        rows = self.expand((location := at[self.locations[0]]).value)
        found: dict[tuple[int, ...], Any] = {(0,): rows.first, (0, 0): rows.second, (0, 0, 0): rows.third}
        for name, side in zip(self.row_sides(), rows.slopes(), strict=True) if location.reach.order == 3 else ():
            ((s,),) = at[name].terms
            found |= {(s,): side.loss, (0, s): side.first, (0, 0, s): side.second}
        return Taylor.of_derivatives(rows.loss, found, location.reach)

    def _from_density(self, at: Predictors) -> Taylor:
        return self.log_density(at) * -self.copies

    def _variables(self, predictors: Array, order: int) -> dict[str, Taylor]:
        """The varying predictors and then the other sides, which below the third order are constants."""
        values = {name: predictors[..., k, :] for k, name in enumerate(self.varying)}
        values |= {name: side + values[name] if name in values else side for name, side in self.row_sides().items()}
        reach = Reach(order, len(self.varying))
        numbers = [k if k < reach.full or order == 3 else None for k in range(len(values))]
        return {name: Taylor.variable(values[name], k, reach) for name, k in zip(values, numbers, strict=True)}

    def _by_jets(self, loss: Callable[[Any], Taylor], predictors: Array) -> JointExpansion:
        @cache
        def jet(order: int) -> Taylor:
            with np.errstate(all="ignore"):
                return loss(self._variables(predictors, order))

        count, names = len(self.varying), list(dict.fromkeys([*self.varying, *(sides := self.row_sides())]))
        lower, numbers = jet(2 if count > 1 else 3), [names.index(name) for name in sides]
        return JointExpansion.of(lower.derivative, lambda *key: jet(3).derivative(*key), count, numbers)

    def for_determinant(self, rows: Any, predictors: Array) -> Any:
        """The `rows` themselves, or with any `expected_curvature` in place of their own."""
        if type(self).expected_curvature is Family.expected_curvature:
            return rows
        stacked = np.atleast_2d(predictors)
        if (entries := self.expected_curvature(self._variables(stacked, 3))) is None:
            return rows
        if len(stacked) > 1:
            return rows.with_curvature_of(entries)
        return self._by_jets(self.loss, stacked).with_curvature_of(entries).alone()

    @property
    def is_convex(self) -> bool:
        return self.link.name in self.convex_links and not self.shifted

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

    def cushioned(self, rows: Any, predictors: Array) -> Any:
        """The loss that the modes minimise: the `rows` themselves, unless some are at a wall."""
        for wall in self.conditional.walls:
            if wall.touches(predictor := self.located(predictors)).any():
                rows = rows.with_penalty(wall.cushion(predictor))
        return rows

    def informative(self, name: str) -> NDArray[np.bool_]:
        """The rows whose loss depends on a predictor."""
        return self.weights > 0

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

    def margins(self, predictor: Array) -> tuple[Array, Array]:
        """The `edges`, or for several locations a stack of such directions, and how fast ℓ still falls along each."""
        if len(self.locations) > 1:
            return np.zeros((1, *predictor.shape)), np.zeros((1, len(self.y)))
        return self.edges, np.abs(self.expand(predictor).first)

    def doubts(self) -> list[str]:
        """What a user is warned of at these parameters."""
        return []

    @property
    def unit(self) -> float:
        """A change of η that changes the mean markedly."""
        if self.link.reaches_zero:
            return 1.0
        typical = float(self.weights @ np.abs(self.y) / self.weights.sum()) or 1.0
        room = min(typical, self.mean_range[1] - typical) or 1.0
        return 0.25 * room / abs(float(self.link.jet(self.link.predictor(typical)).first))

    def unit_of(self, name: str) -> float:
        """The same of any predictor."""
        return self.unit if name in self.locations else 1.0

    @cached_property
    def constant(self) -> float:
        return self.compute_constant() if len(self.varying) == 1 else 0.0

    @cached_property
    def dispersion(self) -> Any:
        """One number, or one for each row."""
        return bounded_exp(self.side(DISPERSION))

    @property
    def auxiliaries(self) -> Mapping[str, AuxiliaryParameter]:
        """The `sides`, with those of any family that this one wraps."""
        return self.sides

    def link_of(self, name: str) -> Link:
        """Of any of the predictors."""
        return self.link if name in self.locations else self.auxiliaries[name].link

    def side(self, block: str) -> Any:
        """Without any random effects."""
        if block in self.held:
            return self.offsets[block]
        values = self.parameters[block]
        own = self.columns[block] @ values if block in self.columns else values[0]
        return own + self.offsets[block] if block in self.offsets else own

    def row_sides(self) -> Mapping[str, Any]:
        """What `log_density` takes besides the locations, in the order of an expansion's slopes. A family whose rows
        pick their sides from a block, as they do thresholds, has its own `gather` too."""
        return {block: self.side(block) for block in self.auxiliaries}

    def transform_of(self, block: str) -> Array | None:
        """From a block's parameters to the coefficients of its `columns`, if those are not all free."""
        return None

    def holding(self, sides: Mapping[str, Any]) -> Self:
        """With some sides fixed at these values, on the scales of their links."""
        if not sides:
            return self
        parameters = {block: values for block, values in self.parameters.items() if block not in sides}
        return replace(self, parameters=parameters, offsets={**self.offsets, **sides}, held=self.held | set(sides))

    def with_parameters(self, parameters: Mapping[str, Array]) -> Self:
        return replace(self, parameters=parameters) if parameters else self

    def with_sides(self, sides: Mapping[str, Any]) -> Self:
        """With the parameters that come nearest to these values of some sides."""

        def nearest(block: str) -> Array:
            if (columns := self.columns.get(block)) is None:
                return np.array(sides[block], float, ndmin=1)
            wanted = np.broadcast_to(sides[block] - self.offsets.get(block, 0.0), len(columns))
            return np.linalg.solve(columns.T @ columns, wanted @ columns)

        return self.with_parameters(
            {**self.parameters, **{block: nearest(block) for block in sides if block not in self.held}}
        )

    def gather(self, by_side: Sequence[Array]) -> list[Array]:
        """From each row's derivatives by the sides to their sums by each block of parameters."""
        rows = dict(zip(self.auxiliaries, by_side, strict=True))
        return [
            rows[block] @ self.columns[block] if block in self.columns else rows[block].sum(keepdims=True)
            for block in self.parameters
        ]

    def average(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())

    def flat_predictor(self) -> Any:
        """The one η that suits all rows best, or a column of them by location. Not finite if the link has none."""
        with np.errstate(all="ignore"):
            return float(self.link.predictor(self.average()))

    @classmethod
    def inverse_link(cls, link: Link, predictor: Array) -> Array:
        """Missing where that is outside the range of the distribution's means."""
        mean, (lower, upper) = link.mean(predictor), cls.mean_range
        return np.where((mean < lower) | (mean > upper), np.nan, mean)

    def mean(self, predictor: Array) -> Array:
        return self.inverse_link(self.link, predictor)

    def mean_slope(self, predictor: Array) -> Array:
        return self.link.jet(predictor).first

    def expectation(self, mean: Array) -> Array:
        """The expected response, given the inverse link of each predictor."""
        return mean

    def own_residuals(self, kind: str, predictor: Array) -> Array | None:
        """For a response that has no distance from its expectation."""
        return None

    def completed(self, mean: Array) -> Array:
        """The responses that residuals are taken from."""
        return self.y

    def spread(self, mean: Array) -> Array:
        """What Pearson's residuals are divided by."""
        return np.sqrt(self.variance(mean))

    def information(self, predictor: Array) -> Array | None:
        """What each weighted row is expected to tell of its η, unless its mean and variance say so."""
        return None

    @property
    def scales(self) -> dict[str, bool]:
        """The scales of prediction, with glmmTMB's names, and whether each depends on more than η."""
        found = {"response": self.expectation_has_sides, "link": False}
        return found | ({"disp": True} if DISPERSION in self.auxiliaries else {})

    def predicted(self, scale: str, predictor: Array) -> Array:
        """On one of the `scales`, by row."""
        if scale == "disp":
            return np.full(predictor.shape[-1], self.dispersion)
        return predictor if scale == "link" else self.expectation(self.mean(predictor))

    def log_outcomes(self, at: Predictors) -> tuple[Any, Any]:
        """log μ and log(1 − μ), for a `log_density` under a link that always gives a probability."""
        success, failure = self.link.log_outcomes(value_of(at[MEAN]))
        return composed(success, at[MEAN]), composed(failure, at[MEAN])

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        """Random responses: missing where the link gives no mean."""
        missing = np.isnan(mean := self.mean(predictor))
        return np.where(missing, np.nan, self.sample(np.where(missing, 0.5, mean), rng))

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        """The variance that the distribution adds on the link's scale, or NaN if there is no such thing.

        It is the response's variance over the squared slope of its expectation by η, and under the log link that of a
        log-normal variable. What sides such as the extra zeros do to the expectation counts as part of the variance.
        """
        mean = np.array([typical_mean()])
        variance = float(np.mean(self.variance(mean)) + np.var(self.expectation(mean)))
        high, low = mean * (1 + 1e-5), mean * (1 - 1e-5)
        gain = float(np.mean(self.expectation(high) - self.expectation(low)) / (high - low)[0]) if mean[0] else 1.0
        scaled = variance / (gain * float(self.link.jet(self.link.predictor(mean[0])).first)) ** 2
        return math.log1p(scaled) if self.link.name == "log" else scaled

    def refuse(self, response: str, wrong: NDArray[np.bool_], rule: str, advice: str) -> None:
        if count := int(wrong.sum()):
            raise DataError(
                f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name.replace('_', ' ')} response {rule}, but "
                f"{response} has the value {self.y[wrong][0]:.10g}"
                f"{f' ({count:,} rows break this rule)' if count > 1 else ''}. {advice}"
            )
