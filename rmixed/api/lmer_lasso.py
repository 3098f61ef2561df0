"""Choose the fixed effects of a linear mixed model by the lasso."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, FormulaError, OptionError, warn
from rmixed.formula import build_design
from rmixed.mixed.core.chosen_terms import chosen_columns
from rmixed.mixed.lasso.path import fit_path
from rmixed.mixed.lasso.record import LassoFit, LassoOptions
from rmixed.model.lasso import LassoPath
from rmixed.model.standalone import refuse_arguments


def lmer_lasso(
    formula: str,
    data: Any,
    *,
    unpenalised: str | None = None,
    l1_ratio: float = 1.0,
    penalties: int | Sequence[float] = 50,
    smallest: float | None = None,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    **others: Any,
) -> LassoPath:
    """Fit a linear mixed model with a lasso or elastic-net penalty on its fixed effects, for a path of penalties.

    At a penalty t, the coefficients minimise rᵀH⁻¹r/2n + t‖β‖₁ on standardised columns, where r is the residual of the
    fixed part and σ²H the covariance of the response. The variances maximise the likelihood of r. A term with several
    columns, such as a factor, enters whole. There may be more columns than rows.

    Parameters
    ----------
    formula : str
        As in `lmer`. A dot stands for all other columns, as in ``"y ~ . - id + (1 | id)"``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns.
    unpenalised : str, optional
        The fixed terms that are always in the model, such as ``"~ time + arm"``. The intercept always is.
    l1_ratio : float
        1 is the lasso. Below 1, the penalty is t·l1_ratio·‖β‖₁ + t(1 − l1_ratio)‖β‖²/2, as in scikit-learn.
    penalties : int or list of float
        The number of penalties, which fall geometrically from the least that keeps every term out; or the penalties.
    smallest : float, optional
        The last penalty as a share of the first. The default is 0.001, or 0.01 if the columns could fit every row.
    weights, offset, subset, na_action, contrasts, functions
        As in `lmer`.
    **others
        Any other argument of `lmer` is refused by name.

    Returns
    -------
    LassoPath

    Examples
    --------
    >>> sleepstudy = rmixed.datasets.load("sleepstudy").assign(noise=np.random.default_rng(0).normal(size=180))
    >>> path = rmixed.lmer_lasso("Reaction ~ Days + noise + (1 | Subject)", sleepstudy)
    >>> path.best("BIC").formula
    'Reaction ~ Days + (1 | Subject)'
    """
    refuse_arguments("lmer_lasso", others, signature(lmer_lasso).parameters)
    options, grid = LassoOptions(l1_ratio=l1_ratio), _checked(penalties)
    if smallest is not None and not (isinstance(grid, int) and isinstance(smallest, Real) and 0 < smallest < 1):
        raise OptionError(f"smallest must be between 0 and 1, with a count as penalties=, not {smallest!r}.")
    described = {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    design = build_design(formula, data, contrasts=contrasts, functions=functions, **described)
    schema = design.schema
    for term, columns in zip(schema.terms, design.rows.random, strict=True):
        if term.population or columns.relation is not None:
            raise FormulaError(f"lmer_lasso takes no smooth or field, such as {term.text}. For a curve, use ns().")
    intercept = [0] if schema.fixed_names[:1] == ("(Intercept)",) else []
    options = replace(
        options, unpenalised=tuple(sorted({*intercept, *chosen_columns(schema, "unpenalised", unpenalised)}))
    )
    path = fit_path(design, options, grid, smallest)
    if failed := int((~path.converged).sum()):
        warn(f"The fit has not converged at {failed} of the penalties. See table().", ConvergenceWarning)
    return LassoPath(LassoFit(design, options, path))


def _checked(penalties: Any) -> Array | int:
    if isinstance(penalties, Integral) and not isinstance(penalties, bool) and int(penalties) > 0:
        return int(penalties)
    values = np.asarray(penalties)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "iuf"
        or not ((values > 0) & (values < np.inf)).all()
    ):
        raise OptionError(f"penalties must be a count, or a list of positive numbers, not {penalties!r}.")
    return np.unique(values.astype(float))[::-1].copy()
