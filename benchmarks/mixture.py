"""Gaussian mixtures against scikit-learn's EM, and the experiments of the papers. Writes docs/benchmarks/mixture.md.

The full run takes about eight minutes on two cores.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks import harness, mixture_studies
from benchmarks.mixture_page import STARTS, page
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
        Job(mixture_studies.simulation),
        Job(mixture_studies.density),
        Job(mixture_studies.table_5_3, (path,)),
        Job(mixture_studies.reparametrisation, (path,)),
        Job(recovery),
    ]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--power-plant", metavar="PATH", type=Path, help="the UCI data as CSV: AT, V, AP, RH, PE")
    options = parser.parse_args()
    if options.power_plant and not options.power_plant.is_file():
        parser.error(f"there is no file {options.power_plant}")
    pending = jobs(options.power_plant and str(options.power_plant.resolve()), options.quick)

    def run(job: Job) -> harness.Outcome:
        outcome = harness.run_python(job.function, *job.arguments, options.quick, time_limit=900, env=_ONE_THREAD)
        print(job.workload or job.function.__name__, outcome.status, f"{harness.number(outcome.seconds)} s", flush=True)
        return outcome

    records, failures = defaultdict(list), []
    with ThreadPoolExecutor(2) as pool:
        for job, outcome in zip(pending, pool.map(run, pending), strict=True):
            if outcome.ok:
                records[job.function.__name__] += [{"workload": job.workload, **record} for record in outcome.value]
            else:
                failures.append(f"{job.workload or job.function.__name__}: {outcome.message or outcome.status}")
    text = page({kind: pd.DataFrame(rows) for kind, rows in records.items()}, failures)
    harness.write_page(harness.output_root(options.quick) / "docs/benchmarks/mixture.md", text)


if __name__ == "__main__":
    main()
