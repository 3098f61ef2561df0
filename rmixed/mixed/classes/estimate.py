"""The choices that a mixture is fitted with, and the numbers that it ends with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_count, check_option
from rmixed.formula import Design, Schema

MEMBERSHIP = "membership"
COVARIANCES = ("shared", "by_class", "effects_by_class", "residual_by_class")


@dataclass(frozen=True)
class ClassOptions:
    """`common` has the columns of X whose coefficients all classes share.

    A model without random terms has the `plain_formula` that was written. Its design has a random intercept all the
    same, which only says whose row is whose.
    """

    n_classes: int
    covariance: str = "shared"
    common: tuple[int, ...] = ()
    plain_formula: str | None = None
    starts: int | None = None
    seed: int = 0
    singular_margin: float = 6.0

    def __post_init__(self) -> None:
        check_count("n_classes", self.n_classes)
        check_option("covariance", self.covariance, COVARIANCES)
        if self.starts is not None:
            check_count("starts", self.starts)
        if not (isinstance(self.singular_margin, Real) and 0 <= self.singular_margin < math.inf):
            raise OptionError(f"singular_margin must be a number that is not negative, not {self.singular_margin!r}.")

    @property
    def has_effects(self) -> bool:
        return self.plain_formula is None

    @property
    def own_effects(self) -> bool:
        return self.covariance in ("by_class", "effects_by_class")

    @property
    def own_residual(self) -> bool:
        return self.covariance in ("by_class", "residual_by_class")

    def effects(self, schema: Schema) -> list[str]:
        """The names of the columns of Z."""
        return [name for term in schema.terms for name in term.columns if self.has_effects]

    def blocks(self, schema: Schema) -> tuple[int, ...]:
        """The orders of the diagonal blocks of G."""
        each = [[1] * len(own.columns) if own.structure == "diag" else [len(own.columns)] for own in schema.terms]
        return tuple(order for orders in each for order in orders if self.has_effects)


@dataclass(frozen=True, eq=False)
class ClassEstimate:
    """In the user's columns, with the largest class first.

    `beta` (classes, p) and `alpha` (classes, r) are zero outside the columns `kept` and `kept_predictors`. G is each of
    `factors` times its transpose. `root` has a row for each class's β, free entries of G, σ² and α, and the products
    of its rows are their covariances. `ends` are the criteria of the starts that were followed to an optimum.
    """

    criterion: float
    nobs: int
    beta: Array
    alpha: Array
    factors: Array
    sigma: Array
    kept: Indices
    kept_predictors: Indices
    root: Array
    posterior: Array
    converged: bool
    starts: int
    starts_at_best: int
    ends: Array
    singular: tuple[int, ...]
    cautions: tuple[str, ...]

    @property
    def covariances(self) -> Array:
        return self.factors @ self.factors.swapaxes(1, 2)

    @property
    def npar(self) -> int:
        return self.root.shape[-1]

    @property
    def entropy(self) -> float:
        """One less the posterior's entropy as a share of its largest value. One class has none."""
        count, classes = self.posterior.shape
        logs = np.log(np.where(self.posterior > 0, self.posterior, 1.0))
        return float(1 + (self.posterior * logs).sum() / (count * np.log(classes))) if classes > 1 else np.nan


@dataclass(frozen=True, eq=False)
class ClassFit:
    """A fitted mixture."""

    design: Design
    options: ClassOptions
    estimate: ClassEstimate

    @property
    def schema(self) -> Schema:
        return self.design.schema

    @property
    def formula(self) -> str:
        return self.options.plain_formula or self.schema.formula

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return self.schema.columns_of(MEMBERSHIP) or ("(Intercept)",)
