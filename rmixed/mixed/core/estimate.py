"""The numbers that a fit ends with."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.structures import SINGULAR_SCALE

# The names of the blocks of the coefficients of a dispersion formula, and of one for the extra zeros.
DISPERSION, ZERO_INFLATION = "dispersion", "zero_inflation"
# The name of the block of the standard deviations and correlations of a subject's residuals.
RESIDUAL = "residual"


class ParameterForInterval(NamedTuple):
    """A parameter of the residual or the family, for its interval.

    It, or its logarithm, moves by `weights` times the step in the extra blocks. One that is not linear in them has
    instead a `function` of their coordinates, which gives that value and its gradient.
    """

    estimate: float
    weights: Array
    logarithmic: bool
    limits: tuple[float, float] = (-math.inf, math.inf)
    function: Callable[[Array], tuple[float, Array]] | None = None


@dataclass(frozen=True, eq=False)
class TermEstimate:
    """One random term: Λ = whitener · whitened, whose columns are orthogonal, and the (levels, q) modes.

    A `Fit` gives it a `reduced_rank` if its structure has one.
    """

    whitener: Array
    whitened: Array
    modes: Array
    reduced_rank: int | None = None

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
    def full_rank(self) -> int:
        return self.reduced_rank or len(self.whitener)

    @property
    def is_singular(self) -> bool:
        return self.rank < self.full_rank


@dataclass(frozen=True, eq=False)
class BlockEstimate:
    """The parameters of a residual or a family, on the user's scale. Values that were not `estimated` are held.

    The block of a predictor has `aliases`, as `Coefficients` does. If its errors are found with the estimate, it has
    those as `errors`, and the `root` of their covariance, with a row for each value and the columns of `beta_root`.
    Version 0.2 saved neither `root` nor `aliases`.
    """

    values: Array
    names: tuple[str, ...]
    estimated: tuple[int, ...]
    errors: Array | None = None
    root: Array | None = None
    aliases: Array | None = None

    @classmethod
    def of(cls, values: Mapping[str, float]) -> BlockEstimate:
        """From parameters that were all estimated."""
        return cls(np.array(list(values.values()), float), tuple(values), tuple(range(len(values))))


class Coefficients:
    """`beta` belongs to the `kept` columns of X, and has the covariance FFᵀ for F = `beta_root`. X times a column of
    `aliases` is zero, so only what is orthogonal to them can be estimated."""

    kept: Indices
    aliases: Array
    beta: Array
    beta_root: Array

    @property
    def vcov(self) -> Array:
        return self.beta_root @ self.beta_root.T

    @property
    def full_beta(self) -> Array:
        """The coefficients of all columns of X, zero for those dropped."""
        beta = np.zeros(len(self.aliases))
        beta[self.kept] = self.beta
        return beta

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


@dataclass(frozen=True, eq=False)
class Estimate(Coefficients):
    """Its coefficients are those that ``fixef()`` lists: see `components`. `terms` are in the schema's order.
    `blocks` has the other parameters by name, and `boundaries` a clause for each of those that is at its limit."""

    criterion: float
    nobs: int
    sigma: float
    kept: Indices
    aliases: Array
    beta: Array
    beta_root: Array
    terms: tuple[TermEstimate, ...]
    convergence: Convergence
    blocks: Mapping[str, BlockEstimate] = field(default_factory=dict)
    boundaries: tuple[str, ...] = ()

    @property
    def n_block_parameters(self) -> int:
        return sum(len(block.estimated) for block in self.blocks.values())

    @property
    def is_singular(self) -> bool:
        return any(term.is_singular for term in self.terms)


def corrected_aic(criterion: float, npar: int, nobs: int) -> float:
    """Hurvich and Tsai's. It is infinite unless there are two more rows than parameters."""
    return float(criterion + 2 * npar * nobs / (nobs - npar - 1)) if nobs > npar + 1 else math.inf


def information_criteria(criterion: Any, npar: Any, nobs: Any) -> dict[str, Any]:
    """For one model or for arrays of them, be the criterion REML's or the likelihood's."""
    return {"loglik": -0.5 * criterion, "aic": criterion + 2 * npar, "bic": criterion + np.log(nobs) * npar}
