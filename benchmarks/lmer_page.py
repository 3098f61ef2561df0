"""docs/performance.md, from the saved measurements."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import number, table
from benchmarks.lmer_chart import chart
from benchmarks.lmer_fitters import OURS, REPEATS
from benchmarks.lmer_results import FITTERS, SCALED, SHORT, THREADED, Results
from benchmarks.workloads import WORKLOADS

CHART = "benchmarks/figures/lmer.png"

HEADLINE = {
    "sleepstudy": "The model above",
    "maximal": "A maximal model with 72 covariance parameters",
    "insteval": "Three crossed factors (InstEval)",
    "longitudinal": "100,000 subjects with random slopes",
    "ratings": "6,000 users crossed with 3,699 items",
}

OPENING = f"""\
# How fast is lmer?

This page times one call of `lmer(formula, data)` beside lme4 and the Python packages that fit the same models. The
[workloads](#workloads) run from 180 rows to a million. Other pages measure [very large crossed
models](benchmarks/crossed.md), [glmer](benchmarks/glmer.md) and [tests and intervals](benchmarks/inference.md).

![Seconds for one fit, by workload and package]({CHART})"""

METHOD = f"""\
- **What is timed.** The whole call is timed, from a formula and a table in memory to a fitted model, by REML and with
  each package's default settings and threads. Every package reads the same CSV file in a process of its own. Imports
  and reading are not timed.
- **Warming up.** Each process first fits a tiny model. rmixed also fits the workload once untimed, because a tiny model
  loads none of its compiled kernels. The figure is the fastest of up to {REPEATS} calls that start within 2 seconds.
  The packages take three such turns at a workload, and each keeps its best. A call of over ten seconds is timed once.
- **Time limits.** lme4 runs to its end. A Python peer is stopped at the time limit shown, and may use half of the
  machine's memory.
- **The Python peers.** lme-python is handed a Polars table, its own format. statsmodels crosses factors as variance
  components of one group, with `use_sparse=True`; it cannot give correlated slopes to one of several crossed or nested
  factors. mixedlm-rs fits one grouping factor only.
- **rmixed without scikit-sparse** is the same installation with that import blocked, so that SuperLU replaces CHOLMOD.
  On workloads that need neither, the two columns differ only by noise, so they show how far to trust a single ratio.

