"""Time inference beside lme4 and lmerTest, simulate its coverage and size, and write docs/benchmarks/inference.md.

The part "speed" takes about a minute and a half on two cores, and "coverage", which times nothing, about three.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import rmixed
from benchmarks import harness, inference_coverage, inference_page, lmer_fitters, results, workloads

SCRIPT = Path(__file__).with_suffix(".R")
AGAINST_LMERTEST = ("insteval", "chem97")
TIME_LIMIT = 150


def on_sleepstudy(task: str, refits: int, budget: float) -> dict[str, Any]:
    fit = rmixed.lmer(*workloads.load("sleepstudy"))
    if task == "profile":
        timing = harness.best_time(fit.confint, budget=budget)
        return {"seconds": timing.seconds, "limits": timing.value.to_numpy(), "names": list(timing.value.index)}
    timing = harness.best_time(lambda: fit.bootstrap(refits, seed=1, progress=False), budget=budget)
    return {"seconds": timing.seconds, "failed": timing.value.n_failed}


def in_python(function: Any, *arguments: Any) -> harness.Outcome:
    print(function.__name__, *arguments, flush=True)
    return harness.run_python(function, *arguments, time_limit=TIME_LIMIT)


def speed(quick: bool) -> str:
    names, budget, refits = (("sleepstudy",), 0.01, 10) if quick else (AGAINST_LMERTEST, 2.0, 1000)
    with tempfile.TemporaryDirectory() as folder:
        models = {name: written(name, folder) for name in ("sleepstudy", *names)}

        def in_r(task: str, name: str) -> harness.Outcome:
            return harness.run_r(SCRIPT, task, *models[name], refits, time_limit=TIME_LIMIT)

        def summarised(name: str, ddf: str) -> harness.Outcome:
            return in_python(lmer_fitters.time_summary, *models[name], budget, ddf)

        found = inference_page.Speeds(
            summaries={name: (summarised(name, "satterthwaite"), in_r("summary", name)) for name in names},
            kenward_roger=(names[-1], summarised(names[-1], "kenward-roger")),
            refits=refits,
            intervals={
                task: (in_python(on_sleepstudy, task, refits, budget), in_r(task, "sleepstudy"))
                for task in ("profile", "bootstrap")
            },
        )
    return inference_page.speed(found)


def written(name: str, folder: str) -> tuple[str, Path]:
    formula, data = workloads.load(name)
    data.to_csv(path := Path(folder, f"{name}.csv"), index=False)
    return formula, path


def coverage(quick: bool) -> str:
    studies = {
        study.title: harness.run_python(inference_coverage.run, i, *((2, 1) if quick else (study.count, -1)))
        for i, study in enumerate(inference_coverage.STUDIES)
    }
    return inference_page.coverage(studies)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", choices=["speed", "coverage"], help="measure one part, and keep the other")
    options = parser.parse_args()
    tables = {part.__name__: part(options.quick) for part in (speed, coverage) if options.only in (None, part.__name__)}
    results.publish("inference", tables, options.quick, r_packages=["lme4", "lmerTest"])


if __name__ == "__main__":
    main()
