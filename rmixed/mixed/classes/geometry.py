"""The mixture's parameters as a point of a product manifold, and its likelihood as a cost there.

The first part of a point is Euclidean, and has the coefficients, each log σ², and the log-odds against the first class.
Each further part is one diagonal block of G, for all classes or for each, in the Bures-Wasserstein metric.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import transposed
from rmixed.manifolds import SPD, Euclidean, Product, ProductSpace
from rmixed.manifolds.spd_spaces import BuresSpace
from rmixed.mixed.classes.likelihood import Likelihood
from rmixed.optimize import Evaluation


def free_entries(blocks: Sequence[int]) -> Indices:
    """The row and column of each entry on or above the diagonal, for diagonal blocks of these orders."""
    found = [np.transpose(np.triu_indices(order)) + sum(blocks[:b]) for b, order in enumerate(blocks)]
    return np.concatenate([np.empty((0, 2), np.intp), *found])


class Classes(NamedTuple):
    """The parameters of each class at each start: every array begins with (starts, classes)."""

    beta: Array
    log_variance: Array
    alpha: Array
    factors: list[Array]

    def singular(self, share: float) -> Any:
        """Whether each class's G has a variance below this share of σ² in some direction."""
        least = [np.linalg.svd(own, compute_uv=False)[..., -1:] ** 2 for own in self.factors]
        return (np.concatenate([self.beta[..., :0], *least], axis=-1) < share * np.exp(self.log_variance)).any(-1)


