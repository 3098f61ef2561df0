"""Penalised smooths beside a random intercept."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race

CURVES = "y ~ s(x) + s(z) + (1 | id)"


def curves(scale: float, seed: int = 0) -> pd.DataFrame:
    """Two smooth effects, with 50 rows a subject."""
    rng, subjects = np.random.default_rng(seed), int(1000 * scale)
    who = np.repeat(np.arange(subjects), 50)
    x, z = rng.uniform(0, 10, len(who)).round(2), rng.uniform(-2, 2, len(who)).round(2)
    y = np.sin(x) + 0.3 * z**2 + rng.normal(0, 0.7, subjects)[who] + rng.normal(size=len(who))
    return pd.DataFrame({"y": y, "x": x, "z": z, "id": who})


def by_mgcv_rust(data: pd.DataFrame) -> Any:
    from mgcv_rust import Gam

    model = Gam(["x", "z", "id"], "y", predictor_basis_map={"id": "re"}, method="fREML", discrete=True)
    return model.fit(data[["x", "z", "id"]].astype(float), data["y"])


RACES = {
    "curves": Race(
        "Two smooths, 1,000 subjects, 50,000 rows",
        curves,
        lambda data: rmixed.lmer(CURVES, data),
        "mgcv",
        'bam(y ~ s(x) + s(z) + s(id, bs = "re"), data = transform(d, id = factor(id)), discrete = TRUE)',
    ),
    "curves_in_python": Race(
        "Two smooths, 1,000 subjects, 50,000 rows",
        curves,
        lambda data: rmixed.lmer(CURVES, data),
        "mgcv-rust",
        by_mgcv_rust,
    ),
    "many_curves": Race(
        "Two smooths, 20,000 subjects, a million rows",
        lambda scale: curves(20 * scale),
        lambda data: rmixed.lmer(CURVES, data),
        "rmixed with straight lines",
        lambda data: rmixed.lmer("y ~ x + z + (1 | id)", data),
    ),
}
