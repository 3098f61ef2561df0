"""The numbers that describe a whole model."""

from __future__ import annotations

import math

import pandas as pd

from rmixed.errors import OptionError
from rmixed.inference.explained import icc, r2
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame


def explained(fit: Fit) -> dict[str, float]:
    """R² and the adjusted ICC, which are missing without the rows, and for a family that has no latent variance."""
    try:
        shares = r2(fit) if fit.has_rows else None
    except OptionError:
        shares = None
    if shares is None:
        return dict.fromkeys(("r2_marginal", "r2_conditional", "icc"), math.nan)
    within = math.nan if fit.residual_model else icc(fit)["adjusted"]
    return {"r2_marginal": shares["marginal"], "r2_conditional": shares["conditional"], "icc": within}


def glance(fit: Fit) -> pd.DataFrame:
    estimate = fit.estimate
    row = {
        "nobs": estimate.nobs,
        "npar": fit.n_parameters,
        "df_resid": fit.residual_degrees,
        "sigma": estimate.sigma,
        "criterion": estimate.criterion,
        **fit.information,
        **explained(fit),
        "reml": bool(fit.options.reml),
        "converged": estimate.convergence.converged,
        "is_singular": fit.is_singular,
    }
    return ResultFrame([row])