`make bench-lmer` measures everything again and rewrites this page, and `python -m benchmarks.lmer --only NAME` measures
a part. [Contributing](../CONTRIBUTING.md#benchmarks) says what to install. The raw figures are in
`benchmarks/results/lmer.json`."""


def write(results: Results, path: Path) -> None:
    sections = {
        "Beside lme4 and the fastest Python peer": _ratios(results),
        "Seconds for one fit": f"The fastest package is in bold. † marks a fit that stopped short: its REML criterion "
        f"is more than {SHORT} above the lowest.\n\n{_by_package(results, _seconds)}{_failures(results)}",
        "Do the packages reach the same optimum?": "The table shows how far each package's REML criterion is above "
        f"the lowest that any package reported.\n\n{_criteria(results)}",
        "Evaluations of the criterion": "An evaluation by rmixed includes derivatives, so it costs more than one by "
        f"lme4.\n\n{_by_package(results, _evaluations, (*OURS, 'lme4', 'mixedlm'))}",
        "The first summary": _summaries(results),
        "Memory": _memory(results),
        "Ten times the size": _scaling(results),
        "Threads": _threads(results),
        "Starting up, and refitting": _small_costs(results),
        "Workloads": _workloads(results),
        "Method": METHOD,
        "Versions and hardware": f"{_versions(results)}\nThe latest measurements ran as follows. {results.hardware}",
    }
    text = "\n\n".join([OPENING, *(f"## {title}\n\n{body.strip()}" for title, body in sections.items())])
    harness.write_page(path, text, {CHART: chart(results)})


def write_headline(results: Results, readme: Path) -> None:
    """The README's few speeds come from the same records, so that they cannot differ from the page's."""
    rows = []
    for name in filter(results.names.__contains__, HEADLINE):
        ours, theirs = (results.fit(name, fitter) for fitter in ("rmixed", "lme4"))
        short = ", short of the optimum" * (results.excess(name, "lme4") > SHORT)
        times = [number(ours), number(theirs) + short, results.record(name, "lme4").get("version")]
        rows.append([HEADLINE[name], f"{results.get(f'data/{name}', 'rows'):,}", *times])
    peers = {name: results.fastest_peer(name) for name in results.names}
    wins = [f"{peer} on {name}" for name, (seconds, peer) in peers.items() if seconds < results.fit(name, "rmixed")]
    text = (
        f"{table(['Model', 'Rows', 'rmixed, s', 'lme4, s', 'Version of lme4'], rows, 'lrrrl')}\n"
        f"Each time is one whole call. Of the {len(peers)} workloads measured, a Python peer is faster than rmixed in "
        + (f"{len(wins)}: {', '.join(wins)}." if wins else "none.")
    )
    place = re.compile(r"(<!-- speeds.*?-->\n).*?(?=<!-- end of speeds)", re.DOTALL)
    harness.write_page(readme, place.sub(lambda found: f"{found[1]}\n{text}\n\n", readme.read_text()))


def _megabytes(size: float) -> str:
    return harness.megabytes(size if math.isfinite(size) else None)


def _ratios(results: Results) -> str:
    def cell(ratio: float) -> str:
        return f"**{number(ratio)}**" if ratio < 1 else number(ratio)

    rows = []
    for name in results.names:
        ours, (seconds, peer) = results.fit(name, "rmixed"), results.fastest_peer(name)
        lme4 = [cell(results.fit(name, "lme4") / ours), results.record(name, "lme4").get("version", "–")]
        rows.append([name, *lme4, cell(seconds / ours), peer or "none finished"])
    header = ["Workload", "lme4 ÷ rmixed", "lme4's version", "Python peer ÷ rmixed", "Fastest Python peer"]
    return (
        "Each ratio is the other package's time divided by rmixed's. A ratio below 1, where the other package wins, is "
        f"in bold. A Python peer counts only if it reached the optimum.\n\n{table(header, rows, 'lrlrl')}"
    )


def _summaries(results: Results) -> str:
    rows = []
    for name in results.names:
        summary, fit = (results.get(f"summary/{name}", field) for field in ("seconds", "fit_seconds"))
        rows.append([name, number(summary), number(summary / fit, 2)])
    return (
        "The first `summary()` of a fit computes Satterthwaite's degrees of freedom, which the fit itself leaves out. "
        f"The time includes making the text.\n\n{table(['Workload', 'Seconds', 'As a share of the fit'], rows)}"
    )


def _memory(results: Results) -> str:
    peaks = _by_package(results, lambda r, name, fitter: _megabytes(r.fit(name, fitter, "peak_bytes")))
    rows = results.get("wide", "rows")
    return (
        "The figures are each process's peak resident size in MB, with the interpreter, its libraries and the data."
        f"\n\n{peaks}\nrmixed does not hold the fixed effects' matrix in full. A model with 300 columns and "
        f"{number(rows)} rows took {number(results.get('wide'))} s and {_megabytes(results.get('wide', 'peak_bytes'))} "
        f"MB, where that matrix alone would take {_megabytes(8 * 300 * rows)} MB."
    )


def _own_memory(results: Results, key: str) -> float:
    return results.get(key, "peak_bytes") - results.get(key, "start_bytes")


def _small_costs(results: Results) -> str:
    tasks = {
        "cold-start/fit": "A new Python process imports rmixed and fits sleepstudy",
        "cold-start/imports": "A new Python process only imports pandas, scipy.linalg and formulaic",
        "compilation/first": "numba compiles the kernels for all the workloads, once after installing",
        "compilation/second": "numba compiles in the next process",
        "refit/rmixed": "rmixed's `refit` fits sleepstudy's model to a new response",
        "refit/lme4": "lme4's `refit` does the same",
    }
    return table(["Task", "Seconds"], [[task, number(results.get(key))] for key, task in tasks.items()])


def _by_package(results: Results, cell: Callable[[Results, str, str], str], fitters: Iterable[str] = FITTERS) -> str:
    rows = [[name, *(cell(results, name, fitter) for fitter in fitters)] for name in results.names]
    return table(["Workload", *fitters], rows)


def _seconds(results: Results, name: str, fitter: str) -> str:
    record = results.record(name, fitter)
    if record["status"] != "ok":
        return f"over {record['time_limit']:g}" if record["status"] == "timeout" else record["status"]
    text = number(record["seconds"])
    beaten = any(results.fit(name, other) < record["seconds"] for other in FITTERS)
    return (text if beaten else f"**{text}**") + " †" * (results.excess(name, fitter) > SHORT)


def _failures(results: Results) -> str:
    failed = [(key, record["message"]) for key, record in results.records.items() if record["status"] == "failed"]
    rows = [[key.removeprefix("fit/").replace("/", ", "), f"`{text[:160].replace('`', '')}`"] for key, text in failed]
    return "\n" + table(["Failed", "Message"], rows, "ll") if rows else ""


def _evaluations(results: Results, name: str, fitter: str) -> str:
    count = results.fit(name, fitter, "evaluations")
    return "–" if math.isnan(count) else f"{count:,}"


def _criteria(results: Results) -> str:
    def show(value: float) -> str:
        return "–" if math.isnan(value) else f"{value:,.6f}"

    rows = [
        [name, show(results.lowest_criterion(name)), *(show(results.excess(name, fitter)) for fitter in FITTERS)]
        for name in results.names
    ]
    return table(["Workload", "Lowest", *FITTERS], rows)


def _scaling(results: Results) -> str:
    rows = [
        [name, number(results.get(key, "rows")), number(results.get(key)), _megabytes(_own_memory(results, key))]
        for name in SCALED
        for key in (f"scaling/{name}/1", f"scaling/{name}/10")
    ]
    return (
        "Two workloads were simulated again with ten times the rows and the levels. Memory is counted above what the "
        f"process held before the data were made.\n\n{table(['Workload', 'Rows', 'Seconds', 'MB'], rows)}"
    )


def _threads(results: Results) -> str:
    rows = []
    for name in THREADED:
        one, every = results.get(f"one-thread/{name}"), results.fit(name, "rmixed")
        rows.append([name, number(one), number(one / every)])
    return (
        "These fits were repeated with a limit of one thread. The gain is that time divided by the time on all cores."
        f"\n\n{table(['Workload', 'Seconds on one thread', 'Gain from all cores'], rows)}"
    )


def _workloads(results: Results) -> str:
    rows = []
    for name in results.names:
        shape = results.records[f"data/{name}"]
        levels = ", ".join(f"{group} {count:,}" for group, count in shape["levels"].items())
        rows.append([name, f"`{WORKLOADS[name].formula}`", f"{shape['rows']:,}", levels])
    sources = (
        "sleepstudy and insteval are data sets of the R package lme4, and chem97 and star of mlmRev. "
        "`benchmarks/workloads.py` simulates the others."
    )
    return f"{table(['Workload', 'Formula', 'Rows', 'Levels'], rows, 'llrl')}\n{sources}"


def _versions(results: Results) -> str:
    measured: dict[tuple[str, str, str], dict[str, None]] = {}
    for key, record in results.records.items():
        kind, *rest = key.split("/")
        if kind != "data":
            run = record["package"], record["version"], record["date"]
            measured.setdefault(run, {})[rest[0] if kind == "fit" else kind] = None
    rows = [[*run, ", ".join(names)] for run, names in sorted(measured.items())]
    return table(["Package", "Version", "Date", "Measurements"], rows, "llll")
