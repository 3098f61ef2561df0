"""Priors on a random term's covariance Σ, as plain data. Each is a `Density` of one form:

−2 log p(Σ) = constant + weight · logdet Σ + tr(matrix · Σ^power)
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option, did_you_mean

Matrix = float | tuple[tuple[float, ...], ...]


class Density(NamedTuple):
    constant: float
    weight: float
    matrix: Array
    power: float


@dataclass(frozen=True)
class Prior(ABC):
    """The base class of the priors on a random term's covariance."""

    @abstractmethod
    def _density(self, order: int) -> Density:
        """For a term with so many columns. Raises OptionError if the prior does not suit it."""

    def _number(self, name: str, least: float, strict: bool = True) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and math.isfinite(value) and float(value) >= least) or (
            strict and value == least
        ):
            bound = f"above {least:g}" if strict else f"of at least {least:g}"
            raise OptionError(f"{type(self).__name__}'s {name} must be a finite number {bound}, not {value!r}.")
        object.__setattr__(self, name, float(value))

    def _flag(self, name: str) -> None:
        check_option(name, getattr(self, name), (True, False))


@dataclass(frozen=True)
class Wishart(Prior):
    """A Wishart prior. The default is that of Chung and others (2015) and of blme, and what ``prior="wishart"`` means.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. For a term with q columns, `df` must be at least q + 1, and a value above q + 1 rules
        out a singular estimate. The default is q + 2.5.
    scale : float or matrix, optional
        The scale matrix, which must be positive definite. A number stands for that multiple of the identity. By default
        the scale is infinite: the prior is then improper, and does not depend on the units of the predictors.
    common_scale : bool
        True puts the prior on the covariance divided by σ², and False on the covariance itself.

    Examples
    --------
    >>> Wishart(df=5, scale=[[4, 0], [0, 1]])
    Wishart(df=5.0, scale=((4.0, 0.0), (0.0, 1.0)), common_scale=True)
    """

    df: float | None = None
    scale: Matrix | None = None
    common_scale: bool = True

    def __post_init__(self) -> None:
        if self.df is not None:
            self._number("df", 2, strict=False)
        infinite = self.scale is None or (isinstance(self.scale, float) and self.scale == math.inf)
        object.__setattr__(self, "scale", None if infinite else _definite(self.scale))
        self._flag("common_scale")

    def _density(self, order: int) -> Density:
        df = order + 2.5 if self.df is None else self.df
        if df < order + 1:
            raise OptionError(f"with df below {order + 1} its density is infinite at every singular matrix.")
        if self.scale is None:
            return Density(0.0, order + 1 - df, np.zeros((order, order)), 1.0)
        scale = _of_order(self.scale, order)
        constant = _wishart_constant(df, order) + df * np.linalg.slogdet(scale)[1]
        return Density(constant, order + 1 - df, np.asarray(np.linalg.inv(scale), float), 1.0)


@dataclass(frozen=True)
class InverseWishart(Prior):
    """An inverse Wishart prior, whose mode is ``scale / (df + q + 1)`` for a term with q columns.

    Parameters
    ----------
    df : float
        The degrees of freedom, which must be above q − 1.
    scale : float or matrix
        The scale matrix, which must be positive definite. A number stands for that multiple of the identity.
    common_scale : bool
        True puts the prior on the covariance divided by σ², and False on the covariance itself.
    """

    df: float
    scale: Matrix
    common_scale: bool = True

    def __post_init__(self) -> None:
        self._number("df", 0)
        object.__setattr__(self, "scale", _definite(self.scale))
        self._flag("common_scale")

    def _density(self, order: int) -> Density:
        if self.df <= order - 1:
            raise OptionError(f"df must be above {order - 1}.")
        scale = _of_order(self.scale, order)
        constant = _wishart_constant(self.df, order) - self.df * np.linalg.slogdet(scale)[1]
        return Density(constant, self.df + order + 1, scale, -1.0)


@dataclass(frozen=True)
class Gamma(Prior):
    """A gamma prior, for a term with one column. The default equals `Wishart`'s.

    Parameters
    ----------
    shape : float
        The shape, which must be above 1. Chung and others (2013) recommend 2.
    rate : float
        The rate. With a rate of 0 the prior is improper.
    common_scale : bool
        True puts the prior on the ratio of the term's standard deviation (or variance) to the residual's. False puts
        the prior on the term's standard deviation (or variance) itself.
    posterior_scale : {"sd", "var"}
        Whether the standard deviation or the variance has the gamma distribution.
    """

    shape: float = 2.5
    rate: float = 0.0
    common_scale: bool = True
    posterior_scale: str = "sd"

    def __post_init__(self) -> None:
        self._number("shape", 1)
        self._number("rate", 0, strict=False)
        self._flag("common_scale")
        check_option("posterior_scale", self.posterior_scale, _POWERS)

    def _density(self, order: int) -> Density:
        return _gamma_density(order, self.shape, self.rate, 1 - self.shape, _POWERS[self.posterior_scale])


