"""From bases and penalties to fixed and random columns (Wood, sections 5.4.1, 5.6 and 5.8).

The basis of a tensor product has all products of its margins' functions, and a penalty for each margin. The products of
the margins' eigenvectors make all those penalties diagonal at once. The functions that no penalty sees are fixed. Each
other one is scaled so that its penalties add up to 1; these are its `shares`.

A smooth that sums to zero over the rows loses the constant. Each penalised function is then shifted by an unpenalised
one, which changes no penalty, and which leaves its coefficients orthogonal to those of the fixed functions that remain.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from rmixed._typing import Array
from rmixed.formula.terms.smooths.basis import Basis

# A margin is not reparametrised by a matrix that is worse conditioned than this.
_WORST_CONDITION = 1e10


class Penalised(NamedTuple):
    """A margin in coefficients of its own. `to_basis` leads from those to its basis's."""

    to_basis: Array
    penalty: Array
    unpenalised: Array

    @classmethod
    def of(cls, basis: Basis) -> Penalised:
        return cls(np.eye(len(penalty := basis.penalty())), penalty, basis.unpenalised())

    def changed(self, forward: Array, backward: Array) -> Penalised:
        """In new coefficients, which `forward` gives from these, and `backward` leads back from."""
        return Penalised(self.to_basis @ backward, backward.T @ self.penalty @ backward, forward @ self.unpenalised)

    def summing_to_zero(self, means: Array) -> Penalised:
        """`means` are those of the basis functions."""
        allowed = null_space((means := means @ self.to_basis)[None])
        return self._replace(unpenalised=_centred(self.unpenalised, means)).changed(allowed.T, allowed)

    def by_values(self, basis: Basis, low: float, high: float) -> Penalised:
        """With the values at evenly spaced points as coefficients, so that each weighs alike in the other margins'
        penalties."""
        values = basis.columns(np.linspace(low, high, len(self.penalty))[:, None]) @ self.to_basis
        return (
            self
            if np.linalg.cond(values) > _WORST_CONDITION
            else self.changed(values, np.asarray(np.linalg.inv(values), float))
        )

    def diagonal(self) -> tuple[Array, Array]:
        """The penalty's eigenvalues, relative to the least that is not zero, and its eigenvectors."""
        free, frame = self.unpenalised.shape[1], np.linalg.qr(self.unpenalised, mode="complete")[0]
        values, axes = np.linalg.eigh(frame[:, free:].T @ self.penalty @ frame[:, free:])
        values = np.maximum(values, 1e-16 * values[-1])
        return np.append(np.zeros(free), values / values[0]), np.hstack([frame[:, :free], frame[:, free:] @ axes])


class MixedForm(NamedTuple):
    """The coefficients of the `fixed` and the `random` functions as columns, and the (margins, random) `shares`."""

    fixed: Array
    random: Array
    shares: Array

    def scaled(self, moments: Array) -> MixedForm:
        """Each fixed function gets a mean square of 1 in the rows, and so do all the random ones together."""
        fixed, random = (np.einsum("ka,ka->a", own, moments @ own) for own in (self.fixed, self.random))
        return self._replace(fixed=self.fixed / np.sqrt(fixed), random=self.random / np.sqrt(random.sum()))

    def orthogonal(self, moments: Array) -> MixedForm:
        """With fixed functions that are orthogonal in the rows, to each other and to the random ones."""
        fixed = self.fixed @ np.linalg.inv(np.linalg.cholesky(self.fixed.T @ moments @ self.fixed)).T
        return self._replace(fixed=fixed, random=self.random - fixed @ (fixed.T @ moments @ self.random))


def mixed_form(margins: Sequence[Penalised], means: Array | None) -> MixedForm:
    """It sums to zero if the `means` of the products of the bases' functions are given."""
    values, axes = zip(*(margin.diagonal() for margin in margins), strict=True)
    penalties = np.array([own.ravel() for own in np.meshgrid(*values, indexing="ij")])
    vectors, totals = reduce(np.kron, axes), penalties.sum(axis=0)
    kron: Callable[[Array, Array], Any] = np.kron
    to_basis = reduce(kron, [margin.to_basis for margin in margins])
    fixed, random = reduce(kron, [margin.unpenalised for margin in margins]), vectors[:, totals > 0]
    if means is not None:
        means, free = means @ to_basis, vectors[:, totals == 0]
        shift = free @ (means @ free)
        fixed, random = _centred(fixed, means), random - np.outer(shift, means @ random) / (means @ shift)
    penalties, totals = penalties[:, totals > 0], totals[totals > 0]
    return MixedForm(to_basis @ fixed, to_basis @ random / np.sqrt(totals), penalties / totals)


def _centred(unpenalised: Array, means: Array) -> Array:
    constant, rest = unpenalised[:, 0], unpenalised[:, 1:]
    return rest - np.outer(constant, means @ rest) / (means @ constant)


def row_products(margins: Sequence[Array]) -> Array:
    """The tensor product's columns from its margins', in the order of a Kronecker product."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1]), margins)
