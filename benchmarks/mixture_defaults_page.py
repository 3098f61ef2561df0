"""The tables of the mixture benchmark in which each package uses its own default start."""

from __future__ import annotations

import pandas as pd

from benchmarks import harness
from benchmarks.mixture_data import HELD_OUT, TUNING

_PACKAGES = ("rmixed", "scikit-learn")
_CLOSE = 0.5


def reliability(records: pd.DataFrame) -> str:
    rows = []
    for (name, shape, count), part in records.groupby(["data", "shape", "K"], sort=False):
        proper = part[~part["collapsed"]]
        best = proper["log_likelihood"].max()
        found = proper["log_likelihood"] > best - _CLOSE
        rows.append([name, _role(name), shape, count, harness.number(best, 6), _counts(proper, found)])
        rows[-1] += [_counts(part, part["collapsed"]), _means(proper, best - proper["log_likelihood"], "{:z.1f}")]
    header = ["Data", "Role", "Size", "K", "Best log-likelihood", "Seeds at the best", "Collapses", "Mean shortfall"]
    return harness.table(header, rows, "llrrrrrr")


def types(records: pd.DataFrame) -> str:
    rows = []
    for (name, shape, count, kind), part in records.groupby(["data", "shape", "K", "type"], sort=False):
        means = part[~part["collapsed"]].groupby("package")["log_likelihood"].mean().reindex(_PACKAGES)
        gain = means.iloc[0] - means.iloc[1]
        rows.append([name, _role(name), shape, count, kind, "–" if pd.isna(gain) else f"{gain:+z.1f}"])
        rows[-1] += [_counts(part, part["collapsed"]), _means(part, 1e3 * part["seconds"], "{:,.0f}")]
    header = ["Data", "Role", "Size", "K", "Type", "rmixed's gain", "Collapses", "Milliseconds"]
    return harness.table(header, rows, "llrrlrrr")


def _role(name: str) -> str:
    return "tuning" if name in TUNING else "held out" if name in HELD_OUT else "simulated"


def _counts(records: pd.DataFrame, flags: pd.Series) -> str:
    return " / ".join(str(flags[records["package"] == package].sum()) for package in _PACKAGES)


def _means(records: pd.DataFrame, values: pd.Series, form: str) -> str:
    means = values.groupby(records["package"]).mean()
    return " / ".join(form.format(means[package]) if package in means else "–" for package in _PACKAGES)
