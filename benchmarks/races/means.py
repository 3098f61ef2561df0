"""Tests through the marginal means of large fixed parts, each beside `anova` on the same fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race


def fitted(factors: int, levels: int, rows: int, seed: int = 0) -> rmixed.MixedModel:
    """Main effects of some factors, in groups of about 50 rows."""
    rng = np.random.default_rng(seed)
    labels, group = [f"level {j}" for j in range(levels)], rng.integers(rows // 50, size=rows)
    columns = {f"f{j}": rng.choice(labels, rows) for j in range(factors)}
    y = rng.normal(size=rows // 50)[group] + rng.normal(size=rows)
    return rmixed.lmer(f"y ~ {' + '.join(columns)} + (1 | group)", pd.DataFrame(columns).assign(y=y, group=group))


RACES = {
    "joint-tests": Race(
        "`joint_tests` with 24 factors",
        lambda scale: fitted(24, 3, max(int(2000 * scale), 500)),
        lambda fit: fit.joint_tests(),
        "`anova`",
        lambda fit: fit.anova(),
    ),
    "robust-pairs": Race(
        "All pairs of 100 levels with `cr2`",
        lambda scale: fitted(1, max(int(100 * scale), 5), max(int(10_000 * scale), 1000)),
        lambda fit: fit.emmeans("f0", ddf="cr2").pairs(),
        "`anova`",
        lambda fit: fit.anova(ddf="cr2"),
    ),
}
