"""The log-likelihood and the information criteria that follow from a criterion."""

from __future__ import annotations

from typing import Any

import numpy as np


def information_criteria(criterion: Any, npar: Any, nobs: Any) -> dict[str, Any]:
    """For one model or for arrays of them, be the criterion REML's or the likelihood's."""
    return {"loglik": -0.5 * criterion, "aic": criterion + 2 * npar, "bic": criterion + np.log(nobs) * npar}
