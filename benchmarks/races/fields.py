"""A spatial field with noise: exact, and by Vecchia's approximation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race

_WAVES = 2000


def field(places: int, seed: int = 0) -> pd.DataFrame:
    """One row a place on the unit square. Random waves approximate an exponential field of range 0.1."""
    rng = np.random.default_rng(seed)
    at, x = rng.random((places, 2)), rng.normal(size=places)
    frequencies = rng.normal(size=(_WAVES, 2)) / (0.1 * abs(rng.normal(size=(_WAVES, 1))))
    surface = sum(np.cos(at @ own + rng.uniform(0, 2 * np.pi)) for own in frequencies) / (_WAVES / 2) ** 0.5
    y = 1 + 0.5 * x + surface + rng.normal(0, 0.5, places)
    return pd.DataFrame({"y": y, "x": x, "east": at[:, 0], "north": at[:, 1]})


def ours(data: pd.DataFrame) -> Any:
    return rmixed.lmer("y ~ x + sp_exp(east, north)", data, REML=False)


def with_gpboost(data: pd.DataFrame) -> Any:
    import gpboost

    model = gpboost.GPModel(gp_coords=data[["east", "north"]], cov_function="exponential", gp_approx="vecchia")
    return model.fit(y=data["y"], X=np.column_stack([np.ones(len(data)), data["x"]]))


RACES = {
    "field": Race(
        "An exact field, 600 places",
        lambda scale: field(max(int(600 * scale), 100)),
        ours,
        "nlme",
        "gls(y ~ x, d, corExp(form = ~ east + north, nugget = TRUE), method = 'ML')",
    ),
    "large_field": Race(
        "A field by Vecchia's approximation, 50,000 places",
        lambda scale: field(max(int(50_000 * scale), 4000)),
        ours,
        "GPBoost",
        with_gpboost,
    ),
}
