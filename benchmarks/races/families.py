"""Families whose density is costly."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import rmixed
from benchmarks.races import Race

LITTERS = "y ~ x + kind + (1 | mother)"


def litters(scale: float, seed: int = 0) -> pd.DataFrame:
    """Counts that vary less than Poisson's."""
    rng, rows = np.random.default_rng(seed), max(int(400 * scale), 50)
    mother, kind, x = rng.integers(rows // 10, size=rows), rng.integers(2, size=rows), rng.normal(size=rows)
    y = rng.binomial(12, expit(0.3 * x + 0.4 * kind - 0.5 + rng.normal(0, 0.5, rows // 10)[mother]))
    return pd.DataFrame({"y": y, "x": x, "kind": np.array(list("ab"))[kind], "mother": mother})


RACES = {
    "litters": Race(
        "Conway-Maxwell-Poisson counts, 400 rows",
        litters,
        lambda data: rmixed.glmer(LITTERS, data, "compois"),
        "glmmTMB",
        f"glmmTMB({LITTERS}, d, compois)",
        grows=True,
    ),
}
