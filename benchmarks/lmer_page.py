"""docs/performance.md, from the saved measurements. Every verdict on it is computed from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import number, table
from benchmarks.lmer_chart import chart
from benchmarks.lmer_fitters import OURS, PLAIN, REPEATS
from benchmarks.lmer_results import FITTERS, SCALED, SHORT, SPEEDUPS, THREADED, TINY, Results
from benchmarks.workloads import WORKLOADS

CHART = "benchmarks/figures/lmer.png"
Row = list[str]

METHOD = f"""\
- **What is timed.** The whole call, from a formula and a table in memory to a fitted model: REML, with each
  package's default settings and threads. Every package reads the same CSV file in a process of its own;
  imports and reading are not timed.
- **Warm.** Each process first fits a tiny model. rmixed also fits the workload once untimed, because a tiny model
  loads none of its compiled kernels. The figure is the fastest of up to {REPEATS} calls that start within 2 seconds,
  so a longer call is timed once.
- **Limits.** lme4 runs to its end. A Python peer is stopped at the time limit shown, and may use half of the
  machine's memory.
- **Peers.** lme-python is handed a Polars table, its own format. statsmodels crosses factors as variance components
  of one group, with `use_sparse=True`; it cannot give correlated slopes to one of several crossed or nested factors.
  mixedlm-rs fits one grouping factor only.
- **Without scikit-sparse** is the same installation with that import blocked, so SuperLU replaces CHOLMOD. On
  workloads that need neither, the two columns differ only by noise.
- **Memory** is the process's peak resident size, with the interpreter, its libraries and the data. Growth at ten
  times the size is measured above what the process held before the data were made.
- **Evaluations** are not alike in cost: rmixed's include derivatives, and lme4's do not.

