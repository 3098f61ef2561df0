"""The models and data that speed is measured on. R's data sets come from R; the rest are simulated."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks import harness


def from_r(package: str, name: str) -> pd.DataFrame:
    code = f"data({name}, package = '{package}'); write.csv({name}, row.names = FALSE)"
    outcome = harness.run_command([harness.RSCRIPT, "-e", code], time_limit=120)
    if not outcome.ok:
        raise SystemExit(f"The data set {name} needs R and its package {package}: {outcome.message}")
    return pd.read_csv(io.StringIO(outcome.value))


def singular_small(seed: int = 1) -> pd.DataFrame:
    """200 rows in 20 x 6 crossed levels, with variance only in the first factor's intercept: a singular optimum."""
    rng = np.random.default_rng(seed)
    g, h, x = rng.integers(20, size=200), rng.integers(6, size=200), rng.normal(size=200)
    return pd.DataFrame({"y": 1 + x + rng.normal(size=20)[g] + rng.normal(size=200), "x": x, "g": g, "h": h})


def crossed_small(seed: int = 0) -> pd.DataFrame:
    """Sembach's second simulation: 1000 rows, 15 x 10 crossed levels, a slope on the second."""
    rng = np.random.default_rng(seed)
    g1, g2, x = rng.integers(15, size=1000), rng.integers(10, size=1000), rng.normal(size=1000)
    b2 = rng.multivariate_normal([0, 0], [[1, 0.1], [0.1, 1]], 10)
    y = 1 + 2 * x + rng.normal(size=15)[g1] + b2[g2, 0] + b2[g2, 1] * x + rng.normal(0, 0.1**0.5, 1000)
    return pd.DataFrame({"y": y, "x": x, "g1": g1, "g2": g2})


def maximal(seed: int = 0) -> pd.DataFrame:
    """A 2x2x2 reading experiment, 56 subjects x 32 items: 72 covariance parameters, singular optimum."""
    rng = np.random.default_rng(seed)
    subj, item = np.divmod(np.arange(56 * 32), 32)
    cell = (subj + item) % 8
    a, b, c = ((cell >> k & 1) * 2.0 - 1 for k in range(3))
    z = np.column_stack([np.ones_like(a), a, b, c, a * b, a * c, b * c, a * b * c])
    sd = np.array([300, 60, 80, 0, 40, 0, 0, 0])
    effects = (rng.normal(size=(56, 8)) * sd)[subj] + (rng.normal(size=(32, 8)) * sd[[0, 2, 1, 4, 3, 5, 6, 7]])[item]
    y = 2000 + 70 * a - 300 * b + (z * effects).sum(1) + rng.normal(0, 650, len(a))
    return pd.DataFrame({"y": y, "a": a, "b": b, "c": c, "subj": subj, "item": item})


def longitudinal(subjects: int = 100_000, seed: int = 0) -> pd.DataFrame:
    """Ten visits a subject, at irregular times."""
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(subjects), 10)
    t, x = rng.uniform(0, 10, len(who)), rng.normal(size=len(who))
    b = rng.multivariate_normal([0, 0], [[4, 0.3], [0.3, 0.25]], subjects)
    y = 10 + 0.5 * t + x + b[who, 0] + b[who, 1] * t + rng.normal(size=len(who))
    return pd.DataFrame({"y": y, "t": t, "x": x, "id": who})


def ratings(rows: int = 1_000_000, seed: int = 0) -> pd.DataFrame:
    """Ratings by 6000 users of 3700 items, long-tailed on both sides."""
    rng = np.random.default_rng(seed)
    user, item = (rng.choice(m, rows, p=(w := rng.lognormal(0, 1, m)) / w.sum()) for m in (6000, 3700))
    y = 3.5 + rng.normal(0, 0.4, 6000)[user] + rng.normal(0, 0.5, 3700)[item] + rng.normal(0, 0.9, len(user))
    return pd.DataFrame({"y": y, "user": user, "item": item})


def pupils(schools: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Four years of scores: 100 pupils and 20 teachers a school, 5% a year move to a school nearby."""
    rng = np.random.default_rng(seed)
    n = schools * 100
    moves = np.where(rng.random((n, 4)) < 0.05, rng.integers(-3, 4, (n, 4)), 0).cumsum(1)
    school = ((np.arange(n)[:, None] // 100 + moves) % schools).ravel()
    pupil, year = np.divmod(np.arange(4 * n), 4)
    teacher = school * 20 + year * 5 + rng.integers(5, size=4 * n)
    y = 0.3 * year + rng.normal(size=n)[pupil] + rng.normal(0, 0.4, schools * 20)[teacher]
    y += rng.normal(0, 0.3, schools)[school] + rng.normal(0, 0.6, 4 * n)
    return pd.DataFrame({"y": y, "year": year, "pupil": pupil, "teacher": teacher, "school": school})


def wide(rows: int = 1_000_000, seed: int = 0) -> pd.DataFrame:
    """300 fixed-effect columns from one factor, and groups of about a hundred rows."""
    rng = np.random.default_rng(seed)
    site, group = rng.integers(300, size=rows), rng.integers(rows // 100, size=rows)
    y = rng.normal(size=300)[site] + rng.normal(size=rows // 100)[group] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "site": pd.Categorical(site), "group": group})


@dataclass(frozen=True)
class Workload:
    formula: str
    make: Callable[..., pd.DataFrame]
    size: int | None = None  # the argument of ``make``, if it can be scaled


WORKLOADS = {
    "sleepstudy": Workload("Reaction ~ Days + (1 + Days | Subject)", lambda: from_r("lme4", "sleepstudy")),
    "singular-small": Workload("y ~ x + (1 + x | g) + (1 | h)", singular_small),
    "crossed-small": Workload("y ~ x + (1 | g1) + (1 + x | g2)", crossed_small),
    "chem97": Workload(
        "score ~ gcsecnt + (1 + gcsecnt | school) + (1 + gcsecnt | lea)", lambda: from_r("mlmRev", "Chem97")
    ),
    "maximal": Workload("y ~ a * b * c + (1 + a * b * c | subj) + (1 + a * b * c | item)", maximal),
    "insteval": Workload("y ~ service + (1 | s) + (1 | d) + (1 | dept)", lambda: from_r("lme4", "InstEval")),
    "star": Workload(
        "math ~ gr + sx + cltype + (1 + yrs | id) + (1 | tch) + (1 + yrs | sch)", lambda: from_r("mlmRev", "star")
    ),
    "longitudinal": Workload("y ~ t + x + (1 + t | id)", longitudinal, 100_000),
    "pupils": Workload("y ~ year + (1 | pupil) + (1 | teacher) + (1 | school)", pupils, 1000),
    "ratings": Workload("y ~ 1 + (1 | user) + (1 | item)", ratings, 1_000_000),
    "wide": Workload("y ~ site + (1 | group)", wide, 1_000_000),
}


def load(name: str, scale: float = 1) -> tuple[str, pd.DataFrame]:
    """The formula, and the complete rows of the columns that it names. ``scale`` applies to those with a size."""
    workload = WORKLOADS[name]
    frame = workload.make() if workload.size is None else workload.make(round(scale * workload.size))
    words = re.findall(r"\w+", workload.formula)
    return workload.formula, frame[[column for column in frame if column in words]].dropna().reset_index(drop=True)
