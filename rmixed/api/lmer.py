"""Fit a linear mixed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rmixed.errors import OptionError
from rmixed.formula import build_design
from rmixed.formula.language.formula import parse_formula
from rmixed.formula.variables.table import is_partitioned
from rmixed.mixed.announcements import announce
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
    residual: Any = None,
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
        In the language of R and lme4, such as ``"y ~ x + (1 + x | g1) + (1 | g2)"``. With ``cbind(y1, y2)`` on the
        left, each random term and the residual have an unstructured covariance over the responses, which may have gaps.
    data : table
        A pandas, Polars or Arrow table, a dict of columns, or a Dask DataFrame. The table is never changed.
    REML : bool
        True fits by restricted maximum likelihood (REML), and False by maximum likelihood.
    weights : str or array, optional
        A column's name, or a number for each row. A row's residual variance is σ² divided by its weight. Rows of weight
        zero are left out.
    offset : str or array, optional
        A known amount that is added to each row's linear predictor, on top of any ``offset()`` in the formula.
    subset : str or array, optional
        The rows to use: truth values, or an R condition such as ``"Days > 1"``.
    na_action : {"omit", "exclude", "fail"}
        What to do with rows that have a missing value in a column that the model uses. "omit" leaves those rows out,
        and "fail" raises an error. "exclude" leaves the rows out of the fit, but keeps them as missing values in every
        result that has a value for each row, such as the residuals.
    contrasts : dict, optional
        How each factor is coded in the fixed effects, as in ``{"group": "sum"}``. A coding is "treatment", "sum",
        "helmert", "poly", or a matrix with a row for each level.
    random_contrasts : dict, optional
        How each factor is coded in the random slopes, written like ``contrasts``. ``contrasts`` itself does not affect
        random slopes.
    related : dict, optional
        Maps the name of a grouping factor to the relationships between its levels: a `Pedigree`, a `Precision`, or a
        relationship matrix as a DataFrame that is labelled by level. Levels without rows get predictions too.
    functions : dict, optional
        Further functions for the formula to call, by name.
    dispersion : str, optional
        A formula for the logarithm of the residual variance, such as ``"~ group"``.
    residual : str or matrix, optional
        Residuals that are correlated within subjects, such as ``"us(visit | subject)"`` or ``"ar1(week | subject)"``.
        The formula then needs no random term. `mmrm` lists the structures. A dense or sparse matrix, with a row and a
        column for each row of the data, is the residuals' covariance up to σ²: with ``sigma=1``, that of dependent
        estimates in a meta-analysis.
    sigma : float, optional
        A known residual standard deviation, which is then not estimated. With ``sigma=1`` and the reciprocals of known
        sampling variances as ``weights``, the model is a multilevel meta-analysis.
    prior : "wishart" or prior object, optional
        A prior on the covariance matrices of the random effects, which keeps their estimates from being singular. See
        `rmixed.priors`.
    start : fitted model or array, optional
        Where the search for the optimum begins: a fitted model with the same random terms, or lme4's ``theta``, which
        may hold zeros.
    optimizer : {"ntr", "cg", "lbfgs"}
        The optimiser: "ntr" is the Riemannian Newton trust-region method, "cg" is conjugate gradients, and "lbfgs" is
        L-BFGS.
    metric : {"bures", "affine"}
        How the optimiser measures distances between covariance matrices: by the Bures-Wasserstein metric or the
        affine-invariant metric. Under "affine", a singular optimum is infinitely far away.
    solver : {"auto", "exact", "dense", "cholmod", "superlu", "iterative"}
        How the equations of the random effects are solved. "auto" takes the fastest exact way, as "exact" does, unless
        crossed factors would make that take over ten seconds or so. In that case "auto" takes "iterative", whose fit is
        approximate and states its error. "dense", "cholmod" and "superlu" name the library that factors the matrix.
    control : Control, optional
        Settings of the search for the optimum, such as ``Control(starts=10)``.
    verbose : bool
        Print each iteration.
    reml : bool, optional
        Another spelling of ``REML``.
    family : None
        `lmer` takes no family. To fit a model with a family, call `glmer`.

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
    design = build_design(formula, data, **described, several_responses=True)
    fit = fit_linear(design, options, start_factors(design.schema, start))
    announce(fit)
    return MixedModel(fit)


def _from_partitions(formula: str, data: Any, described: dict[str, Any], options: FitOptions, start: Any) -> MixedModel:
    from rmixed.mixed.linear.partitioned import fit_partitions, learn_partitions
    from rmixed.mixed.shards.linear_fit import fit_linear_shards
    from rmixed.model.partitioned import PartitionedModel

    if not isinstance(described["residual"], str | None):
        raise OptionError("a matrix as residual= needs the data in memory. Call the table's compute() first.")
    if len(sides := parse_formula(formula).args) > 1 and sides[0].is_call("cbind") and len(sides[0].args) > 1:
        raise OptionError("several responses need the data in memory. Call the table's compute() first.")
    design, partitions = learn_partitions(formula, data, **described)
    fitter = fit_linear_shards if design.schema.residual or design.schema.others else fit_partitions
    fit = fitter(design, partitions, options, start_factors(design.schema, start))
    announce(fit)
    return PartitionedModel(fit)
