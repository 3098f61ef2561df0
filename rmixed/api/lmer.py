"""Fit a linear mixed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rmixed.errors import OptionError
from rmixed.formula import build_design
from rmixed.formula.variables.table import is_partitioned
from rmixed.mixed.core.fit import announce
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.linear.fit import fit_linear
from rmixed.model import MixedModel
from rmixed.model.arguments import either_reml, start_factors


def lmer(
    formula: str,
    data: Any,
    *,
    REML: bool = True,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    random_contrasts: Mapping[str, Any] | str | None = None,
    related: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    dispersion: str | None = None,
    residual: str | None = None,
    sigma: float | None = None,
    prior: Any = None,
    start: Any = None,
    optimizer: str = "ntr",
    metric: str = "bures",
    solver: str = "auto",
    control: Control | None = None,
    verbose: bool = False,
    reml: bool | None = None,
    family: None = None,
) -> MixedModel:
    """Fit a linear mixed model, as lme4's ``lmer`` does.

    Parameters
    ----------
    formula : str
        In the language of R and lme4, such as ``"y ~ x + (1 + x | g1) + (1 | g2)"``.
    data : table
        A pandas, Polars or Arrow table, a dict of columns, or a Dask DataFrame. It is never changed.
    REML : bool
        Optimise the REML criterion, or else the likelihood.
    weights : str or array, optional
        A row's residual variance is σ² over its weight. Rows of weight zero are left out.
    offset : str or array, optional
        Added to the linear predictor, with any ``offset()`` in the formula.
    subset : str or array, optional
        The rows to use: truth values, or an R condition such as ``"Days > 1"``.
    na_action : {"omit", "exclude", "fail"}
        Leave out the rows with a missing value in a column that the model uses, or refuse them. "exclude" leaves them
        out too, and gives them a gap in every result by row, such as the residuals.
    contrasts : dict, optional
        By factor: "treatment", "sum", "helmert", "poly", or a matrix of levels by columns.
    random_contrasts : dict, optional
        The same for the factors that have random slopes, which ``contrasts`` leaves alone.
    related : dict, optional
        By grouping factor, how its levels are related: a `Pedigree`, a `Precision`, or a relationship matrix as a
        DataFrame that is labelled by level. Levels without rows get predictions too.
    functions : dict, optional
        Further functions for the formula to call, by name.
    dispersion : str, optional
        A formula for the logarithm of the residual variance, such as ``"~ group"``.
    residual : str, optional
        Residuals that are correlated within subjects, such as ``"us(visit | subject)"`` or ``"ar1(week | subject)"``.
        The formula then needs no random term. `mmrm` lists the structures.
    sigma : float, optional
        A known residual standard deviation, which is then not estimated. With ``sigma=1`` and the reciprocals of known
        sampling variances as ``weights``, the model is a multilevel meta-analysis.
    prior : "wishart" or prior object, optional
        Penalise the covariances, which keeps them from being singular.
    start : fitted model or array, optional
        A model with the same random terms, or lme4's ``theta``, which may hold zeros.
    optimizer : {"ntr", "cg", "lbfgs"}
        Riemannian Newton trust region, conjugate gradients, or L-BFGS.
    metric : {"bures", "affine"}
        The geometry of the covariances. In the affine-invariant one, singular optima are infinitely far away.
    solver : {"auto", "exact", "dense", "cholmod", "superlu", "iterative"}
        How the equations of the random effects are solved. "auto" takes the fastest exact way, as "exact" does, unless
        crossed factors would make that take over ten seconds or so. It then takes "iterative", whose fit is approximate
        and states its error. The other three name the library that factors the matrix.
    control : Control, optional
    verbose : bool
        Print each iteration.
    reml : bool, optional
        Another spelling of ``REML``.
    family : None
        A model with a family is fitted by `glmer`.

    Returns
    -------
    MixedModel

    Warns
    -----
    SingularFitWarning, ConvergenceWarning, RankDeficiencyWarning, DataWarning

    Examples
    --------
    >>> sleepstudy = rmixed.datasets.load("sleepstudy")
    >>> fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", sleepstudy)
    >>> round(fit.criterion, 2), round(fit.sigma, 2)
    (1743.63, 25.59)
    """
    if family is not None:
        raise OptionError(
            "lmer fits a normal response, and takes no family. Leave family= out, or call "
            f"glmer(formula, data, family={family!r})."
        )
    options = FitOptions(
        reml=either_reml(REML, reml),
        prior=prior,
        optimizer=optimizer,
        metric=metric,
        solver=solver,
        control=FitOptions.control if control is None else control,
        verbose=verbose,
        sigma=sigma,
    )
    described = {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    described |= {"contrasts": contrasts, "functions": functions, "dispersion": dispersion}
    described |= {"random_contrasts": random_contrasts, "related": related}
    described["observation_effects"] = sigma is not None
    described |= {"residual": residual, "require_random": residual is None}
    if is_partitioned(data):
        return _from_partitions(formula, data, described, options, start)
    design = build_design(formula, data, **described)
    fit = fit_linear(design, options, start_factors(design.schema, start))
    announce(fit)
    return MixedModel(fit)


def _from_partitions(formula: str, data: Any, described: dict[str, Any], options: FitOptions, start: Any) -> MixedModel:
    from rmixed.mixed.linear.partitioned import fit_partitions, learn_partitions
    from rmixed.model.partitioned import PartitionedModel

    design, partitions = learn_partitions(formula, data, **described)
    fit = fit_partitions(design, partitions, options, start_factors(design.schema, start))
    announce(fit)
    return PartitionedModel(fit)
