"""Generalised models with many coefficients, or with random terms in several predictors."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race

WIDE = f"y ~ {' + '.join(f'x{i}' for i in range(60))} + (1 | area)"
CATCHES = "y ~ x + kind + (1 | site) + (1 | year)"


def catches(scale: float, seed: int = 0) -> pd.DataFrame:
    """Counts with excess zeros, whose chance differs by site."""
    rng, rows = np.random.default_rng(seed), int(20_000 * scale)
    sites = rows // 50
    site, year, kind = (rng.integers(count, size=rows) for count in (sites, 20, 4))
    x = rng.normal(size=rows)
    mean = np.exp(1.2 + 0.3 * x + 0.2 * kind + rng.normal(0, 0.5, sites)[site] + rng.normal(0, 0.3, 20)[year])
    present = -1 + 0.5 * x + rng.normal(0, 0.8, sites)[site] + rng.logistic(size=rows) < 0
    y = present * rng.negative_binomial(3, 3 / (3 + mean))
    return pd.DataFrame({"y": y, "x": x, "kind": np.array(list("abcd"))[kind], "site": site, "year": year})


def survey(scale: float, seed: int = 0) -> pd.DataFrame:
    """A binary answer with 60 predictors."""
    rng, rows = np.random.default_rng(seed), int(20_000 * scale)
    x, area = rng.normal(size=(rows, 60)).round(3), rng.integers(400, size=rows)
    y = x @ rng.normal(0, 0.15, 60) + rng.normal(0, 0.7, 400)[area] + rng.logistic(size=rows) > 0
    return pd.DataFrame(x).add_prefix("x").assign(y=y.astype(int), area=area)


RACES = {
    "survey": Race(
        "A binary answer with 60 predictors, 20,000 rows",
        survey,
        lambda data: rmixed.glmer(WIDE, data, "binomial"),
        "glmmTMB",
        f"glmmTMB({WIDE}, d, binomial)",
    ),
    "catches": Race(
        "Counts with random zero inflation, 20,000 rows",
        catches,
        lambda data: rmixed.glmer(CATCHES, data, "negative_binomial", zero_inflation="~ x + (1 | site)"),
        "glmmTMB",
        f"glmmTMB({CATCHES}, d, nbinom2, ziformula = ~ x + (1 | site))",
        grows=True,
    ),
}
