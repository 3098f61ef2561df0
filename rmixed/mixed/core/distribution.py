"""What a fit says of its response given the linear predictor. The defaults are those of a normal response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError

if TYPE_CHECKING:
    from rmixed.formula.design import Rows
    from rmixed.mixed.core.fit import Fit
    from rmixed.mixed.core.fitted_curve import FittedCurve
    from rmixed.mixed.core.joint_errors import JointErrors


class Distribution(ABC):
    """The side of a `Fit` that a new kind of response overrides."""

    @property
    def curve(self) -> FittedCurve | None:
        """The part that only a nonlinear model has."""
        return None

    @property
    def family_name(self) -> str:
        return "gaussian"

    @property
    def link_name(self) -> str:
        return "identity"

    @property
    def family_parameters(self) -> dict[str, float]:
        """Those of the family's parameters that have no formula, on their natural scale."""
        return {}

    @property
    def dispersion_name(self) -> str:
        """What a dispersion formula gives the logarithm of."""
        return "the residual variance"

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def n_point_masses(self) -> int:
        """The rows of a continuous response that have a probability and no density, such as a hurdle's zeros."""
        return 0

    @property
    def has_scale(self) -> bool:
        """Whether `estimate.sigma` was estimated."""
        return True

    @property
    @abstractmethod
    def effect_scale(self) -> float:
        """What Λ is relative to."""

    @abstractmethod
    def residual_variance(self) -> float:
        """What a typical row of weight 1 adds to the random effects' variance, on the linear predictor's scale."""

    @abstractmethod
    def mean(self, linear_predictor: Array) -> Array:
        """The inverse of the link."""

    def expected(self, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        """The expected response, which allows for extra or missing zeros. Of ordered categories, that of the number.

        Any other predictor has the effects of the chosen `terms`, as in `linear_predictor`.
        """
        return self.mean(linear_predictor)

    @property
    def scales(self) -> dict[str, bool]:
        """The scales that the model predicts on, and whether each depends on more than the linear predictor."""
        return {"response": False, "link": False}

    def predicted(self, scale: str, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Array:
        """On one of the `scales`, by row. An ordinal response has a column for the chance of each category."""
        return linear_predictor if scale == "link" else self.mean(linear_predictor)

    def law(self, rows: Rows, linear_predictor: Array, terms: Iterable[int] | None = None) -> Any:
        """The distribution of the rows' responses before any censoring, as SciPy's."""
        raise OptionError(
            "survival curves and quantiles are for a model of glmer or glm whose family is continuous and has a "
            "distribution function, such as 'weibull'. Here use predict(interval='prediction') or simulate()."
        )

    def with_sides_known(self, separation_too: bool = False) -> Self:
        """With the errors that the coefficients have if the family's parameters are known, and perhaps also the
        directions in which they are separated."""
        return self

    def side_changes(self) -> Iterable[tuple[Fit, float]]:
        """Copies that are moved by a small share of each independent error of the family's parameters, with it."""
        return ()

    def joint_errors(self, rows: Rows, observed: bool) -> JointErrors | None:
        """Of rows that have every term, or of new observations there. None if only the main predictor has terms."""
        return None

    def mean_slope(self, linear_predictor: Array) -> Array:
        """The derivative of `mean`."""
        return np.ones_like(linear_predictor)

    @abstractmethod
    def draw(self, linear_predictor: Array, rng: np.random.Generator) -> Array:
        """Random responses for the fit's own rows, as `refitted` takes them."""

    @property
    def copies(self) -> Array | None:
        """The number of observations that each row stands for, if weights are frequencies."""
        return None

    @property
    def draws_pool_copies(self) -> bool:
        """Whether `draw` gives the mean of a row's copies, and that mean tells all that the copies would."""
        return False

    def row_losses(self, linear_predictor: Array) -> Array | None:
        """Each row's −log-likelihood, up to a constant; None if the rows are dependent even given the predictor."""
        return None

    @property
    @abstractmethod
    def precisions(self) -> Array | None:
        """`effect_scale` squared over each row's (working) residual variance, or None if that is 1 throughout."""

    @property
    def default_residuals(self) -> str:
        return "response"

    @abstractmethod
    def residuals(self, kind: str | None) -> Array:
        """Residuals of a named kind, or of the model's default one."""

    def misfit(self) -> tuple[float, float]:
        """Pearson's χ² and its degrees of freedom, for a model that states the response's variance."""
        raise OptionError(f"overdispersion does not apply to a {self.family_name} model, which estimates its sigma.")
