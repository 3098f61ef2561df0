"""Time inference beside lme4 and lmerTest, simulate its coverage and size, and write docs/benchmarks/inference.md.

A full run takes about five minutes on two cores.
"""

from __future__ import annotations

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import rmixed
from benchmarks import harness, inference_coverage, inference_page, workloads

SCRIPT = Path(__file__).with_suffix(".R")
AGAINST_LMERTEST = ("insteval", "chem97")
TIME_LIMIT = 150


def after_fit(name: str, scale: float, ddf: str, budget: float) -> dict[str, Any]:
    """The fastest fit, and the fastest first summary of a new fit, in the tries that start within `budget` seconds."""
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    formula, data = workloads.load(name, scale)
    str(rmixed.lmer("Yield ~ 1 + (1 | Batch)", rmixed.datasets.load("Dyestuff")).summary(ddf))  # imports
    fits: list[float] = []
    summaries: list[float] = []
    # The first try may include compilation, so there is always a second.
    while len(fits) < 2 or (sum(fits) + sum(summaries) < budget and len(fits) < 20):
        start = time.perf_counter()
        fit = rmixed.lmer(formula, data)
        middle = time.perf_counter()
        str(fit.summary(ddf))
        fits.append(middle - start)
        summaries.append(time.perf_counter() - middle)
    return {"rows": len(data), "fit": min(fits), "summary": min(summaries), "df": fit.tidy(ddf)["df"].tolist()}


def on_sleepstudy(task: str, refits: int, budget: float) -> dict[str, Any]:
    fit = rmixed.lmer(*workloads.load("sleepstudy"))
    if task == "profile":
        timing = harness.best_time(fit.confint, budget=budget)
        return {"seconds": timing.seconds, "limits": timing.value.to_numpy()}
    timing = harness.best_time(lambda: fit.bootstrap(refits, seed=1, progress=False), budget=budget)
    return {"seconds": timing.seconds, "failed": timing.value.n_failed}


def in_r(task: str, name: str, refits: int = 0) -> harness.Outcome:
    formula, data = workloads.load(name)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        return harness.run_r(SCRIPT, task, formula, path, refits, time_limit=TIME_LIMIT)


def measure(quick: bool) -> inference_page.Results:
    names = ("sleepstudy",) if quick else tuple(workloads.WORKLOADS)
    compared, adjusted = (("sleepstudy",), "sleepstudy") if quick else (AGAINST_LMERTEST, "chem97")
    scale, budget, refits = (0.01, 0.0, 10) if quick else (1.0, 3.0, 1000)

    def ours(function: Any, *arguments: Any) -> harness.Outcome:
        print(function.__name__, *arguments, flush=True)
        return harness.run_python(function, *arguments, time_limit=TIME_LIMIT)

    return inference_page.Results(
        summaries={name: ours(after_fit, name, scale, "satterthwaite", budget) for name in names},
        lmertest={name: in_r("summary", name) for name in compared},
        kenward_roger=(adjusted, ours(after_fit, adjusted, scale, "kenward-roger", budget)),
        refits=refits,
        intervals={
            task: (ours(on_sleepstudy, task, refits, budget), in_r(task, "sleepstudy", refits))
            for task in ("profile", "bootstrap")
        },
        studies={
            study.title: ours(inference_coverage.run, i, 2 if quick else study.count, 1 if quick else -1)
            for i, study in enumerate(inference_coverage.STUDIES)
        },
    )


def main() -> None:
    quick = harness.parser(__doc__).parse_args().quick
    text = inference_page.page(measure(quick))
    harness.write_page(harness.output_root(quick) / "docs/benchmarks/inference.md", text)


if __name__ == "__main__":
    main()