@dataclass(frozen=True)
class InverseGamma(Prior):
    """An inverse gamma prior, for a term with one column.

    Parameters
    ----------
    shape, scale : float
        The distribution's shape and scale, which must both be positive.
    common_scale : bool
        True puts the prior on the ratio of the term's standard deviation (or variance) to the residual's. False puts
        the prior on the term's standard deviation (or variance) itself.
    posterior_scale : {"var", "sd"}
        Whether the variance or the standard deviation has the inverse gamma distribution.
    """

    shape: float
    scale: float
    common_scale: bool = True
    posterior_scale: str = "var"

    def __post_init__(self) -> None:
        self._number("shape", 0)
        self._number("scale", 0)
        self._flag("common_scale")
        check_option("posterior_scale", self.posterior_scale, _POWERS)

    def _density(self, order: int) -> Density:
        return _gamma_density(order, self.shape, self.scale, 1 + self.shape, -_POWERS[self.posterior_scale])


_POWERS = {"sd": 0.5, "var": 1.0}
_KINDS: dict[str, type[Prior]] = {kind.__name__: kind for kind in (Wishart, InverseWishart, Gamma, InverseGamma)}


def _gamma_density(order: int, shape: float, rate: float, exponent: float, power: float) -> Density:
    if order != 1:
        raise OptionError("it is for terms with one column. Use a Wishart prior, or a dict of priors by term.")
    constant = 2 * (math.lgamma(shape) - shape * math.log(rate)) if rate else 0.0
    return Density(constant, 2 * abs(power) * exponent, np.array([[2 * rate]]), power)


def _wishart_constant(df: float, order: int) -> float:
    gammas = sum(math.lgamma((df - i) / 2) for i in range(order))
    return df * order * math.log(2) + order * (order - 1) / 2 * math.log(math.pi) + 2 * gammas


def _definite(scale: Any) -> Matrix:
    try:
        matrix = np.array(scale, dtype=float)
        square = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
        if square.ndim == 2 and np.isfinite(np.linalg.cholesky(square)).all() and np.allclose(square, square.T, atol=0):
            return float(matrix) if matrix.ndim == 0 else tuple(map(tuple, matrix.tolist()))
    except (TypeError, ValueError):
        pass
    raise OptionError(f"scale must be a positive number or a symmetric, positive definite matrix, not {scale!r}.")


def _of_order(scale: Matrix, order: int) -> Array:
    matrix = scale * np.eye(order) if isinstance(scale, float) else np.array(scale)
    if len(matrix) != order:
        raise OptionError(f"its scale has {len(matrix)} rows, for {order} columns. Give a dict of priors by term.")
    return matrix


def checked_prior(prior: Any) -> Prior | dict[str, Prior] | None:
    """What `Options` keeps of the argument ``prior``. It also reads what `plain_prior` wrote."""
    if prior is None:
        return None
    if isinstance(prior, Mapping) and all(isinstance(name, str) for name in prior):
        return {name: _single(value) for name, value in prior.items() if value is not None} or None
    return _single(prior)


def _single(prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str) and prior == "wishart":
        return Wishart()
    match prior:
        case [str(kind), dict(parameters)] if (
            kind in _KINDS and parameters.keys() <= _KINDS[kind].__annotations__.keys()
        ):
            return _KINDS[kind](**parameters)
    raise OptionError(
        f"prior must be 'wishart', an object like rmixed.priors.Wishart(df=4), or a dict of those by random term, "
        f"not {prior!r}.{did_you_mean(prior, ['wishart'])}"
    )


def plain_prior(prior: Prior | dict[str, Prior] | None) -> Any:
    """A checked prior in JSON's types."""
    if isinstance(prior, dict):
        return {name: plain_prior(value) for name, value in prior.items()}
    return None if prior is None else [type(prior).__name__, asdict(prior)]


def describe_prior(prior: Prior | dict[str, Prior]) -> str:
    if isinstance(prior, dict):
        return "; ".join(f"{name} ~ {describe_prior(value)}" for name, value in prior.items())
    return "Wishart(df=q + 2.5, scale=inf)" if prior == Wishart() else repr(prior)