`make bench` or `python -m benchmarks.lmer` measures everything again and rewrites this page. It needs the `bench`
and `cholmod` extras, and R with lme4, mlmRev and jsonlite. The raw figures are in `benchmarks/results/lmer.json`."""


def write(results: Results, path: Path) -> None:
    targets = f"{_speed_targets(results)}\n{table(['Target', 'Measured', 'Result'], _other_targets(results), 'lll')}"
    met, missed, unknown = (targets.count(f" {harness.verdict(result)} |") for result in (True, False, None))
    tally = f"{met} met, {missed} missed" + (f", {unknown} not measured." if unknown else ".")
    sections = {
        "Targets": f"{tally} A ratio above 1 is in rmixed's favour.\n\n{targets}",
        "Seconds": f"The fastest is in bold. † marks a criterion more than {SHORT} above the lowest.\n\n"
        f"{_by_package(results, _seconds)}{_failures(results)}",
        "Criterion reached": "How far each REML criterion is above the lowest that any package reported.\n\n"
        + _criteria(results),
        "Evaluations of the criterion": _by_package(results, _evaluations, (*OURS, "lme4", "mixedlm")),
        "Peak memory, in MB": _by_package(
            results, lambda r, name, fitter: _megabytes(r.fit(name, fitter, "peak_bytes"))
        ),
        "Ten times the size": _scaling(results),
        "Threads": _threads(results),
        "Workloads": _workloads(results),
        "Method": METHOD,
        "Hardware": f"{results.hardware} {_dates(results)}",
    }
    opening = (
        "# Performance\n\nThe time of one `lmer(formula, data)` call, beside lme4 and the Python packages that fit "
        f"the same models.\n\n![Seconds for one fit, by workload and package]({CHART})"
    )
    text = "\n\n".join([opening, *(f"## {title}\n\n{body.strip()}" for title, body in sections.items())])
    harness.write_page(path, text, {CHART: chart(results)})


def _at_most(value: float, limit: float) -> str:
    return harness.verdict(None if math.isnan(value - limit) else value <= limit)


def _megabytes(size: float) -> str:
    return harness.megabytes(size if math.isfinite(size) else None)


def _speed_targets(results: Results) -> str:
    rows = []
    for name in results.names:
        ours, lme4 = results.fit(name, "rmixed"), results.fit(name, "lme4")
        seconds, peer = results.fastest_peer(name)
        lead = f"{number(seconds / ours)} ({peer})" if peer else f"none within {seconds:g} s" if seconds > 0 else "–"
        against_lme4 = [number(lme4 / ours), SPEEDUPS[name], _at_most(SPEEDUPS[name], lme4 / ours)]
        rows.append([name, number(ours), *against_lme4, lead, "no target" if name in TINY else _at_most(ours, seconds)])
    header = ["Workload", "rmixed, s", "lme4 ÷ rmixed", "Target", "Result", "Best Python peer ÷ rmixed", "Ahead of all"]
    return table(header, rows, "lrrrlrl")


def _worst(target: str, values: Iterable[tuple[float, str]], limit: float, show: Callable[[float], str]) -> Row:
    """A target that every workload must meet. A miss shows even if others could not be measured."""
    pairs = list(values)
    value, name = max((pair for pair in pairs if not math.isnan(pair[0])), default=(math.nan, ""))
    complete = not any(math.isnan(found) for found, _ in pairs)
    verdict = _at_most(value if complete or value > limit else math.nan, limit)
    return [target, f"at worst {show(value)} ({name})" if name else "–", verdict]


def _growth(results: Results, name: str) -> tuple[float, float]:
    small, large = f"scaling/{name}/1", f"scaling/{name}/10"
    return results.get(large) / results.get(small), _own_memory(results, large) / _own_memory(results, small)


def _own_memory(results: Results, key: str) -> float:
    return results.get(key, "peak_bytes") - results.get(key, "start_bytes")


def _other_targets(results: Results) -> list[Row]:
    ours = [(name, fitter) for name in results.names for fitter in OURS]
    excess = [(results.excess(name, fitter), name) for name, fitter in ours]
    evaluations = [(results.fit(name, fitter, "evaluations"), name) for name, fitter in ours]
    memory = [(results.fit(name, fitter, "peak_bytes") / 1e9, name) for name, fitter in ours]
    slowdown = [(results.fit(name, PLAIN) / results.fit(name, "rmixed"), name) for name in results.names]
    time_growth, memory_growth = ([(_growth(results, name)[k], name) for name in SCALED] for k in (0, 1))
    return [
        _worst("Criterion within 0.0001 of the lowest", excess, 1e-4, "{:.6f}".format),
        _worst("At most 15 evaluations", evaluations, 15, str),
        _worst("Without scikit-sparse, at most twice as slow", slowdown, 2, _times),
        _worst("Peak memory under 1.5 GB", memory, 1.5, "{:.2f} GB".format),
        _worst("Ten times the size takes at most 13 times the time", time_growth, 13, _times),
        _worst("Ten times the size takes at most 13 times the memory", memory_growth, 13, _times),
        _wide_target(results),
        *_first_run_targets(results),
        *_thread_targets(results),
        _ratio(
            "`refit` on sleepstudy at least 5 times as fast as `lme4::refit`", results, "refit/lme4", "refit/rmixed", 5
        ),
    ]


def _times(ratio: float) -> str:
    return f"{number(ratio)}×"


def _ratio(target: str, results: Results, above: str, below: str, least: float = 0, most: float = math.inf) -> Row:
    ratio = results.get(above) / results.get(below)
    if math.isnan(ratio):
        return [target, "–", harness.verdict(None)]
    measured = f"{_times(ratio)} ({number(results.get(above))} s ÷ {number(results.get(below))} s)"
    return [target, measured, harness.verdict(least <= ratio <= most)]


def _wide_target(results: Results) -> Row:
    peak, dense = results.get("wide", "peak_bytes"), 8 * 300 * results.get("wide", "rows")
    measured = f"{_megabytes(peak)} MB in {number(results.get('wide'))} s; one dense X is {_megabytes(dense)} MB"
    return ["300 columns on a million rows: less memory than two dense X", measured, _at_most(peak, 2 * dense)]


def _first_run_targets(results: Results) -> list[Row]:
    cold = "A new process fits sleepstudy in at most 1.25 times the import of pandas, scipy.linalg and formulaic"
    loaded = results.get("cold-start/fit", "numba")
    first, second = results.get("compilation/first"), results.get("compilation/second")
    return [
        _ratio(cold, results, "cold-start/fit", "cold-start/imports", most=1.25),
        ["A small model does not load numba", {0: "not loaded", 1: "loaded"}.get(loaded, "–"), _at_most(loaded, 0)],
        ["Compiling for all the workloads takes under a minute", f"{number(first)} s", _at_most(first, 60)],
        ["The next process compiles nothing", f"{number(second)} s", _at_most(second, 0)],
    ]


def _busy_cores(results: Results, key: str) -> float:
    return results.get(key, "cpu_seconds") / results.get(key)


def _thread_targets(results: Results) -> list[Row]:
    large = "A large model uses the cores: ratings at least 1.2 times as fast as on one thread"
    small = "A small one pays nothing for threads: sleepstudy at most 1.1 times its time on one"
    busy = [(_busy_cores(results, f"one-thread/{name}"), name) for name in THREADED]
    return [
        _ratio(large, results, "one-thread/ratings", "fit/ratings/rmixed", least=1.2),
        _ratio(small, results, "fit/sleepstudy/rmixed", "one-thread/sleepstudy", most=1.1),
        _worst("A limit of one thread keeps at most 1.1 cores busy", busy, 1.1, "{:.2f}".format),
    ]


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
    return table(["Workload", "Rows", "Seconds", "MB for the data and the fit"], rows)


def _threads(results: Results) -> str:
    rows = []
    for name in THREADED:
        one, every = results.get(f"one-thread/{name}"), results.fit(name, "rmixed")
        rows.append([name, number(one), number(every), number(one / every)])
    return table(["Workload", "One thread, s", "All cores, s", "Gain"], rows)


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


def _dates(results: Results) -> str:
    runs = sorted({record["run"] for record in results.records.values()})
    days = " and ".join(sorted({run[:10] for run in runs}))
    return f"Measured on {days}, in {'one run' if len(runs) == 1 else f'{len(runs)} separate runs'}."
