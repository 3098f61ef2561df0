"""Time rmixed.lmer beside lme4 and the Python peers, and write docs/performance.md and the README's speeds.

A full run takes about half an hour. Each measurement is saved to
benchmarks/results/lmer.json as soon as it is made, with its date and its package's version. Examples:

    python -m benchmarks.lmer --only pupils ratings    these workloads, with every package
    python -m benchmarks.lmer --only rmixed refit      rmixed on every workload, and the refit
    python -m benchmarks.lmer --render                 only the page, from the saved results
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import harness, lmer_fitters, lmer_page, results, workloads
from benchmarks.lmer_fitters import OURS, PEERS, PLAIN, Record
from benchmarks.lmer_results import COMPARED, FITTERS, SCALED, Results

Measurements = Iterator[tuple[str, Record]]
SCRIPT = Path(__file__).with_suffix(".R")
QUICK_WORKLOADS = ("singular-small", "pupils")
REPEATED_BELOW = 10  # seconds


@dataclass(frozen=True)
class Run:
    folder: Path
    names: list[str]  # the workloads that the further measurements may use
    scale: float
    budget: float  # seconds of repeated calls for one timing
    time_limit: float
    lme4_limit: float | None
    turns: int = 1
    shapes: dict[str, Record] = field(default_factory=dict)

    def model(self, name: str) -> tuple[str, Path]:
        """A workload's formula, and the file from which every package reads its data."""
        formula, path = workloads.WORKLOADS[name].formula, self.folder / f"{name}.csv"
        if name not in self.shapes:
            frame = workloads.load(name, self.scale)[1]
            frame.to_csv(path, index=False)
            levels = {group: frame[group].nunique() for group in frame if f"| {group})" in formula}
            self.shapes[name] = {"status": "ok", "rows": len(frame), "levels": levels}
        return formula, path

    def fit(self, name: str, fitter: str) -> Record:
        if fitter == "lme4":
            return as_record(harness.run_r(SCRIPT, "fit", *self.model(name), self.budget, time_limit=self.lme4_limit))
        arguments = (fitter, *self.model(name), self.budget, self.time_limit)
        return as_record(harness.run_python(lmer_fitters.time_fit, *arguments))


def as_record(outcome: harness.Outcome) -> Record:
    details = outcome.value if outcome.ok else {"message": outcome.message}
    return {"status": outcome.status, "peak_bytes": outcome.peak_bytes} | details


def fits(run: Run, names: list[str], fitters: list[str]) -> Measurements:
    for name in names:
        run.model(name)
        yield f"data/{name}", run.shapes[name]
        best = {fitter: run.fit(name, fitter) for fitter in fitters}
        # In turns, so that a slow spell of the machine does not fall on one package alone.
        for fitter in fitters * (run.turns - 1):
            if best[fitter].get("seconds", math.inf) < REPEATED_BELOW:
                best[fitter] = min(best[fitter], run.fit(name, fitter), key=lambda r: r.get("seconds", math.inf))
        for fitter, record in best.items():
            limit = run.lme4_limit if fitter == "lme4" else run.time_limit if fitter in PEERS else None
            yield f"fit/{name}/{fitter}", record | {"time_limit": limit}


def simulated(run: Run, name: str, times: int = 1) -> Record:
    return as_record(harness.run_python(lmer_fitters.time_simulated, name, times * run.scale, run.budget))


def scaling(run: Run) -> Measurements:
    for name in SCALED:
        for times in (1, 10):
            yield f"scaling/{name}/{times}", simulated(run, name, times)


def wide(run: Run) -> Measurements:
    yield "wide", simulated(run, "wide")


def cold_start(run: Run) -> Measurements:
    formula = workloads.WORKLOADS["sleepstudy"].formula
    programs = {
        "imports": "import pandas, scipy.linalg, formulaic; print('{}')",
        "fit": "import sys, rmixed;"
        f"print(rmixed.lmer({formula!r}, rmixed.datasets.load('sleepstudy')).summary());"
        "print('{\"numba\": %d}' % ('numba' in sys.modules))",
    }
    # In turns, so that a slow spell of the machine falls on both.
    turns = range(max(1, round(5 * run.budget)))
    rounds = [[harness.run_command([sys.executable, "-c", code]) for code in programs.values()] for _ in turns]
    for name, outcomes in zip(programs, zip(*rounds, strict=True), strict=True):
        best = min(outcomes, key=lambda outcome: (outcome.ok, outcome.seconds))
        details = json.loads(best.value.splitlines()[-1]) if best.ok else {"message": best.message}
        yield f"cold-start/{name}", {"status": best.status, "seconds": best.seconds} | details


