"""Times each of glmer's families against glmmTMB or clmm, for docs/benchmarks/glmer.md.

Name some models to measure only those. The page keeps the earlier results of the others.
"""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import rmixed
from benchmarks import harness, results
from benchmarks.glmer import ONE_THREAD, Result, seconds_cell

ROWS, SUBJECTS, ITEMS = 10_000, 200, 50
RIGHT = "x + kind + (1 | subject) + (1 | item)"
# The CPU seconds after which a peer is stopped.
LIMIT = 60


class Model(NamedTuple):
    left: str
    family: str
    link: str
    zero_inflation: str | None = None
    dispersion: str | None = None

    @property
    def peer(self) -> str:
        return {"cumulative": "clmm", "inverse_gaussian": "lme4"}.get(self.family, "glmmTMB")


MODELS = {
    "cumulative": Model("rating", "cumulative", "logit"),
    "cumulative-probit": Model("rating", "cumulative", "probit"),
    "beta": Model("cover", "beta", "logit"),
    "beta-binomial": Model("cbind(hits, trials - hits)", "beta_binomial", "logit"),
    "nbinom1": Model("spread", "nbinom1", "log"),
    "tweedie": Model("mass", "tweedie", "log"),
    "truncated-poisson": Model("positive", "truncated_poisson", "log"),
    "truncated-negative-binomial": Model("clumps", "truncated_negative_binomial", "log"),
    "inverse-gaussian": Model("wait", "inverse_gaussian", "log"),
    "gaussian-log": Model("level", "gaussian", "log"),
    "zero-inflated-poisson": Model("count", "poisson", "log", "~ kind"),
    "zero-inflated-negative-binomial": Model("sparse", "negative_binomial", "log", "~ kind"),
    "hurdle": Model("count", "truncated_poisson", "log", "~ kind"),
    "gamma-dispersion": Model("time", "gamma", "log", None, "~ kind"),
}


def survey(rows: int, seed: int = 0) -> pd.DataFrame:
    """A response for each family, from one linear predictor with two crossed factors."""
    rng = np.random.default_rng(seed)
    subject, item, kind = (rng.integers(count, size=rows) for count in (SUBJECTS, ITEMS, 3))
    x, trials, kept = rng.normal(size=rows), rng.integers(5, 20, rows), rng.random(rows) > 0.15 + 0.1 * kind
    eta = 0.4 * x + 0.2 * kind + rng.normal(0, 0.6, SUBJECTS)[subject] + rng.normal(0, 0.4, ITEMS)[item]
    mean, chance, shape = np.exp(1 + eta), expit(eta), 2.0 * (1 + kind)

    def positive(draw: Any) -> np.ndarray:
        values = draw()
        while not values.all():
            values = np.where(values > 0, values, draw())
        return values

    def clumped() -> np.ndarray:
        return rng.negative_binomial(2, 2 / (2 + mean))

    labels = {"subject": subject, "item": item, "kind": kind}
    responses = {
        "rating": 1 + np.searchsorted([-2, -0.5, 0.7, 2.2], eta + rng.logistic(size=rows)),
        "cover": rng.beta(10 * chance, 10 * (1 - chance)).clip(1e-9, 1 - 1e-9),
        "hits": rng.binomial(trials, rng.beta(6 * chance, 6 * (1 - chance))),
        "spread": rng.negative_binomial(mean / 1.5, 1 / 2.5),
        "mass": rng.gamma(rng.poisson(mean**0.5 / 0.75), 0.75 * mean**0.5),
        "positive": positive(lambda: rng.poisson(mean)),
        "clumps": positive(clumped),
        "wait": rng.wald(mean, 20),
        "level": rng.normal(np.exp(3 + eta / 2), 1),
        "count": kept * rng.poisson(mean),
        "sparse": kept * clumped(),
        "time": rng.gamma(shape, mean / shape),
    }
    names = {name: np.char.add(name[0], codes.astype(str)) for name, codes in labels.items()}
    return pd.DataFrame({**names, "x": x, "trials": trials, **responses})


def measure_ours(path: str, name: str, repeats: int) -> dict[str, object]:
    frame, (left, family, link, zeros, dispersion) = pd.read_csv(path), MODELS[name]
    options = {"link": link, "zero_inflation": zeros, "dispersion": dispersion}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        timings = [
            harness.best_time(lambda: rmixed.glmer(f"{left} ~ {RIGHT}", frame, family, **options), repeats=1)
            for _ in range(repeats)
        ]
    fit, seconds = timings[-1].value, min(timing.cpu_seconds for timing in timings)
    return {"seconds": seconds, "criterion": fit.criterion, "warned": bool(caught), "rows": fit.nobs}


def measure(path: Path, name: str, quick: bool) -> list[Result]:
    left, family, link, zeros, dispersion = MODELS[name]
    theirs = path, f"{left} ~ {RIGHT}", family, link, zeros or "~ 0", dispersion or "~ 1", LIMIT
    outcomes = [
        harness.run_python(measure_ours, path, name, 2 if quick else 3, time_limit=LIMIT, env=ONE_THREAD),
        harness.run_r(Path(__file__).with_suffix(".R"), *theirs, time_limit=3 * LIMIT, env=ONE_THREAD),
    ]
    return [Result(**each.value) if each.ok else Result(failure=each.message or each.status) for each in outcomes]


def row(name: str, ours: Result, theirs: Result) -> list[str]:
    ratio = theirs.seconds / ours.seconds if ours.seconds and theirs.seconds else None
    gap = None if ours.criterion is None or theirs.criterion is None else theirs.criterion - ours.criterion
    gap = None if MODELS[name].peer == "lme4" else gap
    times = seconds_cell(ours), seconds_cell(theirs), "at least " * theirs.stopped + harness.number(ratio, 2)
    return [name, MODELS[name].peer, *times, "–" if gap is None else f"{round(gap, 5) + 0:+.5f}"]


def table(measured: dict[str, list[dict[str, Any]]]) -> str:
    header = ["Model", "Peer", "rmixed, s", "Peer, s", "Peer / rmixed", "Peer's −2 log-likelihood less rmixed's"]
    rows = [row(name, *(Result(**each) for each in measured[name])) for name in MODELS if name in measured]
    return harness.table(header, rows, "llrrrr")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("models", nargs="*", help=", ".join(MODELS))
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - set(MODELS):
        parser.error(f"unknown models: {', '.join(sorted(unknown))}")
    quick, found = arguments.quick, {}
    with tempfile.TemporaryDirectory() as folder:
        survey(600 if quick else ROWS).to_csv(path := Path(folder) / "survey.csv", index=False)
        for name in arguments.models or (["beta"] if quick else MODELS):
            found[name] = list(map(asdict, measure(path, name, quick)))
            print(name, *found[name], flush=True)
    measured = results.save("families", found, quick, r_packages=["glmmTMB", "ordinal", "lme4"])
    results.fill("docs/benchmarks/glmer.md", {"families": table(measured)}, quick)


if __name__ == "__main__":
    main()