@dataclass(frozen=True)
class Layout:
    """Which parameters there are. Of β, the first `own` differ between the classes, and the other `common` do not."""

    classes: int
    own: int
    common: int
    predictors: int
    blocks: tuple[int, ...]
    own_effects: bool
    own_residual: bool

    @property
    def width(self) -> int:
        return self.own + self.common

    @property
    def covariances(self) -> int:
        return self.classes if self.own_effects else 1

    @cached_property
    def spread(self) -> Array:
        """Zeros and ones that give each class's β, log σ² and α from the Euclidean part."""
        shared = np.repeat([False, True, not self.own_residual, False], [self.own, self.common, 1, self.predictors])
        labels = np.arange(self.classes * len(shared)).reshape(self.classes, -1)
        labels[:, shared] = labels[0, shared]
        labels[0, self.width + 1 :] = -1
        return (labels[..., None] == np.unique(labels[labels >= 0])).astype(float)

    @cached_property
    def manifold(self) -> Product:
        return Product(Euclidean(self.spread.shape[-1]), *(SPD(q, count=self.covariances) for q in self.blocks))

    def pack(self, classes: Classes) -> list[Array]:
        """The Euclidean part and each block's factors. What the classes share gets their mean, or the first's."""
        values = np.concatenate([classes.beta, classes.log_variance, classes.alpha - classes.alpha[:, :1]], axis=-1)
        plain = np.tensordot(values, self.spread / self.spread.sum((0, 1)), 2)
        return [plain, *(factor[:, : self.covariances] for factor in classes.factors)]

    def unpack(self, points: Sequence[Array]) -> Classes:
        beta, log_variance, alpha = np.split(np.inner(points[0], self.spread), [self.width, self.width + 1], axis=-1)
        factors = [own.repeat(self.classes // self.covariances, axis=1) for own in points[1:]]
        return Classes(beta, log_variance, alpha, factors)


class Models:
    """The cost with its Riemannian gradient and Hessian at many points.

    `jacobian` (starts, classes, coordinates, tangent) leads from a step to each class's β, θ and α.
    """

    def __init__(self, likelihood: Likelihood, layout: Layout, plain: Array, spaces: Sequence[Any]) -> None:
        """The spaces have a leading axis of starts, unless there is only one."""
        self.layout, self.spaces, self.count = layout, spaces, len(plain)
        self.classes = classes = layout.unpack([plain, *(self._by_start(space.factor, 2) for space in spaces)])
        entries = [(own @ transposed(own))[..., *np.triu_indices(own.shape[-1])] for own in classes.factors]
        self.theta = np.concatenate([*entries, np.exp(classes.log_variance)], axis=-1)
        self.values, slopes, second, self.sizes = likelihood.expand(classes.beta, self.theta, classes.alpha)
        self.jacobian = np.zeros((*slopes.shape, layout.manifold.dimension))
        self.hessians = np.zeros((self.count, *[layout.manifold.dimension] * 2))
        self._add_plain(slopes)
        self._add_blocks(slopes)
        jacobian = self.jacobian.reshape(self.count, second.shape[1], -1)
        self.gradients = (slopes.reshape(self.count, 1, -1) @ jacobian)[:, 0]
        self.hessians += transposed(jacobian) @ second @ jacobian

    def _by_start(self, array: Array, axes: int) -> Array:
        return array.reshape(self.count, self.layout.covariances, *array.shape[-axes:])

    def _add_plain(self, slopes: Array) -> None:
        spread, p = self.layout.spread, self.layout.width
        last, size = p + self.theta.shape[-1] - 1, spread.shape[-1]
        self.jacobian[:, :, :p, :size], self.jacobian[:, :, last:, :size] = spread[:, :p], spread[:, p:]
        self.jacobian[:, :, last] *= self.theta[..., -1:]
        self.hessians[:, range(size), range(size)] = (slopes[..., last] * self.theta[..., -1]) @ spread[:, p]

    def _add_blocks(self, slopes: Array) -> None:
        layout = self.layout
        row, column = layout.width, layout.spread.shape[-1]
        for order, space in zip(layout.blocks, self.spaces, strict=True):
            upper = np.triu_indices(order)
            rows = slice(row, row := row + len(upper[0]))
            slope = np.zeros((self.count, layout.covariances, order, order))
            slope[..., *upper] = slopes[..., rows] if layout.own_effects else slopes[..., rows].sum(1, keepdims=True)
            bend = self._by_start(space.curvature((slope + transposed(slope)).reshape(space.factor.shape) / 2), 2)
            changes = transposed(self._by_start(space.basis, 3)[..., *upper])
            for k in range(layout.covariances):
                at = slice(column, column := column + len(upper[0]))
                self.jacobian[:, slice(k, k + 1) if layout.own_effects else slice(None), rows, at] = changes[:, k, None]
                self.hessians[:, at, at] = bend[:, k]

    def moves(self, steps: Array) -> list[Array]:
        """How steps change the Euclidean part and each block's factors."""
        start = self.layout.spread.shape[-1]
        found = [steps[:, :start]]
        for space in self.spaces:
            own = steps[:, start : (start := start + space.size // self.count)]
            found.append(space.axes @ space.matrix(own))
        return found


class Value(Evaluation):
    def __init__(self, space: ProductSpace, models: Models) -> None:
        super().__init__(space, float(np.nan_to_num(models.values[0], nan=np.inf, posinf=np.inf, neginf=np.inf)))
        self.models = models

    def compute_gradient(self) -> Array:
        return self.models.gradients[0]

    def hessian_matrix(self) -> Array:
        return (self.models.hessians[0] + self.models.hessians[0].T) / 2


@dataclass(frozen=True)
class Cost:
    """The likelihood on the manifold: at one point for `minimize`, or at a stack of them."""

    likelihood: Likelihood
    layout: Layout

    @property
    def manifold(self) -> Product:
        return self.layout.manifold

    def space(self, point: Sequence[Array]) -> ProductSpace:
        return self.manifold.at([point[0], *map(BuresSpace, point[1:])])

    def evaluate(self, space: ProductSpace) -> Value:
        return Value(space, Models(self.likelihood, self.layout, space.parts[0].point[None], space.parts[1:]))

    def stacked(self, points: Sequence[Array]) -> Models:
        return Models(self.likelihood, self.layout, points[0], [BuresSpace(factor) for factor in points[1:]])
