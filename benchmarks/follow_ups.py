"""Simulate how often the further tests of check() reject true and false models, for docs/benchmarks/reliability.md.

The shares are seeded, and do not depend on the machine. A full run takes about two minutes.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import rmixed
from benchmarks import harness, results

SITES, DAYS, ALPHA, SIMULATIONS = 30, 8, 0.05, 199
TRUE_SETS, INFLATED_SETS, FALSE_SETS = 400, 200, 50
TESTS = {
    "Trend in x": "trend: x",
    "Spread by x": "spread: x",
    "Trend by a factor": "trend: kind",
    "Spread by a factor": "spread: kind",
    "Time": "time: day",
    "Space": "space: east, north",
}


def drift(data, rng):
    lags = np.abs(np.subtract.outer(np.arange(DAYS), np.arange(DAYS)))
    return 0.6 * rng.multivariate_normal(np.zeros(DAYS), 0.7**lags, SITES, method="cholesky").ravel()


def field(data, rng):
    places = data[["east", "north"]][::DAYS]
    near = np.exp(-cdist(places, places) / 0.5)
    return 1.5 * rng.multivariate_normal(np.zeros(SITES), near, method="cholesky").repeat(DAYS)


# The family, the share of extra zeros, and what the true predictor has that the model lacks.
STUDIES = {
    "True: normal": (None, 0.0, None),
    "True: Poisson": ("poisson", 0.0, None),
    "True: Poisson with extra zeros": ("poisson", 0.25, None),
    "Poisson; a curve in x": ("poisson", 0.0, lambda data, rng: -0.2 * data.x**2),
    "Poisson; more noise in one level": ("poisson", 0.0, lambda d, rng: rng.normal(0, 0.7, len(d)) * (d.kind == "a")),
    "Poisson; AR(1) within sites": ("poisson", 0.0, drift),
    "Poisson; sites in a spatial field": ("poisson", 0.0, field),
}


def rejections(place: int, seed: int) -> pd.Series:
    (family, zeros, fault), rng = list(STUDIES.values())[place], np.random.default_rng([place, seed])
    site, day = np.divmod(np.arange(count := SITES * DAYS), DAYS)
    (east, north), x, kind = rng.random((2, SITES))[:, site], rng.normal(size=count), rng.choice(list("abc"), count)
    data = pd.DataFrame({"site": site, "day": day, "east": east, "north": north, "x": x, "kind": kind})
    eta = 1 + 0.4 * x + rng.normal(0, 0.5, SITES)[site] + (fault(data, rng) if fault else 0.0)
    data["y"] = rng.poisson(np.exp(eta)) * (rng.random(count) >= zeros) if family else rng.normal(eta)
    options = {"family": family, "zero_inflation": "~ 1" if zeros else None} if family else {}
    fit = (rmixed.glmer if family else rmixed.lmer)("y ~ x + (1 | site)", data, **options)
    asked = {"against": ["x", "kind"], "time": "day", "within": "site", "places": ["east", "north"]}
    return fit.check(n=SIMULATIONS, seed=rng, **asked).loc[list(TESTS.values()), "p_value"] <= ALPHA


def main() -> None:
    options, rows = harness.parser(__doc__).parse_args(), []
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    for place, (title, (_, zeros, fault)) in enumerate(STUDIES.items()):
        count = 2 if options.quick else FALSE_SETS if fault else INFLATED_SETS if zeros else TRUE_SETS
        shares = np.mean([rejections(place, seed) for seed in range(count)], axis=0)
        rows.append([title, *(f"{100 * share:.1f}" for share in shares)])
        print(rows[-1], flush=True)
    results.save("follow_ups", {"rejections": rows}, options.quick)
    table = harness.table(["Data", *TESTS], rows)
    results.fill("docs/benchmarks/reliability.md", {"follow_ups": table}, options.quick)


if __name__ == "__main__":
    main()
