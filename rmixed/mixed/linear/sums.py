"""The cross-products of M = [X y] that the criterion needs. After them, nothing depends on the number of rows.

X is orthonormal here, and y is its least-squares residual. Responses may carry leading axes.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.formula.design import Rows
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.stacks import transposed
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.conditioning import Conditioning, Weighted
from rmixed.mixed.core.covariances import Covariances


class Anchor(NamedTuple):
    """M split as M′ + Zc, for effects c that nearly fit it: c, M′ᵀZ and M′ᵀM′."""

    effects: Array
    projections: Array
    gram: Array


@dataclass(frozen=True)
class Sums:
    """MᵀZ and MᵀM, and the coefficients `origin` of X's kept columns that were taken out of y."""

    projections: Array
    gram: Array
    origin: Array
    anchor: Anchor | None = None

    @classmethod
    def assemble(cls, fixed: Array, random: Array, overlap: Array, square: Array | float, origin: Array) -> Sums:
        """From XᵀZ, yᵀZ, yᵀX and yᵀy."""
        lead, (count, effects) = random.shape[:-1], fixed.shape
        projections, gram = np.empty((*lead, count + 1, effects)), np.empty((*lead, count + 1, count + 1))
        projections[..., :-1, :], projections[..., -1, :] = fixed, random
        gram[...] = np.eye(count + 1)
        gram[..., -1, :-1] = gram[..., :-1, -1] = overlap
        gram[..., -1, -1] = square
        return cls(projections, gram, origin)

    def chosen(self, responses: Indices) -> Sums:
        """Some of many responses."""
        return Sums(self.projections[responses], self.gram[responses], self.origin[responses])

    def whitened_gram(self, cross_products: Gram, effects: Array, scores: Array) -> Array:
        """MᵀH⁻¹M, from ZᵀZ, the effects b = GZᵀH⁻¹M and the scores G⁻¹b.

        The plain form loses as many digits as the random effects explain of M. The anchored one is the
        penalised sum of squares at b, which adds small terms, and in which an error of b counts only by its square.
        """
        if self.anchor is None:
            return self.gram - self.projections @ transposed(effects)
        near, projections, gram = self.anchor
        moved = effects - near
        overlap = projections @ moved.T
        return gram - overlap - overlap.T + moved @ cross_products.multiply(moved).T + effects @ scores.T


class Columns:
    """The conditioned columns of some rows, kept so that any response can be summed against them."""

    def __init__(self, rows: Rows, weighted: Weighted, conditioning: Conditioning, covariances: Covariances) -> None:
        self.fixed, self.root_weights, self._centred = (
            weighted.fixed,
            weighted.root_weights,
            weighted.centre is not None,
        )
        self._conditioning = conditioning
        self.random = self.whitened_terms(covariances.columns(rows.random, weighted.terms))
        self.fixed_projections = conditioning.transform.T @ self.random.project(self.fixed)

    def whitened_terms(self, random: RandomDesign) -> RandomDesign:
        """Z, from the terms with their weights."""
        return random

    def weighted(self, response: Array) -> Array:
        return response if self.root_weights is None else response * self.root_weights

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> Columns:
        other = copy.copy(self)
        other.random = self.random.with_relations(relations)
        other.fixed_projections = self._conditioning.transform.T @ other.random.project(self.fixed)
        return other

    @lazy
    def orthonormal(self) -> Array:
        """Xᵀ, dense."""
        return self.expand(np.eye(len(self._conditioning.kept)))

    def overlap(self, response: Array) -> Array:
        """yᵀX."""
        return (self.fixed @ response.T).T @ self._conditioning.transform

    def expand(self, coefficients: Array) -> Array:
        """X times coefficients."""
        return coefficients @ self._conditioning.transform.T @ self.fixed

    def residual(self, response: Array) -> tuple[Array, Array]:
        """The weighted least-squares residual of a response, and its coefficients."""
        # Taking the mean out first is exact for values far from zero, where a fitted value would be rounded.
        mean = np.add.reduce(response, -1, keepdims=True) / response.shape[-1] if self._centred else 0.0
        residual = self.weighted(response - mean)
        coefficients = self.overlap(residual)
        residual -= self.expand(coefficients)
        origin = coefficients @ self._conditioning.to_beta.T
        origin[..., :1] += mean
        return residual, origin

    def squares(self, response: Array) -> Array:
        """The weighted sum of squares of a response as it is."""
        weighted = self.weighted(response)
        return np.einsum("...n,...n->...", weighted, weighted)

    def sums(self, residual: Array, origin: Array) -> Sums:
        projections = self.random.project(residual.reshape(-1, residual.shape[-1])).reshape(*residual.shape[:-1], -1)
        square = np.einsum("...n,...n->...", residual, residual)
        return Sums.assemble(self.fixed_projections, projections, self.overlap(residual), square, origin)

    def anchored(self, sums: Sums, residual: Array, effects: Array) -> Sums:
        """The same sums, able to give MᵀH⁻¹M accurately near the point where GZᵀH⁻¹M is `effects`."""
        if not sparse.issparse(self.fixed):
            rest = np.vstack([self.orthonormal, residual]) - self.random.expand(effects)
            return replace(sums, anchor=Anchor(effects, self.random.project(rest), rest @ rest.T))
        # A sparse X is left whole, since X − Zc would be dense.
        near, rest = np.vstack([np.zeros_like(effects[:-1]), effects[-1]]), residual - self.random.expand(effects[-1])
        partial = self.sums(rest, sums.origin)
        return replace(sums, anchor=Anchor(near, partial.projections, partial.gram))
