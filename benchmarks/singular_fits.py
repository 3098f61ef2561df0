"""One case fitted by rmixed, or many by lme4, as plain records."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import rmixed
from benchmarks import harness
from benchmarks.singular_designs import Case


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
        "sigma": model.sigma,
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
        outcome = harness.run_r(Path(__file__).with_name("singular.R"), path)
    return outcome.value if outcome.ok else [{"nloptwrap": {"error": outcome.message}}] * len(jobs)


def job(case: Case, optimizers: list[str], theta: Any = None) -> dict[str, Any]:
    """For `lme4_fits`: a fit by each optimiser, and a restart from any theta."""
    return case._asdict() | {"data": case.data.to_dict("list"), "optimizers": optimizers, "theta": theta}
