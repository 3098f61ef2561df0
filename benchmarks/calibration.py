"""Simulate the error rates of a genomic model's tests and of a meta-analysis's, for docs/benchmarks/related.md.

The shares are seeded, and do not depend on the machine. A full run takes about five minutes on one core.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

ALPHA, LINES, MARKERS = 0.05, 100, 1000
GENOMIC_SETS, META_SETS = 150, 2000
METHODS = ("asymptotic", "satterthwaite", "knapp-hartung")


def genomic(heritability: float, rng: np.random.Generator) -> list[bool]:
    """Ten biparental families of inbred lines with one record each, and a covariate that is pure noise."""
    parents = 2.0 * rng.binomial(1, rng.uniform(0.1, 0.9, MARKERS), (20, MARKERS))
    crosses = rng.integers(20, size=(LINES // 10, 2)).repeat(10, axis=0)
    from_first = (rng.random((LINES, MARKERS // 10)) < 0.5).repeat(10, axis=1)
    markers = np.where(from_first, parents[crosses[:, 0]], parents[crosses[:, 1]])
    kinship = rmixed.kinship(markers)
    values, axes = np.linalg.eigh(kinship)
    sd, sigma = (heritability / values.mean()) ** 0.5, (1 - heritability) ** 0.5
    merit = axes @ (sd * np.sqrt(values.clip(0)) * rng.normal(size=LINES))
    data = {"line": range(LINES), "noise": rng.normal(size=LINES), "y": merit + sigma * rng.normal(size=LINES)}
    fit = rmixed.lmer("y ~ noise + (1 | line)", data, related={"line": kinship})
    limits, truth = fit.confint(), [sd, sigma, 0.0, 0.0]
    rejects = rmixed.anova(fit.update(". ~ . - noise"), fit)["p_value"].iloc[1] < ALPHA
    return [rejects, *((limits["lower"] <= truth) & (limits["upper"] >= truth))[:3], limits.isna().any(axis=None)]


def meta(studies: int, rng: np.random.Generator) -> list[bool]:
    """True effects around zero with τ = 0.3, which makes I² about a half."""
    variances, effects = rng.uniform(0.02, 0.2, studies), rng.normal(0, 0.3, studies + 1)
    data = pd.DataFrame({"study": range(studies), "vi": variances, "yi": rng.normal(effects[1:], variances**0.5)})
    fit = rmixed.lmer("yi ~ 1 + (1 | study)", data, weights="1 / vi", sigma=1)
    *_, last = tables = [fit.true_effect(level=1 - ALPHA, ddf=ddf).iloc[0] for ddf in METHODS]
    rejections = [not own["lower"] <= 0 <= own["upper"] for own in tables]
    return [*rejections, last["prediction_lower"] <= effects[0] <= last["prediction_upper"]]


def rows(study: Callable, settings: tuple, count: int) -> list[list[str]]:
    found = []
    for place, setting in enumerate(settings):
        shares = np.mean([study(setting, np.random.default_rng([2027, place, seed])) for seed in range(count)], axis=0)
        print(line := [str(setting), *(f"{100 * share:.1f}" for share in shares)], flush=True)
        found.append(line)
    return found


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", choices=["genomic", "meta"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    tables = {}
    if options.only != "meta":
        header = ["Heritability", "anova rejects", "Genetic sd covered", "σ covered", "Mean covered", "A limit missing"]
        tables["genomic"] = harness.table(header, rows(genomic, (0.2, 0.5, 0.8), 2 if options.quick else GENOMIC_SETS))
    if options.only != "genomic":
        header = ["Studies", "z", "Satterthwaite", "Knapp-Hartung", "New effect covered"]
        tables["meta"] = harness.table(header, rows(meta, (5, 10, 30), 2 if options.quick else META_SETS))
    results.save("calibration", {name: table.strip().splitlines() for name, table in tables.items()}, options.quick)
    results.fill("docs/benchmarks/related.md", tables, options.quick)


if __name__ == "__main__":
    main()
