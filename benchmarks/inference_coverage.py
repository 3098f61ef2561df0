"""Seeded simulations of how often the intervals cover the truth, and how often the tests reject a true hypothesis."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import rmixed

# By method and then by quantity: whether it covered, or rejected. None if it gave no answer.
Events = dict[tuple[str, str], bool | None]
REFITS, NULL_REFITS = 199, 39
SLOPE_FACTOR = np.linalg.cholesky([[1.0, 0.18], [0.18, 0.36]])
TRUTH = {"sd_(Intercept)|g": 1.0, "cor_x.(Intercept)|g": 0.3, "sd_x|g": 0.6, "sigma": 1.0, "arm": 0.0, "x": 0.5}


def _draw(rng: np.random.Generator, sizes: list[int], factor: np.ndarray) -> pd.DataFrame:
    """The last group has one row, and is for prediction. The arm, a property of the group, has no effect."""
    g = np.repeat(np.arange(len(sizes) + 1), [*sizes, 1])
    x, effects = rng.normal(size=len(g)), rng.normal(size=(len(sizes) + 1, 2)) @ factor.T
    mean = 0.5 * x + effects[g, 0] + effects[g, 1] * x
    y, again = mean + rng.normal(size=(2, len(g)))
    return pd.DataFrame({"y": y, "again": again, "mean": mean, "x": x, "g": g, "arm": g % 2})


def _covers(limits: pd.Series, truth: float) -> bool | None:
    return None if limits.isna().any() else bool(limits["lower"] <= truth <= limits["upper"])


def _intervals(label: str, table: pd.DataFrame) -> Events:
    return {
        (label, f"`{name}`"): _covers(table.loc[name], truth) for name, truth in TRUTH.items() if name in table.index
    }


def _analysis(data: pd.DataFrame, term: str) -> Events:
    old, new = data.iloc[:-1], data.iloc[[0, -1]]
    fit = rmixed.lmer(f"y ~ arm + x + {term}", old)
    wald = fit.confint(method="wald").drop("(Intercept)")
    events = _intervals("Profile", fit.confint(wald.index)) | _intervals("Wald", wald)
    for kind, target, what in (("confidence", "mean", "mean"), ("prediction", "again", "observation")):
        bands = fit.predict(new, allow_new_levels=True, interval=kind)
        for row, group in enumerate(("known", "new")):
            events["predict", f"{what}, {group} group"] = _covers(bands.iloc[row], new[target].iloc[row])
    for name, ddf in (("Satterthwaite t", None), ("Kenward-Roger t", "kenward-roger"), ("Wald z", "asymptotic")):
        events["test", f"`arm`: {name}"] = bool(fit.tidy(ddf=ddf).loc["arm", "p_value"] <= 0.05)
    ratio = rmixed.anova(fit.update(". ~ . - arm"), fit)["p_value"].iloc[-1]
    return events | {("test", "`arm`: likelihood ratio, χ²"): bool(ratio <= 0.05)}


def intercepts(rng: np.random.Generator) -> Events:
    return _analysis(_draw(rng, [3, 5, 8, 12] * 3, np.diag([1.0, 0.0])), "(1 | g)")


def slopes(rng: np.random.Generator) -> Events:
    return _analysis(_draw(rng, [6, 8, 10, 12, 14] * 4, SLOPE_FACTOR), "(x | g)")


def resampled(rng: np.random.Generator) -> Events:
    fit = rmixed.lmer("y ~ arm + (1 | g)", _without_x(_draw(rng, [6] * 12, np.diag([1.0, 0.0]))))
    events = _intervals("Bootstrap, percentile", fit.confint(method="bootstrap", n=REFITS, seed=rng))
    fit = rmixed.lmer("y ~ arm + (1 | g)", _without_x(_draw(rng, [6] * 12, np.zeros((2, 2)))))
    test = fit.bootstrap_test("y ~ arm", NULL_REFITS, rng)
    events["test", "no group variance: bootstrap likelihood ratio"] = test.p_value <= 0.05
    return events | {("test", "no group variance: likelihood ratio, χ²"): test.asymptotic_p_value <= 0.05}


def _without_x(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(y=data["y"] - 0.5 * data["x"]).iloc[:-1]


@dataclass(frozen=True)
class Study:
    title: str
    replicate: Callable[[np.random.Generator], Events]
    count: int


STUDIES = (
    Study("`y ~ arm + x + (1 | g)`, 12 groups of 3 to 12 rows", intercepts, 500),
    Study("`y ~ arm + x + (x | g)`, 20 groups of 6 to 14 rows", slopes, 300),
    Study("`y ~ arm + (1 | g)`, 12 groups of 6 rows", resampled, 300),
)


def _replicate(study: int, index: int) -> Events | str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        try:
            return STUDIES[study].replicate(np.random.default_rng([study, index]))
        except rmixed.RmixedError as error:
            return str(error)


def run(study: int, count: int, n_jobs: int) -> dict[str, object]:
    """For each method and quantity, the counts of events and of answers; and the errors of lost replicates."""
    outcomes = Parallel(n_jobs)(delayed(_replicate)(study, index) for index in range(count))
    events = pd.DataFrame([outcome for outcome in outcomes if isinstance(outcome, dict)], dtype=float)
    rates = [[*key, int(column.sum()), int(column.count())] for key, column in events.items()]
    return {"count": count, "rates": rates, "errors": [outcome for outcome in outcomes if isinstance(outcome, str)]}
