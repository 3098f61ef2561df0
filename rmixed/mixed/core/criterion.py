"""What the search for an optimum asks of a mixed model's criterion, whatever the model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.linalg.stacks import transposed
from rmixed.manifolds import Manifold, Product
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.covariances import Covariances
from rmixed.optimize import Evaluation


@dataclass(frozen=True, kw_only=True)
class Criterion(ABC):
    """A criterion on the terms' covariances and any `others`. Unless `exact`, it may approximate its Hessian."""

    covariances: Covariances
    exact: bool = True

    @property
    def others(self) -> Sequence[Manifold]:
        return ()

    @property
    def manifold(self) -> Manifold:
        return Product(*(structure.manifold for structure in self.covariances.structures), *self.others)

    @property
    @abstractmethod
    def work(self) -> float:
        """A rough count of the operations in one evaluation."""

    def guess(self) -> list[Array] | None:
        """Whitened factors by term that are likely to be nearer the optimum than a few fixed-point steps, if any."""
        return None

    @abstractmethod
    def start(self, factors: Sequence[Array]) -> CriterionValue:
        """The evaluation at these whitened factors, with good values of the other parameters."""

    @abstractmethod
    def evaluate(self, space: ProductSpace) -> CriterionValue:
        """The evaluation at a point; its value is infinite where the criterion cannot be computed."""


class CriterionValue(Evaluation, ABC):
    """A criterion at one point. A subclass gives derivatives by each term's Ψ; this maps them to the manifold."""

    space: ProductSpace

    def __init__(self, criterion: Criterion, space: ProductSpace) -> None:
        super().__init__(space, math.inf)
        self.criterion, self.covariances = criterion, criterion.covariances
        self.roots = self.covariances.roots(space)

    @property
    @abstractmethod
    def balance(self) -> tuple[Sequence[Array], Sequence[Array]]:
        """Positive semidefinite A and B by term that are equal, or nearly, at an interior optimum."""

    @lazy
    def slopes(self) -> Sequence[Array]:
        """Γ = ∂f/∂Ψ by term."""
        return [expected - observed for expected, observed in zip(*self.balance, strict=True)]

    @property
    def other_slopes(self) -> Sequence[Array]:
        """The gradient by each of the other parts."""
        return ()

    @abstractmethod
    def second_derivatives(self) -> Array:
        """A new matrix: D²f along `bases`, and then along the other parts' coordinates."""

    @lazy
    def bases(self) -> list[Array]:
        return self.covariances.bases(self.space)

    @property
    def factors(self) -> list[Array]:
        """Whitened Λ by term, with its zeros exact."""
        return [root.axes * root.scales[..., None, :] for root in self.roots]

    @property
    def others(self) -> tuple[Any, ...]:
        return self.space.parts[len(self.roots) :]

    def restart_factors(self) -> list[Array] | None:
        """Factors to start again from, if some term's structure sees a way down that the Hessian hides."""
        each = zip(self.covariances.structures, self.space.parts, self.slopes, strict=False)
        found = [structure.restart_factors(part, slope) for structure, part, slope in each]
        if all(factor is None for factor in found):
            return None
        return [old if new is None else new for new, old in zip(found, self.factors, strict=True)]

    def compute_gradient(self) -> Array:
        parts = [
            (basis * slope[..., None, :, :]).sum((-2, -1)) for basis, slope in zip(self.bases, self.slopes, strict=True)
        ]
        return np.concatenate([*parts, *self.other_slopes], axis=-1)

    def hessian_matrix(self) -> Array:
        hessian, start = self.second_derivatives(), 0
        for structure, part, slope in zip(self.covariances.structures, self.space.parts, self.slopes, strict=False):
            curvature = structure.curvature(part, slope)
            at = slice(start, start := start + curvature.shape[-1])
            hessian[..., at, at] += curvature
        return 0.5 * (hessian + transposed(hessian))
