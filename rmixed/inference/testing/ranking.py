"""Models ranked by an information criterion, with Akaike's weights (Burnham and Anderson 2002).

A model that is Δ above the best has a weight in proportion to exp(−Δ/2).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmixed.errors import OptionError, check_option
from rmixed.inference.testing.ratio import comparable_fits, refit_notes
from rmixed.mixed.core.estimate import corrected_aic, information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def ranked_table(fits: Sequence[Fit], labels: Sequence[str], criterion: str, refit: bool) -> pd.DataFrame:
    check_option("criterion", criterion, ("aicc", "aic", "bic"))
    deviances = np.array([fit.estimate.criterion for fit in comparable_fits(fits, labels, refit)])
    counts, nobs = np.array([fit.n_parameters for fit in fits]), fits[0].estimate.nobs
    found = information_criteria(deviances, counts, nobs)
    values = (found | {"aicc": np.array(list(map(corrected_aic, deviances, counts, [nobs] * len(fits))))})[criterion]
    if values.min() == math.inf:
        raise OptionError(f"every model has too many parameters for an AICc with {nobs} rows. Use criterion='aic'.")
    weights = np.exp(-(gaps := values - values.min()) / 2)
    columns = {"npar": counts, "loglik": found["loglik"], criterion: values, "delta": gaps}
    table = pd.DataFrame(columns | {"weight": weights / weights.sum()}, labels).sort_values("delta", kind="stable")
    described = dict(zip(labels, fits, strict=True))
    notes = [f"{label}: {described[label].description}; {described[label].family_name}" for label in table.index]
    notes += [
        f"{label} has not converged, so its rank may be too low."
        for label, fit in described.items()
        if not fit.estimate.convergence.converged
    ]
    return noted(table.assign(cumulative_weight=table["weight"].cumsum()), notes + refit_notes(fits, not refit))
