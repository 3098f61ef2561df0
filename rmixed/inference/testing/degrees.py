"""The choice of a method for standard errors and degrees of freedom."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.inference.smooths import with_smooths
from rmixed.inference.testing.between_within import between_within
from rmixed.inference.testing.groupings import Clustered, groupings_of
from rmixed.inference.testing.knapp_hartung import knapp_hartung
from rmixed.inference.testing.reference import KenwardRoger, Reference, Satterthwaite
from rmixed.inference.testing.sandwich import POWERS, sandwich
from rmixed.mixed.core.fit import Fit

_BY_CLUSTER = (*POWERS, "between-within")
METHODS = ("satterthwaite", "kenward-roger", "asymptotic", *_BY_CLUSTER, "knapp-hartung")


def method_of(fit: Fit, ddf: str | None = None) -> str:
    """One of `METHODS`. None is the model's default, and capitals are allowed, as lmerTest has them."""
    if ddf is None:
        return "satterthwaite" if fit.gaussian is not None else "asymptotic"
    method = ddf.lower().replace("_", "-") if isinstance(ddf, str) else ddf
    check_option("ddf", method, METHODS)
    if isinstance(ddf, Clustered) and method not in _BY_CLUSTER:
        raise OptionError(f"ddf={ddf!r} takes no cluster=. That is for ddf='cr2', 'cr0', 'cr3' and 'between-within'.")
    if method != "asymptotic" and fit.schema.categories:
        raise OptionError(
            f"ddf={ddf!r} is not for categories, which have only ddf='asymptotic'. For likelihood-ratio tests, "
            "use drop1() or rmixed.anova()."
        )
    if method not in ("asymptotic", *_BY_CLUSTER) and fit.gaussian is None:
        raise OptionError(
            f"ddf={ddf!r} is for linear mixed models. A {fit.family_name} model has ddf='asymptotic', and for few "
            "clusters 'cr2' and 'between-within'. For likelihood-ratio tests, use drop1() or rmixed.anova()."
        )
    return method


def reference_of(fit: Fit, ddf: str | None = None) -> Reference:
    """What a method needs is computed once for each fit."""
    method, column = method_of(fit, ddf), ddf.column if isinstance(ddf, Clustered) else None
    if method in _BY_CLUSTER and len(fit.estimate.beta):
        found = fit.cached(f"{method} by {column!r}", lambda: _by_cluster(fit, method, column))
        return replace(found, root=found.root[: len(fit.main.kept)]) if fit.smooth_terms() else found
    if (gaussian := fit.gaussian) is None or method == "asymptotic" or not len(fit.estimate.beta):
        return Reference(fit.estimate.beta_root, None)
    if method == "kenward-roger":
        return fit.cached("kenward_roger", lambda: KenwardRoger(*gaussian.kenward_roger()))
    if method == "knapp-hartung":
        return knapp_hartung(fit)
    uncertainty = gaussian.uncertainty()
    return Satterthwaite(uncertainty.root, None, uncertainty.slopes)


def reference_with_smooths(fit: Fit, ddf: str | None) -> Reference:
    """For the mean's coefficients and then the effects of its smooths, by any method but the asymptotic one."""
    method, column = method_of(fit, ddf), ddf.column if isinstance(ddf, Clustered) else None
    if method in POWERS:
        return fit.cached(f"{method} by {column!r}", lambda: _by_cluster(fit, method, column))
    if method != "satterthwaite":
        raise OptionError(f"ddf={ddf!r} does not cover the curves of smooths. Leave ddf= out, or use ddf='cr2'.")
    return fit.cached("satterthwaite with smooths", lambda: _satterthwaite_with_smooths(fit))


def _satterthwaite_with_smooths(fit: Fit) -> Satterthwaite:
    assert fit.gaussian is not None
    root = with_smooths(fit, fit.schema.main).beta_root
    changes = fit.gaussian.changes(lambda at: with_smooths(at, fit.schema.main).vcov)
    lengths = np.where(root.any(axis=1), np.linalg.norm(root, axis=1), 1.0)
    inverse = np.linalg.pinv(root / lengths[:, None], 1e-7) / lengths
    return Satterthwaite(root, None, inverse @ np.reshape(changes, (-1, len(root), len(root))) @ inverse.T)


def _by_cluster(fit: Fit, method: str, column: str | None) -> Reference:
    groupings = groupings_of(fit, method, column)
    if method not in POWERS:
        return between_within(fit, groupings)
    if not groupings:
        raise OptionError(
            f"ddf={method!r} takes its clusters from the random terms, and this model has none. Name a column with "
            "cluster=. If the rows are independent, name one that numbers them."
        )
    which = "" if column is None else f", from {groupings[0].max() + 1:,} levels of {column}"
    return sandwich(fit, method, groupings[0], which)


def contrast_degrees(fit: Fit, contrasts: Array, ddf: str | None = None) -> Array:
    """The degrees of freedom of each row of a matrix over the kept coefficients; infinite where asymptotic."""
    return reference_of(fit, ddf).degrees(np.atleast_2d(contrasts))
