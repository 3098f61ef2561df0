"""Measure rmixed.mmrm beside R's mmrm and nlme, and write docs/benchmarks/mmrm.md.

Each part is saved when it is done: `python -m benchmarks.mmrm speed` repeats that one. All take about five minutes.
"""

from __future__ import annotations

import tempfile
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rmixed
from benchmarks import harness, results

SCRIPT = Path(__file__).with_suffix(".R")
MEAN, SMALL_MEAN, TERM = "y ~ baseline + stratum + arm * visit", "y ~ baseline + arm * visit", "us(visit | subject)"
TIMED = [(200, 4, "satterthwaite"), (1000, 10, "satterthwaite"), (400, 8, "kenward-roger"), (1000, 10, "kenward-roger")]
SAME = 1e-3


def trial(subjects: int = 1000, visits: int = 10, seed: int = 0, dropout: float = 0.04) -> pd.DataFrame:
    """Two arms, with dropout that depends on the last value, missed visits, and a covariance of no simple pattern."""
    rng, time = np.random.default_rng(seed), np.arange(visits)
    loadings, sd = rng.normal(0, 0.35, (visits, 2)), np.linspace(2, 5, visits)
    pattern = 0.3 + 0.5 * 0.7 ** np.abs(time[:, None] - time) + loadings @ loadings.T + 0.2 * np.eye(visits)
    arm, stratum, baseline = rng.integers(2, size=subjects), rng.integers(3, size=subjects), rng.normal(60, 8, subjects)
    y = rng.multivariate_normal(np.zeros(visits), pattern * np.outer(sd, sd), subjects)
    leaves = rng.random(y.shape) < dropout / (1 + np.exp(y / 4)) * 2
    seen = (np.cumsum(leaves, 1) - leaves == 0) & (rng.random(y.shape) > 0.04)
    y += (0.2 * (60 - baseline) + 0.5 * stratum)[:, None] + (0.25 + 0.2 * arm[:, None]) * time
    who, when = np.nonzero(seen)
    labels = {"arm": np.array(["placebo", "treated"])[arm[who]], "stratum": np.array(list("abc"))[stratum[who]]}
    visit = np.array([f"v{t + 1:02d}" for t in time])[when]
    return pd.DataFrame({"y": y[who, when], "baseline": baseline[who], **labels, "visit": visit, "subject": who})


def in_r(task: str, data: pd.DataFrame, *arguments: str):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "trial.csv"), index=False)
        outcome = harness.run_r(SCRIPT, task, path, *arguments)
    if not outcome.ok:
        raise SystemExit(f"R failed: {outcome.message}")
    return outcome.value


def analysis(formula: str, data: pd.DataFrame, ddf: str = "satterthwaite") -> float:
    fit = rmixed.mmrm(formula, data)
    fit.summary(ddf)
    return fit.criterion


def speed(quick: bool) -> str:
    rows = []
    for subjects, visits, ddf in TIMED[:1] if quick else TIMED:
        data = trial(subjects, visits)
        ours = harness.best_time(lambda data=data, ddf=ddf: analysis(f"{MEAN} + {TERM}", data, ddf), repeats=1000)
        peer = in_r("time", data, MEAN, ddf)
        times = map(harness.number, (ours.seconds, peer["seconds"], peer["seconds"] / ours.seconds))
        rows.append([ddf.title(), f"{subjects:,}", visits, *times, f"{ours.value - peer['criterion']:+.0e}"])
    header = ["Tests", "Subjects", "Visits", "rmixed, s", "mmrm, s", "mmrm / rmixed", "Criterion less mmrm's"]
    return harness.table(header, rows)


def growth(quick: bool) -> str:
    scale, rng, rows = 0.1 if quick else 1, np.random.default_rng(0), []
    cases = [(f"`us`, {n:,} subjects", f"{MEAN} + {TERM}", trial(round(n * scale))) for n in (1000, 10_000)]
    for n in (10_000, 100_000):
        y = lfilter([1], [1, -0.8], rng.standard_normal(round(n * scale)))
        series = pd.DataFrame({"y": y, "t": np.arange(len(y)), "unit": 1})
        cases.append(("`ar1`, one series", "y ~ t + ar1(t | unit)", series))
    for name, formula, data in cases:
        seconds = harness.best_time(lambda formula=formula, data=data: analysis(formula, data)).seconds
        tracemalloc.start()
        analysis(formula, data)
        rows.append(
            [name, f"{len(data):,}", harness.number(seconds), harness.megabytes(tracemalloc.get_traced_memory()[1])]
        )
        tracemalloc.stop()
    return harness.table(["Model", "Rows", "Seconds", "Memory, MB"], rows)


def outcome_of(data: pd.DataFrame) -> tuple[float, str]:
    """The criterion, and if there is none, what rmixed says of that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        try:
            fit = rmixed.mmrm(f"{SMALL_MEAN} + {TERM}", data)
        except rmixed.DataError:
            return np.nan, "refused the model, naming a pair of visits that no subject has"
    if fit.converged:
        return fit.criterion, ""
    singular = "the residual covariance is singular" in fit._fit.estimate.boundaries
    return np.nan, "warned that it had not converged" + ", because the covariance became singular" * singular


def optima(quick: bool, first_seed: int = 0) -> str:
    seeds = range(first_seed, first_seed + (10 if quick else 200))
    trials = [trial(30 + 5 * (seed % 3), 5, seed, dropout=0.22).assign(trial=seed) for seed in seeds]
    table = pd.DataFrame(in_r("optima", pd.concat(trials), SMALL_MEAN), dtype=float)
    table["rmixed"], reasons = zip(*map(outcome_of, trials), strict=True)
    gaps = table.sub(table.min(axis=1), axis=0)
    rows = [
        [name, (gaps[name] < SAME).sum(), (gaps[name] >= SAME).sum(), gaps[name].isna().sum()]
        for name in ("rmixed", "mmrm", "nlme")
    ]
    said = Counter(reason for reason in reasons if reason)
    explained = [f"In {count} of the trials rmixed {reason}." for reason, count in said.items()]
    answered = int(table[table["rmixed"].isna()].notna().any(axis=1).sum())
    explained += [f"A peer returned a fit for {answered} of those."] * bool(said)
    print(table[~(gaps["rmixed"] < SAME)].to_string())
    return f"{harness.table(['Program', 'Best', 'Worse', 'No fit'], rows)}\n{' '.join(explained)}"


PARTS = {"speed": speed, "growth": growth, "optima": optima}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
    options = parser.parse_args()
    for name in options.parts or PARTS:
        results.publish("mmrm", {name: PARTS[name](options.quick)}, options.quick, r_packages=["mmrm", "nlme"])


if __name__ == "__main__":
    main()
