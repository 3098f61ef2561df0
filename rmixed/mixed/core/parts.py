"""The parts of a fit: what only some models have. A `Fit` gives each of them, or None where it does not apply.

Inference and reports ask a part for what they need, and so know no model's class or internals.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rmixed._typing import Array, Indices

if TYPE_CHECKING:
    import pandas as pd

    from rmixed.formula.design import Design, Rows
    from rmixed.linalg.factored import Factored
    from rmixed.linalg.z.random_design import RandomDesign
    from rmixed.mixed.core.covariances import Covariances
    from rmixed.mixed.core.estimate import Estimate
    from rmixed.mixed.core.fit import Fit
    from rmixed.mixed.core.options import FitOptions
    from rmixed.mixed.core.parameters import Parameter
    from rmixed.mixed.core.uncertainty import Uncertainty

# lme4's tolerances leave a gap of up to about this. Its estimates are then within 0.01 standard errors of the optimum.
CLOSE_ENOUGH = 1e-4


class Equations(NamedTuple):
    """Henderson's equations at an estimate, relative to σ, for the whitened Z that is `random`.

    With Var(β̂) = σ²FFᵀ for F = `root`, `shrinkage` is the random effects that the columns of XF predict.
    """

    covariances: Covariances
    random: RandomDesign
    factored: Factored
    root: Array
    shrinkage: Array


class Linearised(NamedTuple):
    """The effects' equations, and copies of the fit that are moved from the `centre` by a share of each independent
    error of its coefficients. The random terms' covariances stay as they are."""

    covariances: Covariances
    factored: Factored
    centre: Fit
    changes: Iterable[tuple[Fit, float]]


class Gaussian(ABC):
    """A normal response whose mean is linear. Its Wald statistics are t and F, where others' are z and χ²."""

    @abstractmethod
    def uncertainty(self) -> Uncertainty:
        """How the coefficients' covariance moves with the variance parameters. It is computed once for each fit."""

    @abstractmethod
    def kenward_roger(self) -> tuple[Array, Array, Array]:
        """F, the matrix between F and Fᵀ in Kenward and Roger's covariance, and the slopes Sₘ of their test."""

    @abstractmethod
    def changes(self, function: Callable[[Fit], Array]) -> list[Array]:
        """The change of a function of the fit along each independent error of the variance parameters."""

    def sampling_variance(self, function: Callable[[Fit], Array]) -> Any:
        """The variance that a function of the fit owes to the estimated variance parameters."""
        return sum((change**2 for change in self.changes(function)), 0.0)

    @abstractmethod
    def residual_variances(self, rows: Rows) -> Array:
        """Of any rows of the fit's schema."""

    @abstractmethod
    def design_root(self) -> Array:
        """The triangular R with RᵀR = XᵀX over the kept columns; XᵀWX if only sums over the rows are at hand."""

    @abstractmethod
    def equations(self) -> Equations:
        """They hold a factorisation, which is made anew."""

    @property
    @abstractmethod
    def ml_is_unbounded(self) -> bool:
        """Whether the design leaves the likelihood without a maximum, whatever the response. REML's still has one."""

    @abstractmethod
    def restricted(self, designs: Sequence[Design] = ()) -> Fit:
        """The fit by the restricted likelihood of all these designs' fixed effects together, by default its own.

        Its `with_design` keeps that likelihood, so models with fewer fixed effects can be compared with it.
        """

    def refits_in_batches(self, options: FitOptions) -> bool:
        """Whether `refitted_many` can fit new responses together."""
        return False

    def refitted_many(self, responses: Array, options: FitOptions) -> Sequence[Fit | None]:
        """What `Fit.refitted` gives for each row of `responses`; None for those that it must be asked about itself."""
        return [None] * len(responses)


