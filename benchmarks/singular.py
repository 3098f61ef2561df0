"""Singular and unconverged fits: rmixed against lme4, from its own start and from lme4's solution.

Writes docs/benchmarks/singular.md. It needs R with lme4 and jsonlite, and uses two single-threaded processes.
"""

from __future__ import annotations

import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness
from benchmarks.singular_designs import INTERCEPTS, SLOPES, THESIS, Case, small_case, thesis_case
from benchmarks.singular_page import DEFAULT, LME4, METHODS, PUBLISHED, page

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PARTS = 8


def cases(quick: bool) -> list[tuple[str, int]]:
    counts = {**dict.fromkeys(THESIS, 100), "slopes": 200, "survey": 1500}
    return [(family, seed) for family, count in counts.items() for seed in range(2 if quick else count)]


def make(family: str, seed: int) -> Case:
    if family in THESIS:
        return thesis_case(family, seed)
    return small_case(seed) if family == "slopes" else small_case(100_000 + seed, SLOPES + INTERCEPTS)


def fit(case: Case, **options: Any) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        model = rmixed.lmer(case.formula, case.data, REML=case.reml, **options)
    except Exception as error:
        return {"error": repr(error)}
    seconds, record = time.perf_counter() - began, model.convergence
    return {
        "criterion": model.criterion,
        "theta": model.theta,
        "singular": model.is_singular,
        "warned": not model.converged,
        "iterations": record.iterations,
        "evaluations": record.evaluations,
        "finished": record.finishing_iterations > 0,
        "optima": len(record.optima),
        "seconds": seconds,
    }


def lme4_fits(jobs: list[dict[str, Any]]) -> list[dict[str, dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.json")
        path.write_text(harness.to_json(jobs))
        outcome = harness.run_r(Path(__file__).with_suffix(".R"), path)
    return outcome.value if outcome.ok else [{"nloptwrap": {"error": outcome.message}}] * len(jobs)


def further_fits(family: str, case: Case, ours: dict[str, Any], theirs: Any) -> dict[tuple[str, str], dict[str, Any]]:
    """By method and start."""
    starts = {"cold": None} | ({} if theirs is None else {"lme4": theirs})
    count = len(ours.get("theta", ()))
    wild = {"zeros": np.zeros(count), "huge": np.full(count, 1e6)} if family == "slopes" else {}
    runs = {(DEFAULT, name): fit(case, start=start) for name, start in (starts | wild).items() if name != "cold"}
    if family != "survey":
        for name, start in starts.items():
            for method, (optimizer, metric) in METHODS.items():
                control = rmixed.Control(starts=1)
                runs[method, name] = fit(case, start=start, optimizer=optimizer, metric=metric, control=control)
            runs[PUBLISHED, name] = fit(case, start=start, metric="affine", control=rmixed.Control.thesis())
    return {(DEFAULT, "cold"): ours, **runs}


def measure(chosen: list[tuple[str, int]]) -> list[dict[str, Any]]:
    """A record for each fit of each case."""
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    made = [make(family, seed) for family, seed in chosen]
    fit(made[0])  # the first fit loads code
    cold, jobs, records = [fit(case) for case in made], [], []
    for (family, _), case, ours in zip(chosen, made, cold, strict=True):
        optimizers = list(LME4)[: 1 if family == "survey" else None]
        jobs.append(
            case._asdict() | {"data": case.data.to_dict("list"), "optimizers": optimizers, "theta": ours.get("theta")}
        )
    for (family, seed), case, ours, theirs in zip(chosen, made, cold, lme4_fits(jobs), strict=True):
        runs = further_fits(family, case, ours, theirs["nloptwrap"].get("theta"))
        runs |= {
            (LME4["nloptwrap"], "rmixed") if name == "restarted" else (LME4[name], "cold"): run
            for name, run in theirs.items()
        }
        for (method, start), run in runs.items():
            records.append({"family": family, "seed": seed, "method": method, "start": start, **run, "theta": None})
    return records


def main() -> None:
    quick = harness.parser(__doc__).parse_args().quick
    chosen, count = cases(quick), 2 if quick else _PARTS
    with ThreadPoolExecutor(2) as pool:
        parts = [chosen[i::count] for i in range(count)]
        outcomes = list(pool.map(lambda part: harness.run_python(measure, part, env=_ONE_THREAD), parts))
    failures = [outcome.message for outcome in outcomes if not outcome.ok]
    records = pd.DataFrame([record for outcome in outcomes if outcome.ok for record in outcome.value])
    if records.empty:
        raise SystemExit(f"Nothing could be measured: {failures[0]}")
    text = page(records, failures, harness.hardware(["pandas"], ["lme4"]))
    harness.write_page(harness.output_root(quick) / "docs/benchmarks/singular.md", text)


if __name__ == "__main__":
    main()
