"""The numbers that a fitted model holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rmixed.mixed.announcements import announce_cautions
from rmixed.mixed.core.estimate import corrected_aic
from rmixed.mixed.core.fit import Fit
from rmixed.model.habits import advice_for

if TYPE_CHECKING:
    from rmixed._typing import Array
    from rmixed.mixed.core.convergence import Convergence


class ModelBase:
    """What every group of `MixedModel`'s methods builds on."""

    _fit: Fit

    def __init__(self, fit: Fit) -> None:
        self.__dict__["_fit"] = fit

    if not TYPE_CHECKING:  # which would then accept any attribute

        def __getattr__(self, name: str) -> Any:
            if hasattr(type(self), name):  # a property that failed, and says why when it fails again
                return object.__getattribute__(self, name)
            advice = "" if name.startswith("_") else advice_for(name, dir(type(self)))
            raise AttributeError(f"A fitted model has no attribute {name!r}.{advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A fitted model cannot be changed, so {name!r} cannot be set. See refit() and update().")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A fitted model cannot be changed, so {name!r} cannot be deleted.")

    def _warn_and_get_fit(self) -> Fit:
        """The fit, for a result that its cautions bear on. Their first warning may be long past."""
        announce_cautions(self._fit)
        return self._fit

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._fit.schema.formula

    @property
    def reml(self) -> bool:
        """True if the model was fitted by REML, and False if by maximum likelihood."""
        return bool(self._fit.options.reml)

    @property
    def criterion(self) -> float:
        """The REML criterion, or −2 log-likelihood."""
        return self._fit.estimate.criterion

    @property
    def loglik(self) -> float:
        """The log-likelihood; for a REML fit, the restricted one."""
        return self._fit.information["loglik"]

    @property
    def npar(self) -> int:
        """The number of parameters: coefficients, covariance parameters, and those of the residual."""
        return self._fit.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion, from `criterion`."""
        return self._fit.information["aic"]

    @property
    def aicc(self) -> float:
        """`aic` corrected for a small sample: plus 2k(k + 1)/(n − k − 1), for k = `npar` and n = `nobs`."""
        return corrected_aic(self.criterion, self.npar, self.nobs)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, from `criterion`."""
        return self._fit.information["bic"]

    @property
    def sigma(self) -> float:
        """The residual standard deviation of a row with weight 1; with ``dispersion=``, at its reference levels.

        With ``residual=``, `sigma` is the standard deviation at the first visit, in the first group.
        """
        return self._fit.estimate.sigma

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.estimate.nobs

    @property
    def df_resid(self) -> int:
        """`nobs` less `npar`, as lme4's ``df.residual``. Without random terms only the coefficients count."""
        return self._fit.residual_degrees

    @property
    def ngroups(self) -> dict[str, int]:
        """The number of levels of each grouping factor."""
        return {term.group: len(term.levels) for term in self._fit.group_terms}

    @property
    def theta(self) -> Array:
        """lme4's ``theta``: the lower triangle of each term's relative Cholesky factor, by columns.

        A structured term gives its relative standard deviations, and then its correlation.
        """
        return self._fit.theta

    @property
    def convergence(self) -> Convergence:
        """The record of the optimisation, with its certificate."""
        return self._fit.estimate.convergence

    @property
    def converged(self) -> bool:
        """Whether the estimate is certified as a local optimum."""
        return self.convergence.converged

    @property
    def is_singular(self) -> bool:
        """Whether some random term's covariance has less than full rank, or another parameter is at its limit."""
        return self._fit.is_singular
