"""Simulate how often each test of check() rejects true and false models, and write docs/benchmarks/checks.md.

The shares are seeded, and do not depend on the machine. A full run takes about two minutes on two cores.
"""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import rmixed
from benchmarks import harness, results

TESTS = ("uniformity", "dispersion", "zeros", "outliers")
ALPHA, SIMULATIONS, TRIALS = 0.05, 199, 10
TRUE_SETS, FALSE_SETS = 400, 100


@dataclass(frozen=True)
class Study:
    """`respond` draws responses from the linear predictor. `fault` names the test that should reject, if any."""

    title: str
    family: str | None
    respond: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    groups: int = 30
    rows: int = 8
    slope: float = 0.0
    crossed: float = 0.0
    fault: str | None = None

    @property
    def formula(self) -> str:
        left = f"cbind(y, {TRIALS} - y)" if self.family == "binomial" and self.rows > 4 else "y"
        return f"{left} ~ x + ({'x' if self.slope else 1} | g){' + (1 | h)' if self.crossed else ''}"

    def data(self, rng: np.random.Generator) -> pd.DataFrame:
        g, h = np.divmod(np.arange(self.groups * self.rows), self.rows)
        x, effects = rng.normal(size=len(g)), rng.normal(size=(2, self.groups))
        predictor = 0.5 + (0.4 + self.slope * effects[1, g]) * x + 0.7 * effects[0, g]
        predictor += self.crossed * rng.normal(size=self.rows)[h]
        return pd.DataFrame({"y": self.respond(predictor, rng), "x": x, "g": g, "h": h})


def normal(eta, rng):
    return eta + rng.normal(size=len(eta))


def poisson(eta, rng):
    return rng.poisson(np.exp(eta))


def negative_binomial(eta, rng):
    return rng.poisson(rng.gamma(2, np.exp(eta) / 2))


def binomial(eta, rng):
    return rng.binomial(TRIALS, expit(eta))


def inflated(respond):
    return lambda eta, rng: respond(eta + 1, rng) * (rng.random(len(eta)) > 0.15)


STUDIES = (
    Study("Normal, with random slopes", None, normal, slope=0.5),
    Study("Normal, with crossed factors", None, normal, crossed=0.7),
    Study("Normal, in pairs", None, normal, groups=120, rows=2),
    Study("Poisson", "poisson", poisson),
    Study("Poisson, small", "poisson", poisson, groups=20, rows=5),
    Study("Poisson, an effect for each row", "poisson", poisson, groups=240, rows=1),
    Study("Negative binomial", "negative_binomial", negative_binomial),
    Study("Binomial of 10 trials", "binomial", binomial),
    Study("Binary, in small groups", "binomial", lambda eta, rng: rng.binomial(1, expit(eta)), groups=60, rows=4),
    Study(
        "Normal model; exponential errors",
        None,
        lambda eta, rng: eta + rng.exponential(size=len(eta)),
        fault="uniformity",
    ),
    Study("Poisson model; negative binomial counts, θ = 2", "poisson", negative_binomial, fault="dispersion"),
    Study(
        "Poisson model; counts with half the variance",
        "poisson",
        lambda eta, rng: rng.binomial(np.rint(2 * np.exp(eta + 1)).astype(int), 0.5),
        fault="dispersion",
    ),
    Study(
        "Binomial model; noise of sd 0.7 in each row",
        "binomial",
        lambda eta, rng: binomial(eta + rng.normal(0, 0.7, len(eta)), rng),
        fault="dispersion",
    ),
    Study("Poisson model; 15% extra zeros", "poisson", inflated(poisson), fault="zeros"),
    Study(
        "Normal model; one row off by 7 sd",
        None,
        lambda eta, rng: normal(eta, rng) + 7 * (np.arange(len(eta)) == 0),
        fault="outliers",
    ),
)


def rejections(place: int, seed: int) -> list[bool]:
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    study = STUDIES[place]
    data = study.data(rng := np.random.default_rng([place, seed]))
    fit = rmixed.glmer(study.formula, data, study.family) if study.family else rmixed.lmer(study.formula, data)
    return (fit.check(n=SIMULATIONS, seed=rng)["p_value"] <= ALPHA).tolist()


def row(place: int, count: int, n_jobs: int) -> list[str]:
    study = STUDIES[place]
    shares = np.mean(Parallel(n_jobs)(delayed(rejections)(place, seed) for seed in range(count)), axis=0)
    cells = {test: f"{100 * share:.1f}" for test, share in zip(TESTS, shares, strict=True)}
    cells |= {"zeros": "–"} if study.family is None else {}
    cells |= {study.fault: f"**{cells[study.fault]}**"} if study.fault else {}
    print(line := [study.title, f"{study.groups} × {study.rows}", *cells.values()], flush=True)
    return line


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="print these studies, and write no page")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    counts, n_jobs = ((2, 2), 1) if options.quick else ((TRUE_SETS, FALSE_SETS), options.jobs)
    rows = {i: row(i, counts[bool(STUDIES[i].fault)], n_jobs) for i in options.only or range(len(STUDIES))}
    if not options.only:
        true_rows, false_rows = ([rows[i] for i in rows if bool(STUDIES[i].fault) == wrong] for wrong in (False, True))
        header = ["Groups × rows", *TESTS]
        true, false = harness.table(["Response", *header], true_rows), harness.table(["Fault", *header], false_rows)
        results.publish("checks", {"true": true, "false": false}, options.quick)


if __name__ == "__main__":
    importlib.import_module("benchmarks.checks").main()  # by its name, so that the workers can import it too
