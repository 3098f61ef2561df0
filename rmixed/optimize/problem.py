"""What an optimiser asks of a cost function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.manifolds import Manifold, TangentSpace
from rmixed.manifolds.base import symmetric_part
from rmixed.optimize.differences import derivative_along


class Evaluation:
    """A cost at one point. Derivatives are computed only on demand, and can share work with the value.

    A subclass supplies ``compute_gradient`` (or ``gradient`` itself) and, for second-order methods, either or both
    of ``hessian_product`` and ``hessian_matrix``.

    Attributes
    ----------
    space : TangentSpace
    value : float
        Infinite at a point that the optimiser must step back from.
    gradient : ndarray of shape (space.size,)
        The Riemannian gradient.
    error : float
        The standard error of a value that is only estimated. Smaller changes are judged by the gradient.
    """

    space: Any
    value: float

    @property
    def error(self) -> float:
        return 0.0

    def __init__(self, space: TangentSpace, value: float) -> None:
        self.space, self.value = space, value

    @lazy
    def gradient(self) -> Array:
        return self.compute_gradient()

    def compute_gradient(self) -> Array:
        """The Riemannian gradient; called at most once."""
        raise NotImplementedError(f"{type(self).__name__} defines no gradient.")

    def hessian_product(self, v: Array) -> Array:
        """The Riemannian Hessian times a tangent vector."""
        if type(self).hessian_matrix is Evaluation.hessian_matrix:
            raise NotImplementedError(f"{type(self).__name__} defines no Hessian. Use method='lbfgs' or 'cg'.")
        return self.kept_hessian_matrix @ v

    def hessian_matrix(self) -> Array:
        """The Riemannian Hessian as a symmetric matrix, zero on directions that are not tangent."""
        space = self.space
        return symmetric_part(np.array([self.hessian_product(space.project(unit)) for unit in np.eye(space.size)]))

    @lazy
    def kept_hessian_matrix(self) -> Array:
        """``hessian_matrix()``, computed once however many steps from this point are rejected."""
        return self.hessian_matrix()

    def precondition(self, v: Array) -> Array:
        """A symmetric positive definite approximation of the inverse Hessian, times a tangent vector."""
        return v

    def escape(self) -> Array | None:
        """A direction to try before a point with no gradient is accepted; see ``TangentSpace.escape``."""
        return None


class Objective(Protocol):
    """A cost on a manifold."""

    @property
    def manifold(self) -> Manifold:
        """Where the cost is defined."""

    def evaluate(self, space: Any) -> Evaluation:
        """The cost at the point of a tangent space."""


@dataclass(frozen=True)
class Problem:
    """A cost on a manifold, given by ordinary (Euclidean) derivatives.

    Parameters
    ----------
    manifold : Manifold
    cost : callable
        ``cost(point)`` is a number; infinite or NaN makes the optimiser step back.
    gradient : callable
        ``gradient(point)`` has the form of the point.
    hessian : callable, optional
        ``hessian(point, direction)`` is the derivative of the gradient along a direction; all three have the form of
        the point. Without it, central differences of the gradient are used.
    preconditioner : callable, optional
        ``preconditioner(space, v)`` approximates the inverse Riemannian Hessian on flat tangent vectors.
    """

    manifold: Manifold
    cost: Callable[[Any], float]
    gradient: Callable[[Any], Any]
    hessian: Callable[[Any, Any], Any] | None = None
    preconditioner: Callable[[Any, Array], Array] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.manifold, Manifold):
            raise OptionError(f"the first argument of Problem must be a manifold like SPD(3), not {self.manifold!r}.")
        for name in ("cost", "gradient", "hessian", "preconditioner"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name in ("cost", "gradient")):
                raise OptionError(f"{name} must be a function, not {type(function).__name__}.")

    def evaluate(self, space: TangentSpace) -> ProblemEvaluation:
        """The cost at the point of a tangent space."""
        return ProblemEvaluation(self, space)


class ProblemEvaluation(Evaluation):
    """A ``Problem`` at one point, with its ordinary derivatives too."""

    def __init__(self, problem: Problem, space: TangentSpace) -> None:
        value = np.asarray(problem.cost(space.point))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise DataError(f"the cost must return one real number, not {value.dtype} of shape {value.shape}.")
        super().__init__(space, float(value.item()))
        self._problem = problem

    @lazy
    def euclidean_gradient(self) -> Any:
        return self._gradient_at(self.space)

    def _gradient_at(self, space: TangentSpace) -> Any:
        return _shaped_like(space.point, self._problem.gradient(space.point), "gradient")

    def compute_gradient(self) -> Array:
        return self.space.gradient(self.euclidean_gradient)

    def hessian_product(self, v: Array) -> Array:
        return self.space.hessian(self.euclidean_gradient, self.euclidean_hessian_product(v), v)

    def euclidean_hessian_product(self, v: Array) -> Any:
        """The derivative of the ordinary gradient along a tangent vector."""
        space, hessian = self.space, self._problem.hessian
        if hessian is not None:
            return _shaped_like(space.point, hessian(space.point, space.ambient(v)), "hessian")
        return derivative_along(space, v, self.euclidean_gradient, self._gradient_at)

    def precondition(self, v: Array) -> Array:
        preconditioner = self._problem.preconditioner
        return v if preconditioner is None else self.space.project(preconditioner(self.space, v))

    def escape(self) -> Array | None:
        return self.space.escape(self.euclidean_gradient)


def _shaped_like(point: Any, value: Any, name: str) -> Any:
    """A copy of what a user's function returned; a wrong shape would broadcast into a wrong answer."""
    if isinstance(point, tuple):
        if not isinstance(value, tuple | list) or len(value) != len(point):
            raise DataError(f"the {name} must return a tuple of {len(point)} parts, like the point.")
        return tuple(_shaped_like(part, entry, name) for part, entry in zip(point, value, strict=True))
    array = np.array(value, dtype=float)
    if array.shape != np.shape(point):
        raise DataError(f"the {name} must return the point's shape {np.shape(point)}, not {array.shape}.")
    return array
