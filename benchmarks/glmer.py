"""Times glmer against lme4 and glmmTMB, and writes docs/benchmarks/glmer.md. A full run takes under six minutes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path

import rmixed
from benchmarks import harness, results

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
# The CPU seconds after which each peer is stopped.
LIMITS = {"lme4": 60, "glmmTMB": 150}


@dataclass(frozen=True)
class Case:
    name: str
    data: str
    formula: str
    family: str
    nodes: int = 1


TICKS = "TICKS ~ YEAR + cHEIGHT + (1 | BROOD) + (1 | LOCATION)"
CASES = [
    Case("VerbAgg", "VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", "binomial"),
    Case("grouseticks", "grouseticks", f"{TICKS} + (1 | INDEX)", "poisson"),
    Case("InstEval, binary", "InstEval", "I(y > 3) ~ service + (1 | s) + (1 | d) + (1 | dept)", "binomial"),
    Case("cbpp", "cbpp", "cbind(incidence, size - incidence) ~ period + (1 | herd)", "binomial"),
    Case("Contraception, slope", "Contraception", "use ~ urban + livch + (urban | district)", "binomial"),
    Case("Contraception, 25 nodes", "Contraception", "use ~ urban + livch + (1 | district)", "binomial", 25),
    Case("grouseticks, negative binomial", "grouseticks", TICKS, "negative_binomial"),
]


@dataclass(frozen=True)
class Result:
    """The seconds of a fit that was `stopped` are a lower bound. One that failed has none."""

    seconds: float | None = None
    criterion: float | None = None
    warned: bool = False
    stopped: bool = False
    failure: str = ""
    rows: int | None = None


def measure_ours(data: str, rows: int, formula: str, family: str, nodes: int, repeats: int) -> dict[str, object]:
    frame = rmixed.datasets.load(data).head(rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        timings = [
            harness.best_time(lambda: rmixed.glmer(formula, frame, family, nAGQ=nodes), repeats=1)
            for _ in range(repeats)
        ]
    fit, seconds = timings[-1].value, min(timing.cpu_seconds for timing in timings)
    warned = any(issubclass(warning.category, rmixed.RmixedWarning) for warning in caught)
    return {"seconds": seconds, "criterion": fit.criterion, "warned": warned, "rows": fit.nobs}


def measure(case: Case, quick: bool) -> dict[str, Result]:
    model = case.data, 300 if quick else 10**9, case.formula, case.family, case.nodes
    repeats = 2 if quick else 3 if case.data == "InstEval" else 20
    outcomes = {"rmixed": harness.run_python(measure_ours, *model, repeats, time_limit=60, env=ONE_THREAD)}
    for peer in LIMITS if case.nodes == 1 else ["lme4"]:
        limit, script = 0.5 if quick else LIMITS[peer], Path(__file__).with_suffix(".R")
        outcomes[peer] = harness.run_r(script, peer, *model, limit, time_limit=limit + 30, env=ONE_THREAD)
    return {
        name: Result(**outcome.value) if outcome.ok else Result(failure=outcome.message or outcome.status)
        for name, outcome in outcomes.items()
    }


def seconds_cell(result: Result | None) -> str:
    if result is None or result.seconds is None:
        return "–" if result is None else "failed"
    return "over " * result.stopped + harness.number(result.seconds) + " †" * result.warned


def ratio(found: dict[str, Result], peer: str) -> float | None:
    ours, theirs = found["rmixed"].seconds, found.get(peer, Result()).seconds
    return theirs / ours if ours and theirs else None


def ratio_cell(found: dict[str, Result], peer: str) -> str:
    return "at least " * found.get(peer, Result()).stopped + harness.number(ratio(found, peer), 2)


def excess(found: dict[str, Result], peer: str) -> float | None:
    """The peer's criterion less ours."""
    ours, theirs = found["rmixed"].criterion, found.get(peer, Result()).criterion
    return None if ours is None or theirs is None else theirs - ours


def tables(measured: dict[Case, dict[str, Result]]) -> dict[str, str]:
    times, criteria = [], []
    for case, found in measured.items():
        ours, gaps = found["rmixed"], [excess(found, peer) for peer in LIMITS]
        seconds = [seconds_cell(found.get(name)) for name in ("rmixed", *LIMITS)]
        times.append([case.name, f"{ours.rows or 0:,}", *seconds, *(ratio_cell(found, peer) for peer in LIMITS)])
        value = "–" if ours.criterion is None else f"{ours.criterion:,.5f}"
        criteria.append([case.name, value, *("–" if gap is None else f"{round(gap, 5) + 0:+.5f}" for gap in gaps)])
    return {
        "times": harness.table(["Model", "Rows", "rmixed", *LIMITS, *(f"{peer} / rmixed" for peer in LIMITS)], times),
        "criteria": harness.table(["Model", "rmixed", *(f"{peer} less rmixed" for peer in LIMITS)], criteria),
    }


def main() -> None:
    quick = harness.parser(__doc__).parse_args().quick
    measured = {case: measure(case, quick) for case in ([CASES[1], CASES[-2]] if quick else CASES)}
    results.publish("glmer", tables(measured), quick, r_packages=LIMITS)


if __name__ == "__main__":
    main()
