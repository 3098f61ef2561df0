"""The tables of docs/performance.md and of the README, from the saved measurements."""

from __future__ import annotations

import math

from benchmarks import harness
from benchmarks.harness import number, table
from benchmarks.lmer_chart import chart
from benchmarks.lmer_results import SCALED, SHORT, Results
from benchmarks.results import fill
from benchmarks.workloads import WORKLOADS

HEADLINE = {
    "sleepstudy": "The model above",
    "maximal": "A maximal model with 72 covariance parameters",
    "insteval": "Three crossed factors (InstEval)",
    "longitudinal": "100,000 subjects with random slopes",
    "ratings": "6,000 users crossed with 3,699 items",
}
_TASKS = {
    "cold-start/fit": "A new process imports rmixed, and fits and prints sleepstudy's model",
    "cold-start/imports": "A new process only imports pandas, scipy.linalg and formulaic",
    "compilation/first": "numba compiles the loops for all the workloads, once after installing",
    "refit/rmixed": "rmixed's `refit` fits sleepstudy's model to a new response",
    "refit/lme4": "lme4's `refit` does the same",
}


def write(results: Results, quick: bool) -> None:
    tables = {
        "times": _times(results),
        "costs": _costs(results),
        "scaling": _scaling(results),
        "tasks": table(["Task", "Seconds"], [[task, number(results.get(key))] for key, task in _TASKS.items()]),
        "workloads": _workloads(results),
    }
    fill("docs/performance.md", tables, quick, {"benchmarks/figures/lmer.png": chart(results)})
    fill("README.md", {"speeds": _headline(results)}, quick)


def _of_rmixed(results: Results, name: str) -> list[str]:
    return [number(results.fit(name, "rmixed", field)) for field in ("seconds", "first_seconds")]


def _of_lme4(results: Results, name: str, remark: str) -> str:
    return number(results.fit(name, "lme4")) + remark * (results.excess(name, "lme4") > SHORT)


def _headline(results: Results) -> str:
    short = ", short of the optimum"
    rows = [
        [model, f"{results.get(f'data/{name}', 'rows'):,}", *_of_rmixed(results, name), _of_lme4(results, name, short)]
        for name, model in HEADLINE.items()
    ]
    return table(["Model", "Rows", "rmixed, best warm call, s", "First call, s", "lme4, s"], rows)


def _times(results: Results) -> str:
    rows = []
    for name in results.names:
        ours, (seconds, peer) = results.fit(name, "rmixed"), results.fastest_peer(name)
        lme4 = _of_lme4(results, name, " †"), number(results.fit(name, "lme4") / ours)
        rows.append([name, *_of_rmixed(results, name), *lme4, peer or "none finished", number(seconds / ours)])
    header = ["Workload", "Warm, s", "First call, s", "lme4, s", "lme4 ÷ warm", "Fastest Python peer", "Peer ÷ warm"]
    return table(header, rows, "lrrrrlr")


def _megabytes(size: float) -> str:
    return harness.megabytes(size if math.isfinite(size) else None)


def _costs(results: Results) -> str:
    def row(name: str) -> list[str]:
        share = results.get(f"summary/{name}") / results.get(f"summary/{name}", "fit_seconds")
        peaks = (_megabytes(results.fit(name, fitter, "peak_bytes")) for fitter in ("rmixed", "lme4"))
        return [name, number(share, 2), *peaks]

    return table(["Workload", "First summary ÷ fit", "rmixed, MB", "lme4, MB"], map(row, results.names))


def _scaling(results: Results) -> str:
    def growth(name: str) -> list[str]:
        keys = f"scaling/{name}/1", f"scaling/{name}/10"
        seconds = [results.get(key) for key in keys]
        memory = [results.get(key, "peak_bytes") - results.get(key, "start_bytes") for key in keys]
        return [name, *(number(large / small) for small, large in (seconds, memory))]

    wide = (
        f"A model with 300 fixed columns and a million rows took {number(results.get('wide'))} s and "
        f"{_megabytes(results.get('wide', 'peak_bytes'))} MB, where its whole X would take 2,400 MB."
    )
    return f"{table(['Workload', 'Time', 'Memory'], map(growth, SCALED))}\n{wide}"


def _workloads(results: Results) -> str:
    rows = []
    for name in results.names:
        shape = results.records[f"data/{name}"]
        levels = ", ".join(f"{group} {count:,}" for group, count in shape["levels"].items())
        rows.append([name, f"`{WORKLOADS[name].formula}`", f"{shape['rows']:,}", levels])
    return table(["Workload", "Formula", "Rows", "Levels"], rows, "llrl")
