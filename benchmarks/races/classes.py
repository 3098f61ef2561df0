"""A mixture of mixed models beside one start of flexmix, and a lasso path beside scikit-learn's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race


def paths(scale: float, seed: int = 0) -> pd.DataFrame:
    """Three overlapping classes of trajectory."""
    rng, subjects = np.random.default_rng(seed), int(1000 * scale)
    who, time = np.repeat(np.arange(subjects), 6), np.tile(np.arange(6.0), subjects)
    lines = np.array([[10, 0.1], [12, -0.9], [8, 1.0]])[rng.choice(3, subjects, p=[0.5, 0.3, 0.2])]
    lines = (lines + rng.normal(size=(subjects, 2)) * [1.3, 0.3])[who]
    return pd.DataFrame({"y": lines[:, 0] + lines[:, 1] * time + rng.normal(size=len(who)), "time": time, "id": who})


def candidates(scale: float, seed: int = 0) -> pd.DataFrame:
    """Ten rows a subject, and standard normal predictors of which twenty matter."""
    rng, subjects = np.random.default_rng(seed), int(500 * scale)
    x, who = rng.normal(size=(10 * subjects, 4 * subjects)), np.repeat(np.arange(subjects), 10)
    y = x[:, :20] @ rng.normal(0, 0.5, 20) + rng.normal(size=subjects)[who] + rng.normal(size=len(who))
    return pd.DataFrame(x).add_prefix("x").assign(y=y - y.mean(), id=who)


def plain_path(data: pd.DataFrame) -> Any:
    from sklearn.linear_model import lasso_path

    x, y = data.iloc[:, :-2].to_numpy(), data["y"].to_numpy()
    return lasso_path(x, y, alphas=np.abs(y @ x).max() / len(y) * np.geomspace(1, 1e-3, 50))


RACES = {
    "paths": Race(
        "Three classes of trajectory, 1,000 subjects; all starts beside one",
        paths,
        lambda data: rmixed.lmer_mixture("y ~ time + (time | id)", data, 3, covariance="by_class", seed=0),
        "flexmix",
        "flexmix(y ~ time | id, d, k = 3, model = FLXMRlmm(random = ~ time))",
        grows=True,
    ),
    "lasso": Race(
        "A lasso path of 50 penalties, 5,000 rows by 2,000 predictors; the peer has no random term",
        candidates,
        lambda data: rmixed.lmer_lasso("y ~ . - id + (1 | id)", data),
        "scikit-learn",
        plain_path,
    ),
}