def compilation(run: Run) -> Measurements:
    models, empty_cache = [run.model(name) for name in run.names], {"NUMBA_CACHE_DIR": str(run.folder / "numba")}
    for process in ("first", "second"):
        outcome = harness.run_python(lmer_fitters.time_compilation, models, env=empty_cache)
        yield f"compilation/{process}", as_record(outcome)


def refit(run: Run) -> Measurements:
    formula, path = run.model("sleepstudy")
    frame, rng, responses = pd.read_csv(path), np.random.default_rng(0), run.folder / "responses.csv"
    # Twenty draws from about the fitted model, as in a parametric bootstrap.
    subject, days = pd.factorize(frame["Subject"])[0], frame[["Days"]].to_numpy()
    intercepts, slopes = rng.normal(251, 25, (18, 20))[subject], rng.normal(10, 6, (18, 20))[subject]
    pd.DataFrame(rng.normal(intercepts + slopes * days, 26)).to_csv(responses, index=False)
    yield "refit/rmixed", as_record(harness.run_python(lmer_fitters.time_refit, formula, path, run.budget, responses))
    yield "refit/lme4", as_record(harness.run_r(SCRIPT, "refit", formula, path, run.budget, responses))


def summary(run: Run) -> Measurements:
    for name in run.names:
        outcome = harness.run_python(lmer_fitters.time_summary, *run.model(name), run.budget / 2)
        yield f"summary/{name}", as_record(outcome)


_STEPS = (summary, compilation, cold_start, refit, wide, scaling)
FURTHER = {step.__name__.replace("_", "-"): step for step in _STEPS}


def plan(only: list[str] | None, default_names: list[str]) -> list:
    """The steps to take. Naming workloads or packages narrows the table; "rmixed" stands for both of its rows."""
    if not only:
        return [partial(fits, names=default_names, fitters=list(FITTERS)), *FURTHER.values()]
    names = [name for name in COMPARED if name in only]
    fitters = [fitter for fitter in FITTERS if fitter in only or (fitter in OURS and "rmixed" in only)]
    table = partial(fits, names=names or default_names, fitters=fitters or list(FITTERS))
    return [table] * bool(names or fitters) + [step for name, step in FURTHER.items() if name in only]


def provenance(key: str) -> Record:
    """The date, and the package that a measurement is of."""
    last = key.rpartition("/")[2]
    package = last if last in ("lme4", *PEERS) else "rmixed"
    version = harness.r_version(package) if package == "lme4" else harness.version(package)
    return {"package": package, "version": version, "date": date.today().isoformat()}


def measure(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if options.quick:
            run = Run(Path(folder), list(QUICK_WORKLOADS), 0.02, 0.05, min(options.time_limit, 2), lme4_limit=10)
        else:
            run = Run(Path(folder), list(COMPARED), 1, 1.0, options.time_limit, lme4_limit=None, turns=2)
        for step in plan(options.only, run.names):
            for key, record in step(run):
                package = (found := provenance(key))["package"]
                peers = {"r_packages" if package == "lme4" else "packages": [package] * (package != "rmixed")}
                results.save("lmer", {key: record | found}, options.quick, **peers)
                seconds = harness.number(record.get("seconds"))
                print(f"{key:<50}{seconds:>9} s  {record['status']} {record.get('message', '')}", flush=True)


def main() -> None:
    parser = harness.parser(__doc__)
    choices = [*COMPARED, *(fitter for fitter in FITTERS if fitter != PLAIN), *FURTHER]
    parser.add_argument("--only", nargs="+", choices=choices, metavar="NAME", help=f"any of: {', '.join(choices)}")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for one fit by a Python peer (30)")
    parser.add_argument("--render", action="store_true", help="measure nothing; write the page from the saved results")
    options = parser.parse_args()
    if not options.render:
        measure(options)
    lmer_page.write(Results(results.load("lmer", options.quick)), options.quick)


if __name__ == "__main__":
    main()
