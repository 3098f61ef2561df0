"""What the linear model asks of the residuals' covariance σ²R.

A form of R has named blocks of parameters. At each value of them it whitens the rows, after which the model is one
with independent residuals, and it gives the criterion's slopes by its own parameters.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import Design, Rows, Schema
from rmixed.linalg.factored import RelativeFactor, System
from rmixed.linalg.z.gram import Gram
from rmixed.manifolds import Manifold, TangentSpace
from rmixed.mixed.core.conditioning import Conditioning, Weighted
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import BlockEstimate, Estimate, ParameterForInterval
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.sums import Columns, Sums


class Prepared(NamedTuple):
    """The rows as `Residual.weights` leave them: their columns, response, analysed system and sums.

    `roots` are each factor's Λ. A form may move a factor's variance into R, up to the `most_moved`.
    """

    columns: Columns
    response: Array
    system: System
    sums: Sums
    roots: Sequence[RelativeFactor] = ()
    most_moved: float = math.inf


class Whitened(ABC):
    """The rows whitened at one value of a residual's blocks. `logdet` is that of R, beyond `Residual.weights`."""

    system: System
    sums: Sums
    logdet: float

    def remaining(self, roots: Sequence[RelativeFactor]) -> Sequence[RelativeFactor]:
        """Each factor's Λ without any variance that was moved into R."""
        return roots

    def modes(self, likelihood: Likelihood) -> Array:
        """The whitened effects' conditional modes, with the share of any such variance."""
        return likelihood.modes

    @abstractmethod
    def anchored(self, effects: Array) -> Sums:
        """The sums, anchored where GZᵀH⁻¹M is `effects`."""

    @abstractmethod
    def slopes(self, likelihood: Likelihood) -> Sequence[Array]:
        """The criterion's gradient by each block."""

    @abstractmethod
    def covariance_slopes(self, likelihood: Likelihood) -> Array:
        """(k, p, p): along each coordinate, the S for which Var(β̂) = FFᵀ changes by FSFᵀ."""

    @abstractmethod
    def second_moment(self, likelihood: Likelihood, change: Array, effects: Array) -> Array:
        """uᵀH⁻¹u for u = ṘT + Z·effects, where T has the scores of X and Ṙ is a `change` of the coordinates."""

    def second_derivatives(self, likelihood: Likelihood) -> tuple[Array, Array]:
        """D²f along as many of the first coordinates as have a formula for it, and between those and log σ²."""
        return np.zeros((0, 0)), np.zeros(0)

    def changed_scores(self, likelihood: Likelihood) -> tuple[Array, Array, Array] | None:
        """UᵀR⁻¹Z, UᵀR⁻¹U and UᵀT, where U has Ṙ times the scores of y for each coordinate. None without a formula."""
        return None

    def boundaries(self, likelihood: Likelihood) -> tuple[str, ...]:
        """A clause for each of the form's own parameters that is at its limit."""
        return ()


class Residual(ABC):
    """R for the rows of one design. The design is prepared with `weights`, which make R = I at `start`."""

    weights: Array | None
    # Whether σ is all that there is to estimate.
    is_plain: ClassVar[bool] = False
    # Whether the rows' residuals are independent.
    is_diagonal: ClassVar[bool] = False

    def decorrelated(self, weighted: Weighted) -> Weighted:
        """With any correlations that are known taken out of X."""
        return weighted

    def columns(self, rows: Rows, weighted: Weighted, conditioning: Conditioning, covariances: Covariances) -> Columns:
        """With the same taken out of Z, and out of any response."""
        return Columns(rows, weighted, conditioning, covariances)

    def for_rows(self, design: Design, estimate: Estimate) -> Residual:
        """The same form in the same coordinates, for other rows. This one was made with the same `estimate`."""
        raise NotImplementedError

    def attach(self, columns: Columns, response: Array, covariances: Covariances) -> Gram:
        """Learn what depends on the prepared rows. The result is ZᵀZ, on the pattern that whitening will give it."""
        return columns.random.gram()

    @property
    def cheap_curvature(self) -> bool:
        """Whether exact second derivatives are worth their cost at each step of a search."""
        return True

    @property
    def n_differenced(self) -> int:
        """The number of coordinates along which each step of a search takes differences of the gradient."""
        return sum(block.dimension for block in self.blocks.values())

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return {}

    @property
    def start(self) -> Sequence[TangentSpace]:
        """The blocks at the estimate that this was made with, or else at a good start."""
        return ()

    def start_factors(self, covariances: Covariances) -> list[Array] | None:
        """Whitened factors of the terms that suit the `start`, if it tells of any."""
        return None

    def random_block_start(self, rng: np.random.Generator) -> Sequence[TangentSpace]:
        """The blocks at a further start; empty if they have no second optimum."""
        return ()

    def whitened(self, prepared: Prepared, parts: Sequence[Any]) -> Whitened | None:
        """None if the form has no blocks. Raises LinAlgError where R cannot be used."""
        return None

    def estimates(self, log_variance: float, parts: Sequence[Any]) -> dict[str, BlockEstimate]:
        """What the estimate keeps of the blocks."""
        return {}

    def parameters(self, estimate: Estimate) -> dict[str, ParameterForInterval]:
        """As `Fit.other_parameters`, with slopes along log σ² and then the blocks."""
        return {"sigma": ParameterForInterval(estimate.sigma, np.array([0.5]), True)}

    def cautions(self, columns: Columns) -> list[str]:
        """As `Fit.cautions`."""
        return []

    def dispersion_covariance(self, changes: Array) -> Array:
        """Of a dispersion formula's coefficients, if CCᵀ for C = `changes` is that of log σ² and the blocks."""
        return np.zeros((0, 0))

    @staticmethod
    @abstractmethod
    def variances(schema: Schema, estimate: Estimate, rows: Rows) -> Array:
        """The residual variance of any rows of the schema."""

    @staticmethod
    def normalized(schema: Schema, estimate: Estimate, rows: Rows, residuals: Array) -> Array | None:
        """The fit's own residuals, made independent with unit variance; None if they are independent."""
        return None

    @staticmethod
    def whitener(schema: Schema, estimate: Estimate, rows: Rows) -> Any:
        """A sparse W that makes these rows' residuals independent with unit variance; None if they are independent."""
        return None
