"""Count how often lmer_mixture's default search reaches the best of 200 starts, for docs/benchmarks/reliability.md.

The counts are seeded, and do not depend on the machine. A full run takes about two minutes on one core.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

DESIGNS, STARTS, SAME, SEED = 100, 200, 0.01, 2033
# What both searches charge an optimum at which a class's own covariance is singular.
MARGIN = 6.0
KINDS = {
    "Shared covariance": {},
    "Covariance by class": {"covariance": "by_class"},
    "A predictor of membership": {"membership": "~ risk"},
    "No random term": {"subject": "id"},
}


def design(rng: np.random.Generator) -> tuple[pd.DataFrame, int]:
    """Classes whose intercepts and slopes lie about two standard deviations apart. One visit in ten is missed."""
    subjects, classes, visits = int(rng.integers(60, 101)), int(rng.choice([2, 3, 3])), int(rng.integers(4, 7))
    risk, spread = rng.normal(size=subjects), np.array([rng.uniform(0.7, 1.5), rng.uniform(0.2, 0.4)])
    odds = np.log(rng.dirichlet([6] * classes)) + np.outer(risk, rng.normal(0, 0.5, classes))
    own = (odds + rng.gumbel(size=odds.shape)).argmax(1)
    lines = spread * (rng.normal(0, 1.2, (classes, 2))[own] + rng.normal(size=(subjects, 2)))
    who, time = np.repeat(np.arange(subjects), visits), np.tile(np.arange(float(visits)), subjects)
    y = lines[who, 0] + lines[who, 1] * time + rng.normal(size=len(who))
    return pd.DataFrame({"y": y, "time": time, "id": who, "risk": risk[who]})[rng.random(len(y)) > 0.1], classes


def gap(options: dict[str, Any], rng: np.random.Generator) -> float:
    """The default's criterion less that of the many starts, which have another seed."""
    data, classes = design(rng)
    formula = "y ~ time" if "subject" in options else "y ~ time + (time | id)"
    fits = [
        rmixed.lmer_mixture(formula, data, classes, **options, **own) for own in ({}, {"starts": STARTS, "seed": 1})
    ]
    default, many = (fit.criterion + MARGIN * (fit.is_singular and "covariance" in options) for fit in fits)
    return default - many


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    count, rows = 1 if options.quick else DESIGNS // len(KINDS), []
    for place, (name, arguments) in enumerate(KINDS.items()):
        gaps = np.array([gap(arguments, np.random.default_rng([SEED, place, seed])) for seed in range(count)])
        counts = count, (gaps < SAME).sum(), (gaps < -SAME).sum()
        print(row := [name, *map(str, counts), f"{max(gaps.max(), 0):.2f}"], flush=True)
        rows.append(row)
    table = harness.table(["Model", "Designs", "Default as good", "Default better", "Largest shortfall"], rows)
    results.save("classes", {"starts": table.strip().splitlines()}, options.quick)
    results.fill("docs/benchmarks/reliability.md", {"classes": table}, options.quick)


if __name__ == "__main__":
    main()
