"""The coverage of the bands of smooths, and the false-positive rate of their test, in seeded simulations."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

SUBJECTS, VISITS, STUDIES = 30, 8, 300
GRID = pd.DataFrame({"x": np.linspace(0.02, 0.98, 25), "noise": 0.5, "trait": 0.5})
FORMULA = "y ~ s(x) + s(noise) + s(trait, k = 5) + (1 | id)"
COLUMNS = ["Band covers", "Rejects within subjects", "Rejects between subjects"]


def curve(x: pd.Series) -> pd.Series:
    return 1 + 0.8 * np.sin(2 * np.pi * x) * x


def study(family: str, rng: np.random.Generator) -> list[float]:
    """The share of the grid that the 95% band covers, and whether each of two idle smooths is significant at 5%."""
    who = np.repeat(np.arange(SUBJECTS), VISITS)
    data = pd.DataFrame(rng.random((len(who), 2)), columns=["x", "noise"]).assign(
        id=who, trait=rng.random(SUBJECTS)[who]
    )
    predictor = curve(data["x"]) + rng.normal(0, 0.5, SUBJECTS)[who]
    once = rmixed.Control(starts=1)
    if family == "gaussian":
        fit = rmixed.lmer(FORMULA, data.assign(y=rng.normal(predictor, 0.5)), control=once)
    else:
        fit = rmixed.glmer(FORMULA, data.assign(y=rng.poisson(np.exp(predictor))), family, control=once)
    band, truth = fit.emmeans("x", at={name: GRID[name].unique() for name in GRID}), curve(GRID["x"]).to_numpy()
    return [((band["lower"] < truth) & (truth < band["upper"])).mean(), *(fit.smooths()["p_value"].iloc[1:] < 0.05)]


def main() -> None:
    options, rows = harness.parser(__doc__).parse_args(), []
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    for family in ("gaussian", "poisson"):
        found = [study(family, np.random.default_rng(seed)) for seed in range(2 if options.quick else STUDIES)]
        rows.append([family, len(found), *(f"{share:.1%}" for share in np.mean(found, axis=0))])
        print(rows[-1], flush=True)
    results.save("smooths", {"rates": rows}, options.quick)
    table = harness.table(["Family", "Studies", *COLUMNS], rows)
    results.fill("docs/benchmarks/reliability.md", {"smooths": table}, options.quick)


if __name__ == "__main__":
    main()
