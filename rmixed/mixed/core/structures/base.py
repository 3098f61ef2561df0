"""What the criteria need to know about the form of a term's relative covariance Ψ = ΛΛᵀ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Manifold, TangentSpace

# A whitened standard deviation below this share of σ counts as none, as in lme4.
SINGULAR_SCALE = 1e-4


@dataclass(frozen=True)
class Structure(ABC):
    """A set of covariance matrices of one order, as the image of a manifold. All is in whitened columns."""

    order: int
    metric: str = "bures"

    def whitened(self, order: int, metric: str) -> Self:
        """The same structure on as many columns as its `whitener` leaves, in a metric."""
        return self if (order, metric) == (self.order, self.metric) else replace(self, order=order, metric=metric)

    @property
    def has_pattern(self) -> bool:
        """Whether few parameters set all the correlations, which then often have several optima."""
        return False

    def with_correlation(self, factor: Array, share: float) -> Array:
        """A start near this factor, with a pattern's ρ at this share of its range."""
        return factor

    @property
    def initial(self) -> Array:
        """The factor that the first run's fixed-point steps begin with."""
        return np.eye(self.order)

    def stepped(self, factor: Array, expected: Array, observed: Array, levels: int) -> Array | None:
        """The factor after such a step, if the usual one does not suit the structure."""
        return None

    def without_specific_variance(self, factor: Array) -> list[int]:
        """The effects that common factors explain wholly, though the structure lets them have a variance besides."""
        return []

    @abstractmethod
    def whitener(self, root: Array) -> Array:
        """A (q, order) matrix T that keeps the structure and brings the columns ZT near unit mean outer product.

        `root` is a triangle R with RᵀR = ZᵀZ/n.
        """

    @abstractmethod
    def count(self, columns: int) -> int:
        """The number of parameters of a term with so many columns."""

    @abstractmethod
    def theta(self, factor: Array) -> Array:
        """lme4's parameters for the relative covariance with this factor, in the user's columns."""

    @abstractmethod
    def from_theta(self, theta: Array, columns: int) -> Array:
        """A factor of the relative covariance with these parameters."""

    @cached_property
    @abstractmethod
    def manifold(self) -> Manifold:
        """Where the parameters live."""

    @abstractmethod
    def nearest(self, factor: Array) -> TangentSpace:
        """The point whose Ψ is ΛΛᵀ if the structure has one, and otherwise resembles it."""

    @abstractmethod
    def root(self, space: Any) -> RelativeFactor:
        """Λ at a point."""

    @abstractmethod
    def basis(self, space: Any) -> Array:
        """(k, order, order): the change ξᵢ of Ψ along each coordinate."""

    @abstractmethod
    def curvature(self, space: Any, slope: Array) -> Array:
        """(k, k): what the Hessian on the manifold adds to D²f[ξᵢ, ξⱼ], given Γ = ∂f/∂Ψ."""

    @abstractmethod
    def on_boundary(self, space: Any) -> TangentSpace | None:
        """The point with its negligible variances exactly zero, or None if there is nothing to set to zero."""

    def restart_factors(self, space: Any, slope: Array) -> Array | None:
        """A factor from which the criterion may fall lower, though nothing in its Hessian at this optimum shows it."""
        return None
