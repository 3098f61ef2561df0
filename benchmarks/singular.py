"""Singular and unconverged fits: rmixed against lme4, from its own start and from lme4's solution.

Each part fills its own tables in docs/benchmarks/singular.md. Both need R with lme4 and jsonlite. The part "optimum"
uses two single-threaded processes; "estimates" times nothing, and takes about two minutes.
"""

from __future__ import annotations

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results
from benchmarks.singular_designs import INTERCEPTS, SLOPES, THESIS, Case, small_case, thesis_case
from benchmarks.singular_estimates import estimates
from benchmarks.singular_fits import fit, job, lme4_fits
from benchmarks.singular_page import DEFAULT, EXCERPTS, LME4, METHODS, PUBLISHED, tables

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SHARES = 8


def cases(quick: bool) -> list[tuple[str, int]]:
    counts = {**dict.fromkeys(THESIS, 100), "slopes": 200, "survey": 1500}
    return [(family, seed) for family, count in counts.items() for seed in range(2 if quick else count)]


def make(family: str, seed: int) -> Case:
    if family in THESIS:
        return thesis_case(family, seed)
    return small_case(seed) if family == "slopes" else small_case(100_000 + seed, SLOPES + INTERCEPTS)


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
        jobs.append(job(case, optimizers, ours.get("theta")))
    for (family, seed), case, ours, theirs in zip(chosen, made, cold, lme4_fits(jobs), strict=True):
        runs = further_fits(family, case, ours, theirs["nloptwrap"].get("theta"))
        runs |= {
            (LME4["nloptwrap"], "rmixed") if name == "restarted" else (LME4[name], "cold"): run
            for name, run in theirs.items()
        }
        for (method, start), run in runs.items():
            records.append({"family": family, "seed": seed, "method": method, "start": start, **run, "theta": None})
    return records


def optimum(quick: bool) -> dict[str, str]:
    chosen, count = cases(quick), 2 if quick else _SHARES
    with ThreadPoolExecutor(2) as pool:
        parts = [chosen[i::count] for i in range(count)]
        outcomes = list(pool.map(lambda part: harness.run_python(measure, part, env=_ONE_THREAD), parts))
    if failures := [outcome.message for outcome in outcomes if not outcome.ok]:
        raise SystemExit(f"A share of the cases could not be measured: {failures[0]}")
    return tables(pd.DataFrame([record for outcome in outcomes for record in outcome.value]))


PARTS = {"optimum": optimum, "estimates": estimates}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for part in options.parts or PARTS:
        raw = PARTS[part](options.quick)
        results.publish("singular", results.with_excerpts(raw, EXCERPTS), options.quick, r_packages=["lme4"])


if __name__ == "__main__":
    main()
