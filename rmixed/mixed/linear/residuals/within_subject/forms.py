"""One group's covariance Σ as a function of its coordinates θ.

A form's `values` are what users read: the standard deviations, and then the parameters of the correlation. Its first
coordinate alone moves the logarithm of the first standard deviation.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.formula.coding.visits import VisitCoding
from rmixed.formula.variables.levels import labels
from rmixed.kernels import Correlation

_AT_LIMIT = 1e-6
_STEP = 1e-5


class Form(ABC):
    """It is made at some values, whose coordinates are then `start`. The first `n_scales` values are deviations."""

    names: tuple[str, ...]
    limits: list[tuple[float, float]]
    n_scales: int
    start: Array
    is_markov = False

    @abstractmethod
    def move_to(self, values: Array) -> None:
        """Set `start`."""

    @abstractmethod
    def guess(self, covariance: Array, correlation: float, distance: float) -> Array:
        """Values from the residuals' covariance, by visit or else 1 × 1, and from their neighbours' correlation."""

    @abstractmethod
    def values(self, theta: Array) -> tuple[Array, Array]:
        """The values and their Jacobian."""

    @abstractmethod
    def matrices(self, theta: Array, positions: Array) -> tuple[Array, Array]:
        """Σ for each pattern of positions, and its derivatives by each coordinate."""

    def boundaries(self, theta: Array) -> tuple[str, ...]:
        """As `Estimate.boundaries`, for limits that no subject's own block shows."""
        return ()

    def curvature(self, theta: Array, positions: Array, slope: Array) -> Array:
        """⟨Γ, ∂²Σ/∂θₐ∂θᵦ⟩ for Γ = ∂f/∂Σ, as central differences of the first derivatives."""

        def gradient(at: Array) -> Array:
            return np.tensordot(self.matrices(at, positions)[1], slope, 3)

        return np.array([gradient(theta + h) - gradient(theta - h) for h in _STEP * np.eye(len(theta))]) / (2 * _STEP)


class Scaled(Form):
    """Σ = (ssᵀ) ⊙ C(ρ), with one standard deviation or one for each visit."""

    def __init__(self, correlation: Correlation, visits: Sequence[str] | None) -> None:
        scales = ("sd",) if visits is None else tuple(f"sd_{visit}" for visit in visits)
        self._correlation, self.n_scales, self.names = correlation, len(scales), scales + correlation.names
        self.limits = [(0.0, math.inf)] * len(scales) + correlation.shown_limits
        self.is_markov = correlation.is_markov

    def move_to(self, values: Array) -> None:
        scales, rho = np.split(values, [self.n_scales])
        self.start = np.append(np.log(scales), self._correlation.coordinates(self._correlation.from_shown(rho)))

    def guess(self, covariance: Array, correlation: float, distance: float) -> Array:
        variances = covariance.diagonal() if self.n_scales > 1 else covariance.diagonal().mean()
        return np.append(np.sqrt(variances), self._correlation.shown(self._correlation.guess(correlation, distance))[0])

    def values(self, theta: Array) -> tuple[Array, Array]:
        scales, (rho, slopes) = np.exp(theta[: self.n_scales]), self._correlation.values(theta[self.n_scales :])
        shown, bent = self._correlation.shown(rho)
        jacobian = np.diag(np.append(scales, slopes))
        jacobian[self.n_scales :, self.n_scales :] = bent * slopes
        return np.append(scales, shown), jacobian

    def boundaries(self, theta: Array) -> tuple[str, ...]:
        if not self._correlation.is_exchangeable:
            values = self._correlation.values(theta[self.n_scales :])[0]
            each = zip(self._correlation.names, values, self._correlation.limits, strict=True)
            ended = [name for name, v, (low, high) in each if high < math.inf and min(v - low, high - v) <= _AT_LIMIT]
            if ended[-1:] == ["nugget"]:
                return (f"the residuals' nugget is {'zero' if values[-1] < 0.5 else 'all of their variance'}",)
            return tuple(f"the residuals' {name} is at its limit" for name in ended if not name.startswith("cor"))
        least, count = self.limits[-1][0], len(self._correlation.steps)
        return (
            f"the residuals' correlation is {least:.3g}, the lowest that {count:,} visits can all have with each other "
            "(number each subject's rows 1, 2, ... as its visits to allow a lower one)",
        ) * bool(self.values(theta)[0][-1] - least <= _AT_LIMIT)

    def matrices(self, theta: Array, positions: Array) -> tuple[Array, Array]:
        scales, (rho, slopes) = np.exp(theta[: self.n_scales]), self._correlation.values(theta[self.n_scales :])
        pattern, changes = self._correlation.matrices(rho, positions)
        products, own = np.outer(scales, scales), np.eye(self.n_scales)
        covariance = products * pattern
        by_scale = (own[:, None, :, None] + own[:, None, None, :]) * covariance
        return covariance, np.concatenate([by_scale, slopes[:, None, None, None] * products * changes])


