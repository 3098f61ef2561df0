"""Gaussian mixtures against scikit-learn's EM, and the experiments of the papers. Fills docs/benchmarks/mixture.md.

Name the parts to measure; the page keeps its other tables. All parts take about ten minutes on two cores, most of it
in "race". The parts "race", "table_5_3" and "reparametrisation" need --power-plant.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks import harness, mixture_defaults, mixture_studies, results
from benchmarks.mixture_data import HELD_OUT, SMALL, TUNING
from benchmarks.mixture_page import EXCERPTS, PARTS, STARTS, tables
from benchmarks.mixture_race import race, recovery

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    workload: str = ""


def jobs(path: str | None, quick: bool) -> list[Job]:
    """The longest first, so that both cores finish together."""
    seeds = list(range(STARTS))
    races = [("overlap-d40", part) for part in ([seeds] if quick else [[seed] for seed in seeds])]
    races += [(name, seeds) for name in ("overlap-d20", "separated", "power-plant-15", "power-plant-10")]
    return [
        *(Job(race, (name, part, path), name) for name, part in races),
        *(Job(mixture_defaults.types, (names,)) for names in (list(mixture_defaults.LARGE), list(SMALL))),
        *(Job(mixture_defaults.reliability, (names,)) for names in (list(TUNING), list(HELD_OUT))),
        Job(mixture_studies.simulation),
        Job(mixture_studies.density),
        Job(mixture_studies.table_5_3, (path,)),
        Job(mixture_studies.reparametrisation, (path,)),
        Job(recovery),
    ]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--power-plant", metavar="PATH", type=Path, help="the UCI data as CSV: AT, V, AP, RH, PE")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    if options.power_plant and not options.power_plant.is_file():
        parser.error(f"there is no file {options.power_plant}")
    pending = jobs(options.power_plant and str(options.power_plant.resolve()), options.quick)
    pending = [job for job in pending if job.function.__name__ in (options.parts or PARTS)]

    def run(job: Job) -> harness.Outcome:
        outcome = harness.run_python(job.function, *job.arguments, options.quick, time_limit=900, env=_ONE_THREAD)
        print(job.workload or job.function.__name__, outcome.status, f"{harness.number(outcome.seconds)} s", flush=True)
        return outcome

    records, failures = defaultdict(list), {}
    with ThreadPoolExecutor(2) as pool:
        for job, outcome in zip(pending, pool.map(run, pending), strict=True):
            if outcome.ok:
                records[job.function.__name__] += [{"workload": job.workload, **record} for record in outcome.value]
            else:
                failures[job.function.__name__] = outcome.message or outcome.status
    for part, cause in failures.items():
        print(f"The tables of {part} are kept as they were, because a job failed: {cause}")
    for part in [part for part in records if part not in failures]:
        raw = tables(part, pd.DataFrame(records[part]))
        results.publish("mixture", results.with_excerpts(raw, EXCERPTS), options.quick, packages=["scikit-learn"])


if __name__ == "__main__":
    main()