class Given(ABC):
    """The residuals of new rows, given those that were seen. Its columns are the fit's rows and then the new ones."""

    @abstractmethod
    def regression(self, fit: Fit) -> tuple[Any, Array]:
        """The sparse matrix that carries the seen residuals to the new rows, and the variances that it leaves.

        Both are at the estimate of `fit`, which may be a copy with other variance parameters.
        """

    @abstractmethod
    def shifts(self, fit: Fit) -> Array:
        """What the residuals that were seen add to each new row's prediction."""


class Spread(NamedTuple):
    """What a table of variances shows of one group's residuals.

    `covariance` is by visit, or None if all visits have the one `deviation`. `shared` has the parameters that hold for
    every pair of visits, such as "cor" or "range".
    """

    title: str
    covariance: pd.DataFrame | None
    deviation: float
    shared: dict[str, float]


class ResidualModel(ABC):
    """Residuals that are correlated within blocks of rows, such as a subject's, and independent between them."""

    @property
    @abstractmethod
    def text(self) -> str:
        """The model as the user wrote it."""

    @property
    @abstractmethod
    def structure(self) -> str:
        """The name of the pattern, such as "ar1"."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """The name of the factor whose levels are the blocks."""

    @property
    @abstractmethod
    def group(self) -> str | None:
        """The name of the factor whose levels have parameters of their own, if there is one."""

    @property
    @abstractmethod
    def note(self) -> str:
        """A sentence that describes the model in a summary."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The estimates by name."""

    @abstractmethod
    def declared(self) -> list[Parameter]:
        """The same as rows of the fit's table. The first is a standard deviation."""

    @abstractmethod
    def blocks(self) -> tuple[Indices, pd.Index]:
        """The block of each of the fit's rows, and the blocks' labels."""

    def check_dense(self, what: str) -> None:
        """Raise an error about `what` if a block is too long for its covariance to be held as a matrix."""
        return

    @abstractmethod
    def whitener(self) -> Any:
        """The sparse W for which W times the residuals of the fit's rows is standard normal."""

    @abstractmethod
    def given(self, rows: Rows, responses: Array) -> Given:
        """For new rows, whose `responses` are NaN where they were not seen."""

    @abstractmethod
    def covariances(self, at: Any = None) -> dict[str, pd.DataFrame]:
        """By group, between the visits or places `at`, by default the fit's. Without groups the one name is empty."""

    @abstractmethod
    def spreads(self) -> list[Spread]:
        """One for each group."""

    def positions(self) -> tuple[Array, str] | None:
        """The times or places of the fit's rows, if they have any, and the name of those."""
        return None

    def correlations_at(self, distances: Array) -> Array | None:
        """None unless the correlation is one function of the distance."""
        return None

    def line(self, most: int) -> Array | None:
        """Places at which to draw the correlation by distance; None if there are at `most` so many visits instead."""
        return None

    def support(self) -> list[str]:
        """Sentences on how much the data tell of the parameters, for a diagnosis."""
        return []

    def special_cases(self) -> list[str]:
        """Simpler models of the same residuals, as `residual=` takes them."""
        return []


@dataclass(frozen=True, eq=False)
class Lme4Run:
    """lme4's optimiser and what it said, the `estimate` at its parameters, and the `optimum` reached from there.

    `disagreement` is how far rmixed's approximation of a generalised model's criterion is above lme4's, at `estimate`.
    """

    optimizer: str
    warnings: tuple[str, ...]
    estimate: Estimate
    optimum: Estimate
    disagreement: float = 0.0

    @property
    def gap(self) -> float:
        return max(self.estimate.criterion - self.optimum.criterion, 0.0)

    @property
    def has_own_optimum(self) -> bool:
        """Whether lme4's approximation can account for the gap, so that a restart would only lead lme4 back."""
        return CLOSE_ENOUGH < self.gap <= abs(self.disagreement)


class FromLme4(NamedTuple):
    """lme4's stored `run`, whether the fit's estimate is still that run's, and the ``start`` of lme4's optimum."""

    run: Lme4Run
    is_current: bool
    start: dict[str, Array]
