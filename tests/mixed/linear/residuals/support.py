"""A simulated trial, and the dense formulas of a model with correlated residuals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

R = json.loads((Path(__file__).parents[3] / "references" / "repeated.json").read_text())
WHOLE = pd.DataFrame(R["data"])
TRIAL = WHOLE.dropna()
MEAN = "y ~ x + arm * visit"


def dense_residual(fit, data, time):
    """R between the rows, from the public table by visit or time."""
    tables = fit.residual_covariance(at=np.unique(data[time]))
    tables = tables if isinstance(tables, dict) else dict.fromkeys(data["arm"], tables)
    matrix = sum(
        table.loc[data[time], data[time]].to_numpy() * np.outer(data["arm"] == arm, data["arm"] == arm)
        for arm, table in tables.items()
    )
    return matrix * np.equal.outer(data["id"].to_numpy(), data["id"].to_numpy())


def dense_effects(fit):
    """Z and G."""
    blocks = [np.kron(np.eye(fit.ngroups[name.split(".")[0]]), block) for name, block in fit.varcorr().items()]
    g = np.zeros((sum(map(len, blocks)),) * 2)
    for block, end in zip(blocks, np.cumsum([len(block) for block in blocks]), strict=True):
        g[end - len(block) : end, end - len(block) : end] = block
    return fit.model_matrix("random").toarray(), g


def dense_criterion(v, x, y, reml):
    information = x.T @ np.linalg.solve(v, x)
    r = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
    restriction = reml * (np.linalg.slogdet(information)[1] - x.shape[1] * np.log(2 * np.pi))
    return np.linalg.slogdet(2 * np.pi * v)[1] + r @ np.linalg.solve(v, r) + restriction
