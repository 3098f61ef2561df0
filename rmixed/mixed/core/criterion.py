"""What the search for an optimum asks of a mixed model's criterion, whatever the model.

A criterion is a function of blocks of parameters. The random terms come first, and there may be none. Then come the
named blocks of the residual or the family. What only some models need is a method with a default.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.linalg.factored import Factored
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.stacks import transposed
from rmixed.manifolds import Manifold, Product, TangentSpace
from rmixed.manifolds.base import symmetric_eigen
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.options import FitOptions
from rmixed.optimize import Evaluation

# The name of the block η = log σ². Where a criterion has it, it is the first after the terms.
LOG_VARIANCE = "log_variance"
# Effects that are predicted with this mean reliability are as good as observed.
_RELIABLE = 0.8
# Over more levels than this the criterion is near its smooth limit, however little each level tells.
_MANY_LEVELS = 100


class Start(NamedTuple):
    """Whitened factors by term, or None for the usual start. Without `extra_blocks`, the criterion chooses those."""

    factors: Sequence[Array] | None
    extra_blocks: Sequence[TangentSpace] = ()


class Screened(NamedTuple):
    """The starts that are still to be followed, and the work that it took to set the others aside."""

    starts: Sequence[Start]
    iterations: int = 0
    evaluations: int = 0


class ScorePairs(NamedTuple):
    """A change Ġ of the independent effects' covariance changes f by tr(WĠ) − Σᵢ leftᵢᵀĠrightᵢ, with `factored`'s W."""

    factored: Factored
    left: Array
    right: Array


@dataclass(frozen=True, kw_only=True)
class Criterion(ABC):
    """A criterion on the terms' covariances and its `blocks`. Unless `exact`, it may approximate its Hessian.

    If `one_sided`, what is `differenced` costs half as much, and has only the digits that a search needs.
    """

    covariances: Covariances
    exact: bool = True
    one_sided: bool = False

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        """Where the parameters besides the random terms' live, by name and in the order of a point's parts."""
        return {}

    @property
    def manifold(self) -> Manifold:
        return Product(*(structure.manifold for structure in self.covariances.structures), *self.blocks.values())

    @property
    @abstractmethod
    def work(self) -> float:
        """A rough count of the operations in one evaluation."""

    @property
    def cheap_curvature(self) -> bool:
        """Whether the exact Hessian costs little more than the gradient."""
        return False

    @property
    def provisional(self) -> bool:
        """Whether an optimum counts only once the criterion `with_higher_accuracy` agrees."""
        return False

    def guess(self) -> list[Array] | None:
        """Whitened factors by term that are likely to be nearer the optimum than a few fixed-point steps, if any."""
        return None

    @abstractmethod
    def start(self, factors: Sequence[Array]) -> CriterionValue:
        """The evaluation at these whitened factors, with good values of the other blocks."""

    @abstractmethod
    def evaluate(self, space: ProductSpace) -> CriterionValue:
        """The evaluation at a point; its value is infinite where the criterion cannot be computed."""

    def unprofiled(self) -> Self | None:
        """The criterion with `LOG_VARIANCE` as its only block, if the model has one residual variance to estimate."""
        return None

    def with_higher_accuracy(self, point: Any) -> Self | None:
        """The same criterion, computed more accurately near one of its values. None if that cannot be done."""
        return None

    def with_probes(self, count: int) -> Self | None:
        """The same criterion, estimated from more random probes. None if it is exact, or can take no more."""
        return None

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Self:
        """The same criterion with other relations, of the same pattern, between the levels of some factors."""
        raise OptionError("this kind of model cannot estimate the parameters of a relation between levels.")

    def has_other_optima(self, point: Any) -> Any:
        """Whether further starts are worth their cost, given the value at a first optimum."""
        return point.has_weak_effects

    def random_block_start(self, rng: np.random.Generator) -> Mapping[str, TangentSpace | None]:
        """The blocks of a further start that the search is not to vary by itself. None keeps one at its usual start."""
        return {}

    def screened(self, point: Any, options: FitOptions, starts: Sequence[Start]) -> Screened:
        """Those of the starts that may end elsewhere than at this optimum, if there is a quick way to tell."""
        return Screened(starts)

    def confirms(self, challenger: Any, holder: Any) -> bool:
        """Whether the optimum of a further start is real, so that it may replace the one in hand, which is higher."""
        return True


class CriterionValue(Evaluation, ABC):
    """A criterion at one point. A subclass gives derivatives by each term's Ψ; this maps them to the manifold."""

    space: ProductSpace
    # The step of `differenced` in coordinates of unit scale, and whether it is taken to both sides.
    difference_step: ClassVar[float] = 1e-4
    central_differences: ClassVar[bool] = True

    def __init__(self, criterion: Criterion, space: ProductSpace) -> None:
        super().__init__(space, math.inf)
        self.criterion, self.covariances = criterion, criterion.covariances
        self.roots = self.covariances.roots(space)

    @property
    @abstractmethod
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        """Positive semidefinite A and B by term that are equal, or nearly, at an interior optimum."""

    @property
    @abstractmethod
    def factored(self) -> Factored:
        """H at this point, if the value is finite."""

    @property
    def error(self) -> float:
        return self.factored.error if math.isfinite(self.value) else 0.0

    def with_factored(self, factored: Factored) -> CriterionValue:
        """The same point under another estimate of H's determinant and traces, for a criterion `with_probes`."""
        return self

    def coefficient_shifts(self, steps: Array) -> Array:
        """How each row of small steps moves the whitened coefficients, for a criterion `with_probes`."""
        return steps[:, :0]

    @lazy
    def slopes(self) -> Sequence[Array]:
        """Γ = ∂f/∂Ψ by term."""
        return [expected - observed for expected, observed in zip(*self.expected_and_observed, strict=True)]

    @property
    def extra_slopes(self) -> Sequence[Array]:
        """The gradient by each of the `extra_blocks`."""
        return ()

    @property
    def score_pairs(self) -> ScorePairs:
        """For a criterion `with_relations`."""
        raise NotImplementedError

    def average_information(self, changes: Callable[[Array], Array]) -> Array | None:
        """A quick stand-in for D²f, if one is allowed: along `bases`, and then along `changes` of the scores."""
        return None

    @abstractmethod
    def second_derivatives(self) -> Array:
        """A new matrix: D²f along `bases`, and then along the coordinates of the `extra_blocks`."""

    @lazy
    def bases(self) -> list[Array]:
        return self.covariances.bases(self.space)

    @property
    def factors(self) -> list[Array]:
        """Whitened Λ by term, with its zeros exact."""
        return [root.axes * root.scales[..., None, :] for root in self.roots]

    @property
    def extra_blocks(self) -> tuple[Any, ...]:
        """The parts of the point that belong to `Criterion.blocks`."""
        return self.space.parts[len(self.roots) :]

    @property
    def has_lost_digits(self) -> Any:
        """Whether rounding shows in the value, and would not in that of the criterion `with_higher_accuracy`."""
        return False

    @property
    def boundaries(self) -> tuple[str, ...]:
        """As `Estimate.boundaries`."""
        return ()

    @property
    def has_weak_effects(self) -> Any:
        """Whether a term with few levels is poorly predicted; an array, for a point with a leading axis.

        The eigenvalues of ΛᵀAΛ per level are mean reliabilities. Where all are near 1, the effects are as good as
        observed, and the criterion is that of a sample covariance, which has a single optimum.
        """
        weak: Any = False
        for root, expected, term in zip(self.roots, self.expected_and_observed[0], self.covariances.terms, strict=True):
            if len(term.levels) <= _MANY_LEVELS:
                least = symmetric_eigen(transposed(root.factor) @ expected @ root.factor)[0][..., 0]
                weak = weak | (least < _RELIABLE * (len(term.levels) - 1))
        return weak

    def check_bounded(self) -> None:
        """Raise an error if the search ended here without a certificate because the criterion has no minimum."""
        return

    def restart_factors(self) -> list[Array] | None:
        """Factors to start again from, if some term's structure sees a way down that the Hessian hides."""
        each = zip(self.covariances.structures, self.space.parts, self.slopes, strict=False)
        found = [structure.restart_factors(part, slope) for structure, part, slope in each]
        if all(factor is None for factor in found):
            return None
        return [old if new is None else new for new, old in zip(found, self.factors, strict=True)]

    def compute_gradient(self) -> Array:
        return self._in_coordinates(self.slopes, self.extra_slopes)

    def _in_coordinates(self, slopes: Sequence[Array], extra: Sequence[Array]) -> Array:
        parts = [
            (basis * slope[..., None, :, :]).sum((-2, -1)) for basis, slope in zip(self.bases, slopes, strict=True)
        ]
        return np.concatenate([*parts, *extra], axis=-1)

    def slopes_nearby(self, space: ProductSpace) -> tuple[Sequence[Array], Sequence[Array]]:
        """`slopes` and `extra_slopes` a tiny step away, or this point's own if the criterion has no value there."""
        moved = self.criterion.evaluate(space)
        moved = moved if math.isfinite(moved.value) else self
        return moved.slopes, moved.extra_slopes

    def differenced(self, coordinates: Iterable[int]) -> Array:
        """Rows of `second_derivatives` as differences of the analytic slopes. The extra blocks must be Euclidean."""

        def gradient(step: Array) -> Array:
            return self._in_coordinates(*self.slopes_nearby(self.space.retract(step)))

        length = max(self.difference_step, self.factored.difference_step)
        steps = length * np.eye(self.space.size)[list(coordinates)]
        if self.central_differences and not self.criterion.one_sided:
            changes = [(gradient(step) - gradient(-step)) / 2 for step in steps]
        else:
            changes = [gradient(step) - self.gradient for step in steps]
        return np.reshape(changes, steps.shape) / length

    def hessian_matrix(self) -> Array:
        hessian, start = self.second_derivatives(), 0
        for structure, part, slope in zip(self.covariances.structures, self.space.parts, self.slopes, strict=False):
            curvature = structure.curvature(part, slope)
            at = slice(start, start := start + curvature.shape[-1])
            hessian[..., at, at] += curvature
        return 0.5 * (hessian + transposed(hessian))
