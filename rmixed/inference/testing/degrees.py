"""The choice of a method for standard errors and degrees of freedom."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.inference.testing.knapp_hartung import knapp_hartung
from rmixed.inference.testing.reference import KenwardRoger, Reference, Satterthwaite
from rmixed.inference.testing.sandwich import sandwich
from rmixed.mixed.core.fit import Fit

METHODS = ("satterthwaite", "kenward-roger", "asymptotic", "cr2", "knapp-hartung")


def method_of(fit: Fit, ddf: str | None = None) -> str:
    """One of `METHODS`. None is the model's default, and capitals are allowed, as lmerTest has them."""
    if ddf is None:
        return "satterthwaite" if fit.gaussian is not None else "asymptotic"
    method = ddf.lower().replace("_", "-") if isinstance(ddf, str) else ddf
    check_option("ddf", method, METHODS)
    if method != "asymptotic" and fit.gaussian is None:
        raise OptionError(
            f"ddf={ddf!r} is for linear mixed models. A {fit.family_name} model has only ddf='asymptotic': "
            "Wald z and chi-square tests. For likelihood-ratio tests, use drop1() or rmixed.anova()."
        )
    return method


def reference_of(fit: Fit, ddf: str | None = None) -> Reference:
    """What a method needs is computed once for each fit."""
    method = method_of(fit, ddf)
    if (gaussian := fit.gaussian) is None or method == "asymptotic" or not len(fit.estimate.beta):
        return Reference(fit.estimate.beta_root, None)
    if method == "kenward-roger":
        return fit.cached("kenward_roger", lambda: KenwardRoger(*gaussian.kenward_roger()))
    if method == "knapp-hartung":
        return knapp_hartung(fit)
    if method == "cr2":
        return fit.cached("sandwich", lambda: sandwich(fit))
    uncertainty = gaussian.uncertainty()
    return Satterthwaite(uncertainty.root, None, uncertainty.slopes)


def contrast_degrees(fit: Fit, contrasts: Array, ddf: str | None = None) -> Array:
    """The degrees of freedom of each row of a matrix over the kept coefficients; infinite where asymptotic."""
    return reference_of(fit, ddf).degrees(np.atleast_2d(contrasts))
