"""Fit a nonlinear mixed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rmixed.formula import as_table
from rmixed.formula.language.curve import three_parts
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.nonlinear.design import nonlinear_design
from rmixed.mixed.nonlinear.fit import fit_nonlinear
from rmixed.mixed.nonlinear.options import NonlinearOptions
from rmixed.mixed.nonlinear.pooled import read_start
from rmixed.model import MixedModel


def nlmer(
    formula: str,
    data: Any,
    *,
    start: Any = None,
    fixed: str | Sequence[str] | None = None,
    error: str = "constant",
    dispersion: str | None = None,
    nAGQ: int = 1,
    weights: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | str | None = None,
    related: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    prior: Any = None,
    optimizer: str = "ntr",
    metric: str = "bures",
    solver: str = "auto",
    control: Control | None = None,
    verbose: bool = False,
) -> MixedModel:
    """Fit a nonlinear mixed model by maximum likelihood, as lme4's ``nlmer`` does.

    Parameters
    ----------
    formula : str
        ``response ~ curve ~ random terms``. The curve is any arithmetic in columns and parameters, or one of
        ``SSlogis``, ``SSfpl``, ``SSasymp``, ``SSasympOff``, ``SSasympOrig``, ``SSgompertz``, ``SSweibull``,
        ``SSmicmen``, ``SSbiexp`` and ``SSfol``, with R's arguments. A random term names the parameters that vary, as in
        ``(Asym + xmid | tree)``, and ``Asym:x`` in it is a random slope. A third part of ``1`` means no random term.
        For values below a limit of detection, write the response as ``Surv(value, detected, type = "left")``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed.
    start : dict, optional
        A rough value for each parameter. R's self-starting curves need none. A key may also name a coefficient, as
        `fixef` does, so the coefficients of another fit will do.
    fixed : str or list of str, optional
        The predictors of some parameters, as in nlme: ``["Asym ~ type * treatment", "xmid + scal ~ type"]``.
    error : {"constant", "proportional", "combined", "power"}
        Where the mean is m, the variance is σ², (σm)², σ² + (bm)² or σ²|m|^2δ. `family_parameters` has b as
        "proportional", and δ as "power".
    dispersion : str, optional
        A formula such as ``"~ assay"`` for the logarithm of σ², without random terms.
    nAGQ : int
        1 is the Laplace approximation, with each row's expected curvature. More nodes give adaptive Gauss-Hermite
        quadrature, for the effects of one grouping factor. 0 is quicker and less exact, as in `glmer`.
    weights : str or array, optional
        A weight divides its row's variance. Rows of weight zero are left out.
    functions : dict, optional
        Functions that the formula may call. One that takes parameters gets arrays that carry their derivatives, so it
        must be written with arithmetic and NumPy's functions.
    subset, na_action, contrasts, related
        As for `lmer`. The contrasts of a factor hold in every parameter.
    prior, optimizer, metric, solver, control, verbose
        As for `lmer`.

    Returns
    -------
    MixedModel

    Raises
    ------
    DataError
        If the curve is not finite at the start, or the data cannot separate some parameters.

    Examples
    --------
    >>> theoph = rmixed.datasets.load("Theoph")
    >>> drug = rmixed.nlmer("conc ~ SSfol(Dose, Time, lKe, lKa, lCl) ~ (lKa + lCl || Subject)", theoph)
    >>> drug.fixef().round(2).to_dict()
    {'lKe': -2.47, 'lKa': 0.48, 'lCl': -3.23}
    """
    options = NonlinearOptions(
        error=error,
        nAGQ=nAGQ,
        prior=prior,
        optimizer=optimizer,
        metric=metric,
        solver=solver,
        control=FitOptions.control if control is None else control,
        verbose=verbose,
    )
    three_parts(formula)  # before the data, in case the two were swapped
    values = read_start(start.fixef() if isinstance(start, MixedModel) else start)
    design = nonlinear_design(
        formula,
        as_table(data),
        fixed,
        values,
        dispersion=dispersion,
        weights=weights,
        subset=subset,
        na_action=na_action,
        contrasts=contrasts,
        related=related,
        functions=functions,
    )
    fit = fit_nonlinear(design, options, values)
    announce(fit)
    return MixedModel(fit)
