"""Fit a mixed model for repeated measures."""

from __future__ import annotations

from typing import Any

from rmixed.api.lmer import lmer
from rmixed.errors import OptionError
from rmixed.formula.language.residual import split_residual
from rmixed.model import MixedModel


def mmrm(formula: str, data: Any, **options: Any) -> MixedModel:
    """Fit the mixed model for repeated measures of a clinical trial, written as in R's package mmrm.

    This is `lmer` with the formula's covariance term as ``residual=``.

    Parameters
    ----------
    formula : str
        With one covariance term, such as ``"y ~ arm * visit + us(visit | subject)"``. The structures are ``us``,
        ``cs``, ``csh``, ``ar1``, ``ar1h``, ``toep``, ``toeph``, ``ad``, ``adh``, ``arma``, ``armah``, ``sp_exp``,
        ``sp_gau``, ``sp_sph`` and ``sp_mat``. A final ``h`` gives each visit its own variance, and ``nugget = TRUE``
        adds measurement error. ``us(visit | arm / subject)`` gives each arm its own covariance.
    data : table
        One row for each visit of a subject, in any order. Visits may be missing.
    **options
        Further arguments of `lmer`, such as ``REML=False`` or ``weights=``.

    Returns
    -------
    MixedModel

    Examples
    --------
    >>> sleepstudy = rmixed.datasets.load("sleepstudy")
    >>> series = rmixed.mmrm("Reaction ~ Days + ar1(Days | Subject)", sleepstudy)
    >>> round(series.criterion, 2), series.residual_covariance().shape
    (1739.21, (10, 10))
    """
    if "residual" in options:
        raise OptionError("mmrm takes the covariance term in its formula. For residual=, call rmixed.lmer.")
    mean, residual = split_residual(formula)
    return lmer(mean, data, residual=residual, **options)
