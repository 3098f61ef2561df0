"""Thin-plate regression splines (Wood 2003; Wood, section 5.5.1).

In d variables, with a penalty on the m-th derivatives, f(x) = Σⱼ δⱼ η(‖x − xⱼ‖) + a polynomial of degree below m. Here
η(r) = ±r^(2m−d), times log r if d is even, and δ is orthogonal to the polynomials at the knots xⱼ. The roughness is
δᵀEδ for Eᵢⱼ = η(‖xᵢ − xⱼ‖). The basis keeps δ in the span of the k eigenvectors of E with the largest |eigenvalue|.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.linalg import eigsh

from rmixed._typing import Array
from rmixed.formula.terms.smooths.basis import Basis, Wanted, check_size
from rmixed.formula.variables.values import Unsuitable

_MOST_KNOTS = 2000
# The usual number of penalised functions, for one, two and more variables.
_USUAL_SIZES = (8, 27, 100)
# Small enough to stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class ThinPlate(Basis):
    """``bs = "tp"``. The `knots` count from the `centre`. Each column of `weights` is one δ, of that `roughness`."""

    centre: Array
    knots: Array
    order: int
    weights: Array
    roughness: Array

    @classmethod
    def learn(cls, distinct: Array, centre: Array, wanted: Wanted) -> Self:
        count = distinct.shape[1]
        order, *others = wanted.orders or ((count + 1) // 2 + 1,)
        if others or 2 * order <= count:
            raise Unsuitable(f"m must be one whole number above {count / 2:g} for this thin-plate spline")
        if wanted.knots is not None and count > 1:
            raise Unsuitable("a thin-plate spline in several variables takes its knots from the data. Leave knots out")
        free = math.comb(order + count - 1, count)
        size = wanted.size or free + _USUAL_SIZES[min(count, 3) - 1]
        if wanted.knots is not None and len(wanted.knots) < size:
            raise Unsuitable(f"it has {len(wanted.knots)} knots, which is fewer than k = {size}. Give more, or lower k")
        check_size(size, free + 1, len(distinct))
        knots = _thinned(distinct, max(_MOST_KNOTS, size)) if wanted.knots is None else wanted.knots[:, None]
        return cls(centre, knots - centre, order, *_truncated(knots - centre, order, size))

    def columns(self, points: Array) -> Array:
        points = points - self.centre
        if points.shape[1] == 1:
            curved = _on_a_line(points[:, 0], self.knots[:, 0], self.weights, 2 * self.order - 1)
        else:
            curved = np.vstack([self.weights[:0], *(_radial(own, self.knots, self.order) @ self.weights
                                                    for own in _blocks(points, len(self.knots)))])  # fmt: skip
        return np.hstack([curved, _monomials(points, self.knots, self.order)])

    def penalty(self) -> Array:
        return np.diag(np.append(self.roughness, np.zeros(self.unpenalised().shape[1])))

    def unpenalised(self) -> Array:
        curved, free = len(self.roughness), _monomials(self.knots[:0], self.knots, self.order).shape[1]
        return np.eye(curved + free, free, -curved)


def _thinned(distinct: Array, most: int) -> Array:
    """Evenly in rank on a line, and otherwise a sample that is always the same."""
    if len(distinct) <= most:
        return distinct
    if distinct.shape[1] == 1:
        return distinct[np.linspace(0, len(distinct) - 1, most).round().astype(int)]
    return distinct[np.random.default_rng(0).choice(len(distinct), most, replace=False)]


def _truncated(knots: Array, order: int, size: int) -> tuple[Array, Array]:
    """The weights of functions of unit mean square at the knots, between which the penalty is diagonal, and that."""
    polynomials = _monomials(knots, knots, order)
    if np.linalg.matrix_rank(polynomials, 1e-8) < polynomials.shape[1]:
        raise Unsuitable("its variables determine one another in the rows used. Smooth only one of them")
    radial = np.vstack([_radial(own, knots, order) for own in _blocks(knots, len(knots))])
    values, vectors = _leading(radial, size)
    allowed = null_space(polynomials.T @ vectors)
    roughness, axes = np.linalg.eigh((allowed.T * values) @ allowed)
    lengths = np.sqrt(((values[:, None] * (allowed @ axes)) ** 2).sum(axis=0) / len(knots))
    return vectors @ allowed @ axes / lengths, np.abs(roughness) / lengths**2


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The eigenvalues of the largest magnitude, with their vectors."""
    if len(matrix) > 10 * count:
        return eigsh(matrix, count, v0=np.random.default_rng(0).standard_normal(len(matrix)))
    values, vectors = np.linalg.eigh(matrix)
    kept = np.argsort(-np.abs(values))[:count]
    return values[kept], vectors[:, kept]


def _blocks(points: Array, width: int) -> list[Array]:
    return np.array_split(points, 1 + len(points) * width // _ENTRIES_AT_ONCE)


def _radial(points: Array, knots: Array, order: int) -> Array:
    """η, but for its sign, between each point and each knot."""
    count = knots.shape[1]
    squares = sum((points[:, j, None] - knots[:, j]) ** 2 for j in range(count))
    odd = np.sqrt(squares) if count % 2 else np.log(np.maximum(squares, 1e-300))
    return odd * squares ** (order - (count + 1) // 2)


def _on_a_line(x: Array, knots: Array, weights: Array, power: int) -> Array:
    """Σⱼ δⱼ|x − xⱼ|^power for an odd power. Between two knots that is a polynomial, so no distances are needed."""
    between, total = np.searchsorted(knots, x), np.zeros((weights.shape[1], len(x)))
    for r in range(power + 1):
        below = np.cumsum(np.vstack([0 * weights[:1], weights * (-knots[:, None]) ** r]), axis=0)
        coefficients = math.comb(power, r) * (2 * below - below[-1])
        if r <= power // 2:  # these vanish beyond the knots, where their rounding would grow
            coefficients[[0, -1]] = 0.0
        total *= x
        total += coefficients.T.take(between, axis=1)
    return total.T


def _monomials(points: Array, knots: Array, order: int) -> Array:
    """Those of a degree below `order`, by degree, in units of the knots' spread."""
    spread = knots.std(axis=0)
    scaled, variables = points / np.where(spread > 0, spread, 1.0), range(knots.shape[1])
    powers = [list(own) for degree in range(order) for own in combinations_with_replacement(variables, degree)]
    return np.column_stack([scaled[:, own].prod(axis=1) for own in powers])
