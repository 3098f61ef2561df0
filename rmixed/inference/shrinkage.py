"""How much less the predicted effects and the residuals vary than the model says that the true ones do."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def shrinkage_table(fit: Fit) -> pd.DataFrame:
    """As `MixedModel.shrinkage`."""
    fit.require_terms("Shrinkage")
    rows: dict[tuple[str, str], np.ndarray] = {}
    for term, found, covariance in zip(fit.shown_terms, fit.estimate.terms, fit.covariances, strict=True):
        if not term.population and term.group not in fit.schema.relations:
            spreads = np.sqrt([covariance.diagonal(), (found.modes**2).mean(axis=0)]).T
            rows |= {(term.group, column): own for column, own in zip(term.columns, spreads, strict=True)}
    if fit.has_scale and fit.has_rows and not fit.schema.is_censored:
        rows["Residual", ""] = np.array([fit.estimate.sigma, np.sqrt(np.mean(fit.residuals("pearson") ** 2))])
    index = pd.MultiIndex.from_tuples(list(rows), names=["group", "effect"])
    table = pd.DataFrame(list(rows.values()), index, ["std_dev", "predicted_std_dev"], float)
    table["shrinkage"] = 1 - table["predicted_std_dev"] / table["std_dev"].where(table["std_dev"] > 0)
    return noted(table, ["Where shrinkage is above about 0.3, plots of the predicted effects can mislead."])
