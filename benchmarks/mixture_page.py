"""The tables of the mixture benchmark, each from a frame of records."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from benchmarks import harness
from benchmarks.harness import number
from benchmarks.mixture_defaults_page import reliability, types

STARTS = 5
_ORDER = ("power-plant-10", "power-plant-15", "overlap-d20", "overlap-d40", "separated")
# From the thesis. Table 5.3: the score, and the iterations of EM, NTR and L-BFGS. Table 5.6: NTR's error.
_TABLE_5_3 = {2: (-4.24, 56, 19, 34), 5: (-4.01, 239, 48, 70), 10: (-3.83, 1097, 58, 110), 15: (-3.75, 677, 67, 111)}
_TABLE_5_6 = {2: 0.00453, 5: 0.00565, 10: 0.00643, 15: 0.00669, 20: 0.00683}
_FORMATS = {"iterations": "{:.0f}", "evaluations": "{:.0f}", "seconds": "{:.3f}", "score": "{:.3f}", "error": "{:.5f}"}


# What the page shows of the raw tables.
EXCERPTS = {
    "held_out": ("reliability", ["Data", "K", "Seeds at the best", "Mean shortfall"], {"Role": ["held out"]}),
    "power_plant": ("table_5_3", ["K", "Iterations", "Thesis, iterations", "Best score of NTR", "Thesis, score"]),
    "separation": ("simulation", ["c", "Iterations", "Seconds"], {"d": ["20"], "e": ["1"]}),
    "beta_gamma": ("density", ["K", "Error", "Thesis, error"]),
    "parametrisations": ("reparametrisation", ["Data", "Evaluations"], {"Method": ["L-BFGS"]}),
}


def tables(part: str, records: pd.DataFrame) -> dict[str, str]:
    made = PARTS[part](records)
    return made if isinstance(made, dict) else {part: made}


def _race(records: pd.DataFrame) -> dict[str, str]:
    rows, totals = [], []
    for name in _ORDER:
        part = records[records["workload"] == name].sort_values("seed")
        rows += [[name, *_race_row(run)] for run in part.itertuples()]
        totals.append(_race_totals(name, part))
    header = ["Workload", "Start", "EM, s", "rmixed, s", "EM, iterations", "rmixed, iterations", "EM, score"]
    summary = harness.table(
        ["Workload", "EM's time / rmixed's, over all starts", "Mean of rmixed's score less EM's"], totals
    )
    return {"race": summary, "race_starts": harness.table([*header, "rmixed's score less EM's"], rows)}


def _race_row(run: pd.Series) -> list[object]:
    times = "≥ " * run.capped + number(run.peer_seconds), number(run.seconds)
    iterations = run.peer_iterations, f"{run.iterations}{'' if run.converged else ', not converged'}"
    return [run.seed, *times, *iterations, f"{run.peer_score:.4f}", f"{run.score - run.peer_score:+z.4f}"]


def _race_totals(name: str, part: pd.DataFrame) -> list[str]:
    ratio, gap = part["peer_seconds"].sum() / part["seconds"].sum(), (part["score"] - part["peer_score"]).mean()
    return [name, "≥ " * bool(part["capped"].any()) + number(ratio, 2), f"{gap:+z.4f}"]


def _recovery(records: pd.DataFrame) -> str:
    groups = dict(list(records.groupby("package")))
    found = {name: f"{part['found'].sum()} of {len(part)}" for name, part in groups.items()}
    rows = [[name, found[name], number(part["seconds"].median())] for name, part in groups.items()]
    return harness.table(["Package", "Seeds that found them", "Median seconds"], rows)


def _means(records: pd.DataFrame, keys: list[str], across: str, values: list[str]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a cell for each value that lists its mean for every level of ``across``."""
    rows = []
    for key, part in records.groupby(keys, sort=False):
        means = part.groupby(across, sort=False)[values].mean()
        rows.append([*key, *(" / ".join(map(_FORMATS[value].format, means[value])) for value in values)])
    return [name[0].upper() + name[1:] if len(name) > 1 else name for name in keys + values], rows


def _table_5_3(records: pd.DataFrame) -> str:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score"])
    best = records[records["solver"] == "NTR"].groupby("K")["score"].max()
    for row in rows:
        score, *iterations = _TABLE_5_3[row[0]]
        row += [f"{best[row[0]]:.4f}", " / ".join(map(str, iterations)), score]
    return harness.table([*header, "Best score of NTR", "Thesis, iterations", "Thesis, score"], rows)


def _simulation(records: pd.DataFrame) -> str:
    return harness.table(*_means(records, ["d", "e", "c"], "solver", ["iterations", "seconds", "score"]))


def _density(records: pd.DataFrame) -> str:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score", "error"])
    return harness.table([*header, "Thesis, error"], [[*row, _TABLE_5_6[row[0]]] for row in rows])


def _reparametrisation(records: pd.DataFrame) -> str:
    return harness.table(*_means(records, ["data", "method"], "form", ["evaluations", "score"]), "llrr")


PARTS: dict[str, Callable[[pd.DataFrame], str | dict[str, str]]] = {
    "reliability": reliability,
    "types": types,
    "race": _race,
    "recovery": _recovery,
    "table_5_3": _table_5_3,
    "simulation": _simulation,
    "density": _density,
    "reparametrisation": _reparametrisation,
}
