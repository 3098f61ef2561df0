"""Products of manifolds: a point is a tuple, and a tangent vector is the parts' vectors end to end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.manifolds.base import Manifold, TangentSpace


class ProductSpace(TangentSpace):
    """The tangent space of a product, made from those of its parts.

    Attributes
    ----------
    parts : tuple of TangentSpace
    slices : tuple of slice
        Where each part lies in a tangent vector.
    """

    def __init__(self, parts: Iterable[TangentSpace], slices: tuple[slice, ...] | None = None) -> None:
        self.parts: tuple[Any, ...] = tuple(parts)
        self.slices = slices or _consecutive_slices(self.parts)
        self.size = self.slices[-1].stop if self.slices else 0

    @lazy
    def point(self) -> tuple[Any, ...]:
        return tuple([part.point for part in self.parts])

    def split(self, v: Array) -> list[Array]:
        """The parts' own tangent vectors."""
        return [v[where] for where in self.slices]

    def retract(self, v: Array) -> ProductSpace:
        return ProductSpace([part.retract(v[self.slices[i]]) for i, part in enumerate(self.parts)], self.slices)

    def transport(self, v: Array, to: ProductSpace) -> Array:
        return np.concatenate([part.transport(u, end) for part, u, end in self._each(self.split(v), to.parts)])

    def velocity(self, v: Array, to: ProductSpace) -> Array:
        return np.concatenate([part.velocity(u, end) for part, u, end in self._each(self.split(v), to.parts)])

    def acceleration(self, v: Array) -> Array:
        return np.concatenate([part.acceleration(u) for part, u in self._each(self.split(v))])

    def project(self, v: Array) -> Array:
        return np.concatenate([part.project(u) for part, u in self._each(self.split(v))])

    def ambient(self, v: Array) -> tuple[Any, ...]:
        return tuple([part.ambient(u) for part, u in self._each(self.split(v))])

    def gradient(self, euclidean_gradient: Sequence[Any]) -> Array:
        return np.concatenate([part.gradient(gradient) for part, gradient in self._each(euclidean_gradient)])

    def hessian(self, euclidean_gradient: Sequence[Any], euclidean_hessian_of_v: Sequence[Any], v: Array) -> Array:
        each = self._each(euclidean_gradient, euclidean_hessian_of_v, self.split(v))
        return np.concatenate([part.hessian(gradient, product, u) for part, gradient, product, u in each])

    def escape(self, euclidean_gradient: Sequence[Any]) -> Array | None:
        found = [part.escape(gradient) for part, gradient in self._each(euclidean_gradient)]
        if all(u is None for u in found):
            return None
        return np.concatenate([np.zeros(part.size) if u is None else u for part, u in self._each(found)])

    def magnitudes(self) -> Array | None:
        found = [part.magnitudes() for part in self.parts]
        if all(sizes is None for sizes in found):
            return None
        return np.concatenate([np.ones(part.size) if sizes is None else sizes for part, sizes in self._each(found)])

    def _each(self, *others: Sequence[Any]) -> Iterable[tuple[Any, ...]]:
        return zip(self.parts, *others, strict=True)


def _consecutive_slices(parts: Sequence[TangentSpace]) -> tuple[slice, ...]:
    slices, start = [], 0
    for part in parts:
        slices.append(slice(start, start + part.size))
        start += part.size
    return tuple(slices)


class Product(Manifold):
    """Tuples with one point from each of several manifolds.

    Examples
    --------
    >>> from rmixed.manifolds import SPD, Euclidean
    >>> Product(Euclidean(3), SPD(3)).dimension
    9
    """

    def __init__(self, *manifolds: Manifold) -> None:
        if not manifolds or not all(isinstance(manifold, Manifold) for manifold in manifolds):
            raise OptionError("Product takes one or more manifolds as separate arguments: Product(SPD(2), SPD(3)).")
        self.manifolds = manifolds

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.manifolds))})"

    @property
    def dimension(self) -> int:
        return sum(manifold.dimension for manifold in self.manifolds)

    def at(self, point: Sequence[Any]) -> ProductSpace:
        """The tangent space at a tuple, each of whose entries is a point or already a tangent space."""
        pairs = zip(self.manifolds, point, strict=True)
        return ProductSpace([part if isinstance(part, TangentSpace) else manifold.at(part) for manifold, part in pairs])

    def check_point(self, point: Any) -> tuple[Any, ...]:
        if not isinstance(point, tuple | list) or len(point) != len(self.manifolds):
            raise DataError(f"a point of {self} must be a tuple of {len(self.manifolds)} parts, one for each manifold.")
        return tuple(manifold.check_point(part) for manifold, part in zip(self.manifolds, point, strict=True))

    def random_point(self, rng: np.random.Generator) -> tuple[Any, ...]:
        return tuple(manifold.random_point(rng) for manifold in self.manifolds)

    def rescaled(self, point: Sequence[Any], factor: float) -> tuple[Any, ...]:
        return tuple(manifold.rescaled(part, factor) for manifold, part in zip(self.manifolds, point, strict=True))
