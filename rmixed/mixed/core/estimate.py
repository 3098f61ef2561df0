"""The numbers that a fit ends with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.mixed.core.structures import SINGULAR_SCALE
from rmixed.mixed.search.certificate import Convergence


@dataclass(frozen=True, eq=False)
class TermEstimate:
    """One random term: Λ = whitener · whitened, whose columns are orthogonal, and the (levels, q) modes."""

    whitener: Array
    whitened: Array
    modes: Array

    @property
    def factor(self) -> Array:
        """Λ in the user's columns: the covariance is σ²ΛΛᵀ."""
        return self.whitener @ self.whitened

    @property
    def rank(self) -> Any:
        """Judged in whitened columns, so that it depends on no unit or origin."""
        ranks = ((self.whitened**2).sum(-2) >= SINGULAR_SCALE**2).sum(-1)
        return ranks if ranks.ndim else int(ranks)

    @property
    def is_singular(self) -> bool:
        return self.rank < len(self.whitener)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`beta` belongs to the `kept` columns of X, and has the covariance FFᵀ for F = `beta_root`. X times a column of
    `aliases` is zero, so only what is orthogonal to them can be estimated. `terms` are in the schema's order.
    `gamma` has the coefficients of a dispersion model, which are zero but for its columns `gamma_kept`."""

    criterion: float
    nobs: int
    sigma: float
    kept: Indices
    aliases: Array
    beta: Array
    beta_root: Array
    terms: tuple[TermEstimate, ...]
    convergence: Convergence
    gamma: Array | None = None
    gamma_kept: tuple[int, ...] = ()

    @property
    def vcov(self) -> Array:
        return self.beta_root @ self.beta_root.T

    @property
    def full_beta(self) -> Array:
        """The coefficients of all columns of X, zero for those dropped."""
        beta = np.zeros(len(self.aliases))
        beta[self.kept] = self.beta
        return beta

    @property
    def is_singular(self) -> bool:
        return any(term.is_singular for term in self.terms)

    def estimable(self, combinations: Any) -> NDArray[np.bool_]:
        """Which rows of a dense or sparse matrix over all the columns of X give something that the data determine."""
        aliases = self.aliases
        if not aliases.size:
            return np.ones(combinations.shape[0], bool)
        # A coefficient's standard error measures its column's units, and so the rounding of its share in an alias.
        rounding = np.zeros(len(aliases))
        rounding[self.kept] = errors = np.linalg.norm(self.beta_root, axis=1)
        reach = (np.abs(aliases[self.kept]) / errors[:, None]).max(axis=0, initial=0.0)
        allowed = 1e-7 * np.abs(aliases) + 1e-9 * np.outer(rounding, reach)
        return (np.abs(combinations @ aliases) <= abs(combinations) @ allowed).all(axis=1)
