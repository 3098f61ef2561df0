"""The choices that a path is fitted with, and the numbers that it ends with."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula import Design, Schema


@dataclass(frozen=True)
class LassoOptions:
    """`unpenalised` has columns of X, the intercept among them."""

    unpenalised: tuple[int, ...] = ()
    l1_ratio: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.l1_ratio, Real) and 0 < self.l1_ratio <= 1):
            raise OptionError(f"l1_ratio must be above 0 and at most 1, which is the lasso, not {self.l1_ratio!r}.")


@dataclass(frozen=True, eq=False)
class Path:
    """Every array has a row for each penalty, in the user's columns. `criteria` are −2 log-likelihoods, `df` counts
    the independent columns in use, and `factors` has each random term's Λ, whose covariance is σ²ΛΛᵀ.

    `ending` says why the path stopped before its last penalty, if it did.
    """

    penalties: Array
    beta: Array
    criteria: Array
    df: Array
    sigma: Array
    converged: np.ndarray
    factors: tuple[Array, ...]
    nobs: int
    ending: str = ""


@dataclass(frozen=True, eq=False)
class LassoFit:
    """A fitted path."""

    design: Design
    options: LassoOptions
    path: Path

    @property
    def schema(self) -> Schema:
        return self.design.schema

    def terms_at(self, step: int) -> list[str]:
        """The fixed terms that are in the model at one penalty."""
        used = self.path.beta[step] != 0
        used[np.array(self.options.unpenalised, np.intp)] = True
        return [term.name for term in self.schema.fixed_terms if used[list(term.columns)].any()]