class Unstructured(Form):
    """Σ = FT⁻¹DT⁻ᵀFᵀ, where FFᵀ is the start, √D = exp(θ) and T is unit lower triangular.

    Near the start these coordinates are orthogonal in the affine-invariant metric. T holds the regression of each visit
    on the earlier ones, in which the likelihood of a trial with dropout is nearly quadratic.
    """

    def __init__(self, visits: Sequence[str]) -> None:
        self.n_scales, (self._earlier, self._later) = len(visits), np.triu_indices(len(visits), 1)
        pairs = [
            f"cor_{visits[b]}.{visits[a]}" for a, b in zip(self._earlier.tolist(), self._later.tolist(), strict=True)
        ]
        self.names = (*(f"sd_{visit}" for visit in visits), *pairs)
        self.limits = [(0.0, math.inf)] * len(visits) + [(-1.0, 1.0)] * len(pairs)

    def move_to(self, values: Array) -> None:
        count = self.n_scales
        matrix = np.eye(count)
        matrix[self._earlier, self._later] = matrix[self._later, self._earlier] = values[count:]
        self._frame = values[:count, None] * np.linalg.cholesky(matrix)
        self.start = np.zeros(len(values))

    def guess(self, covariance: Array, correlation: float, distance: float) -> Array:
        scales = np.sqrt(covariance.diagonal())
        matrix = covariance / np.outer(scales, scales)
        # Covariances that come from different subjects for each pair need not fit together.
        share = min(1.0, 0.97 / max(1 - np.linalg.eigvalsh(matrix)[0], 1e-9))
        return np.append(scales, share * matrix[self._earlier, self._later])

    def values(self, theta: Array) -> tuple[Array, Array]:
        (covariance,), changes = self.matrices(theta, np.zeros(0))
        scales, a, b = np.sqrt(covariance.diagonal()), self._earlier, self._later
        relative, rho = changes[:, 0].diagonal(0, 1, 2) / (2 * scales**2), covariance[a, b] / (scales[a] * scales[b])
        by_pair = changes[:, 0, a, b] / (scales[a] * scales[b]) - rho * (relative[:, a] + relative[:, b])
        return np.append(scales, rho), np.hstack([relative * scales, by_pair]).T

    def _terms(self, theta: Array) -> tuple[Array, Array, Array, Array, Array]:
        """With U = T⁻¹: FU, U, D, and for each coordinate the rows u and v with ∂Σ = uvᵀ + vuᵀ."""
        triangle = np.eye(self.n_scales)
        triangle[self._later, self._earlier] = -theta[self.n_scales :]
        inverse, variances = np.asarray(np.linalg.inv(triangle), float), np.exp(2 * theta[: self.n_scales])
        left = self._frame @ inverse
        spread = (inverse * variances) @ left.T
        first = np.vstack([left.T, left.T[self._later]])
        return left, inverse, variances, first, np.vstack([(left * variances).T, spread[self._earlier]])

    def matrices(self, theta: Array, positions: Array) -> tuple[Array, Array]:
        left, _, variances, first, second = self._terms(theta)
        halves = first[:, :, None] * second[:, None, :]
        return ((left * variances) @ left.T)[None], (halves + halves.swapaxes(1, 2))[:, None]

    def curvature(self, theta: Array, positions: Array, slope: Array) -> Array:
        left, inverse, variances, _, _ = self._terms(theta)
        pulled, i, j = left.T @ slope[0] @ left, self._later, self._earlier
        mixed = inverse @ (variances[:, None] * pulled)
        onward = inverse[np.ix_(j, i)] * mixed[np.ix_(j, i)].T
        regressions = 2 * (onward + onward.T + pulled[np.ix_(i, i)] * (inverse * variances @ inverse.T)[np.ix_(j, j)])
        across = 4 * inverse[j] * variances * pulled[i]
        return np.block([[np.diag(4 * variances * pulled.diagonal()), across.T], [across, regressions]])


def form_of(coding: VisitCoding) -> Form:
    """A new form, which has no `start` yet."""
    term = coding.term
    steps, visits = (np.zeros(0), []) if coding.visits is None else (coding.steps, labels(coding.visits))
    if term.kernel is None:
        return Unstructured(visits)
    return Scaled(term.correlation(steps, visits), None if term.homogeneous else visits)
