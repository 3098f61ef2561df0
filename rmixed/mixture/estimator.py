"""The scikit-learn estimator."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError, check_count
from rmixed.mixture import attributes, structured
from rmixed.mixture.attributes import column_names
from rmixed.mixture.covariance.degeneracy import (
    Flags,
    collapsed_components,
    narrow_components,
    report_degeneracy,
    report_empty,
    report_narrow,
)
from rmixed.mixture.covariance.forms import Form
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample, prepare
from rmixed.mixture.inputs import check_options, check_points, check_weights, generator, given_parameters
from rmixed.mixture.plot import plot_components
from rmixed.mixture.prior import FLAT, Prior
from rmixed.mixture.search.fitting import best_solution, report_convergence
from rmixed.mixture.search.solvers import Solution
from rmixed.mixture.uncertainty import StandardErrors, standard_errors


class GaussianMixture(DensityMixin, BaseEstimator):
    """A mixture of Gaussians, fitted by Riemannian optimisation or EM.

    Parameters
    ----------
    n_components : int
    solver : {"ntr", "lbfgs", "cg", "sgd", "em"}
        Newton trust region, L-BFGS, conjugate gradients, mini-batch stochastic gradients, or EM.
    prior : Prior, optional
        A penalty that keeps components from collapsing. Without one, the fit is by maximum likelihood.
    covariance_type : {"full", "tied", "diag", "spherical", "factor", "ppca", "block"}
        A covariance matrix for each component, one matrix for all, a variance for each component and column, or one
        variance for each component. "factor" is LLᵀ plus a variance for each column, where L has ``n_factors``
        columns, and "ppca" is LLᵀ plus one variance. "block" has correlations only within ``blocks``.
    n_factors : int, optional
        The number of factors of each component, for "factor" and "ppca".
    blocks : list of lists, optional
        For "block": the names or positions of the columns in each block. Each column is in exactly one.
    tol : float
        Stop when an iteration gains less than this in log-likelihood per point; "ntr" stops when the predicted gain is
        that small.
    reg_covar : "auto" or float
        Added to the diagonal of each covariance. "auto" is at most a millionth of each column's variance, so that
        the fit does not depend on units. For "factor" and "ppca" it is the least variance of the noise.
    max_iter : int
        The most iterations from each start, warm-up included. An iteration of "sgd" is a pass over the data.
    n_init : int
        The number of starts. The best fit is kept; a fit without a collapsed component ranks above any fit that has
        one.
    init_params : {"auto", "kmeans", "k-means++", "random_from_data"}
        "kmeans" runs k-means from k-means++ seeds. "auto" takes the likeliest of many such runs after some steps of
        EM, and tries others if that one ends in a collapse. "k-means++" and "random_from_data" give each point to the
        nearest seed or random point.
    weights_init : array-like of shape (n_components,), optional
    means_init : array-like of shape (n_components, n_features), optional
    precisions_init : array-like of the shape of ``covariances_``, optional
        Starting values; a precision is an inverse covariance.
    warmup : bool
        Whether "ntr", "lbfgs" and "cg" begin with steps of EM, for as long as those steps raise the likelihood quickly.
    batch_size : int
        The number of distinct points in a step of "sgd".
    random_state : int, RandomState or Generator, optional
    warm_start : bool
        Whether ``fit`` continues from the last fit.
    verbose : bool, optional
        Whether to show progress. By default a long fit does, on a terminal or in a notebook.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
    means_ : ndarray of shape (n_components, n_features)
    covariances_, precisions_, precisions_cholesky_ : ndarray
        With K components and d columns, of shape (K, d, d) if "full", (d, d) if "tied", (K, d) if "diag" and (K,) if
        "spherical". Predictions, densities and draws follow any of these parameters that is set by hand.
        For "factor", "ppca" and "block" they have the shape (K, d, d), are computed on request, and cannot be set.
    loadings_ : ndarray of shape (K, d, n_factors)
        For "factor" and "ppca". Each component's factors are orthogonal, and the strongest comes first.
    noise_variances_ : ndarray of shape (K, d) if "factor", and (K,) if "ppca"
    block_covariances_ : list of ndarray
        For "block": an array of shape (K, b, b) for each block of b columns.
    converged_ : bool
    collapsed_ : ndarray of bool, of shape (n_components,)
        Whether a component sits on so few or such tied points that only ``reg_covar`` keeps its variance from zero.
    n_iter_ : int
    lower_bound_ : float
        What was maximised: the log-likelihood per point, less the penalties of ``prior`` and ``reg_covar``.
    lower_bounds_ : list of float
        The value of ``lower_bound_`` after each iteration.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        The names of the columns of X. The attribute exists only if the columns had names.

    Examples
    --------
    >>> X = np.array([[0.0], [1.0], [2.0], [10.0], [11.0], [12.0]])
    >>> model = GaussianMixture(2, random_state=0).fit(X)
    >>> np.sort(model.means_.ravel()).round(3)
    array([ 1., 11.])
    """

    def __init__(
        self,
        n_components: int = 1,
        solver: str = "ntr",
        *,
        prior: Prior | None = None,
        covariance_type: str = "full",
        n_factors: int | None = None,
        blocks: Any = None,
        tol: float = 1e-10,
        reg_covar: float | str = "auto",
        max_iter: int = 3000,
        n_init: int = 1,
        init_params: str = "auto",
        weights_init: Any = None,
        means_init: Any = None,
        precisions_init: Any = None,
        warmup: bool = True,
        batch_size: int = 512,
        random_state: Any = None,
        warm_start: bool = False,
        verbose: bool | None = None,
    ) -> None:
        self.n_components, self.solver, self.prior, self.covariance_type = n_components, solver, prior, covariance_type
        self.n_factors, self.blocks = n_factors, blocks
        self.tol, self.reg_covar, self.max_iter = tol, reg_covar, max_iter
        self.n_init, self.init_params = n_init, init_params
        self.weights_init, self.means_init, self.precisions_init = weights_init, means_init, precisions_init
        self.warmup, self.batch_size = warmup, batch_size
        self.random_state, self.warm_start, self.verbose = random_state, warm_start, verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: a weight of 3 is the same as three copies of the row.
        """
        check_options(self)
        resumed = self.warm_start and self.__sklearn_is_fitted__()
        if not resumed:
            self._forget()
        points = check_points(self, X, reset=not resumed)
        sample = prepare(
            points, check_weights(sample_weight, X, len(points)), self.reg_covar, attributes.chosen_form(self)
        )
        solution = best_solution(
            self, sample, self._last_parameters(sample.form) if resumed else given_parameters(self)
        )
        collapsed = collapsed_components(sample, solution.mixture)
        report_degeneracy(sample, collapsed, column_names(self))
        self._keep(sample, solution, collapsed)
        if self.reg_covar == "auto":
            report_narrow(narrow_components(sample, solution.mixture) & ~collapsed)
        report_empty(sample, solution.mixture)
        report_convergence(solution, self.max_iter)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """Fit, and return each row's likeliest component."""
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: Any) -> Indices:
        """Each row's likeliest component."""
        return self._log_joint(X).argmax(axis=1)

    def predict_proba(self, X: Any) -> Array:
        """Each component's probability for each row, of shape (n_samples, n_components)."""
        return softmax(self._log_joint(X), axis=1)

    def score_samples(self, X: Any) -> Array:
        """The log-density at each row."""
        return logsumexp(self._log_joint(X), axis=1)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The log-likelihood per point."""
        log_likelihood, size = self._totals(X, sample_weight)
        return log_likelihood / size

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """The Bayesian information criterion; lower is better. The sample size is the sum of the weights."""
        log_likelihood, size = self._totals(X, sample_weight)
        return -2 * log_likelihood + self._n_parameters() * math.log(size)

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Akaike's information criterion; lower is better."""
        return -2 * self._totals(X, sample_weight)[0] + 2 * self._n_parameters()

    def sample(self, n_samples: int = 1) -> tuple[Array, Indices]:
        """Independent draws, of shape (n_samples, n_features), and their components, seeded by ``random_state``."""
        mixture = self._mixture()
        check_count("n_samples", n_samples)
        return mixture.draw(n_samples, generator(self.random_state))

    def standard_errors(self, X: Any, sample_weight: Any = None) -> StandardErrors:
        """Large-sample standard errors of the weights and means, from the Hessian of what was maximised.

        Parameters
        ----------
        X, sample_weight
            Those that were fitted; the estimator does not keep them.

        Examples
        --------
        >>> X = np.array([[0.0], [1.0], [2.0], [10.0], [11.0], [12.0]])
        >>> GaussianMixture(2, random_state=0).fit(X).standard_errors(X).weights.round(3)
        array([0.204, 0.204])
        """
        (mixture, form), points = self._parameters(), check_points(self, X)
        if np.any(getattr(self, "collapsed_", False)):
            raise DataError("a collapsed component has no standard errors. Use prior=Prior() or fewer components.")
        sample = prepare(points, check_weights(sample_weight, X, len(points)), self.reg_covar, form)
        return standard_errors(sample, mixture, self.prior or FLAT, column_names(self), self.verbose)

    def plot(self, X: Any = None, columns: Any = None, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw the components: their densities in one column, or their ellipses in two.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            Shown as a histogram, or as at most 5,000 points in the colours of their likeliest components.
        columns : name or position, or a pair of them, optional
            By default the first two.
        level : float
            The probability inside an ellipse.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        mixture = self._mixture()
        points = None if X is None else check_points(self, X)
        return plot_components(mixture, points, column_names(self), columns, level, ax)

    def __sklearn_is_fitted__(self) -> bool:
        spread = any(name in vars(self) for name in attributes.SPREADS) or attributes.is_structured(self)
        return hasattr(self, "weights_") and hasattr(self, "means_") and spread

    def __getattr__(self, name: str) -> Any:
        if name in attributes.SPREADS and attributes.is_structured(self):
            return structured.written_out(self._mixture(), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"n_factors": None, "blocks": None} | state)
        if "lower_bound_" in state and "_fitted_type" not in state:  # pickled by version 0.1
            attributes.remember(self, "full")

    def _forget(self) -> None:
        """A fit that fails must not leave the old parameters under the new columns' names."""
        for name in [
            name for name in vars(self) if name.startswith("_fitted_") or (name.endswith("_") and name[0] != "_")
        ]:
            delattr(self, name)

    def _keep(self, sample: Sample, solution: Solution, collapsed: Flags) -> None:
        attributes.write(self, sample.restore(solution.mixture), sample.form)
        bounds = [-value - sample.log_volume for value in solution.values]
        self.lower_bound_, self.lower_bounds_, self.n_iter_ = bounds[-1], bounds[1:], len(bounds) - 1
        self.converged_, self.collapsed_ = solution.reason.converged, collapsed

    def _parameters(self) -> tuple[Mixture, Form]:
        check_is_fitted(self)
        return attributes.read(self)

    def _mixture(self) -> Mixture:
        return self._parameters()[0]

    def _n_parameters(self) -> int:
        mixture, form = self._parameters()
        return form.count_parameters(*mixture.means.shape)

    def _last_parameters(self, form: Form) -> dict[str, Array]:
        last, last_form = self._parameters()
        if last_form != form:
            raise OptionError(
                "warm_start cannot change the covariance_type, n_factors or blocks. Set warm_start=False."
            )
        if last.weights.size != self.n_components:
            raise OptionError(
                f"warm_start cannot go from {last.weights.size} components to {self.n_components}. "
                "Set warm_start=False."
            )
        return last.arrays

    def _log_joint(self, X: Any) -> Array:
        logs = self._mixture().log_joint(check_points(self, X))
        if not (reached := np.isfinite(logs.max(axis=1))).all():
            raise DataError(f"row {reached.argmin()} of X is so far from every component that its density underflows.")
        return logs

    def _totals(self, X: Any, sample_weight: Any) -> tuple[float, float]:
        densities = self.score_samples(X)
        weights = check_weights(sample_weight, X, densities.size)
        return float(weights @ densities), float(weights.sum())
