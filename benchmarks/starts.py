"""How often the default starts miss the best optimum of a small, hard design. Fills docs/benchmarks/starts.md.

The policy in rmixed/mixed/search/policy.py was chosen on seeds below 1,000. The page reports on seeds from 1,000.
"""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

import rmixed
from benchmarks import harness, results
from benchmarks.starts_designs import case

FIRST_SEED, MANY_STARTS, MISSED = 1000, 40, 0.01
STUDIES = {
    "structured": ("`cs`, `ar1`, `hetar1` and `diag` terms", 150),
    "slopes": ("Unstructured slopes", 200),
    "dispersion": ("`dispersion=`", 150),
    "residuals": ("`residual=`", 50),
    "families": ("`glmer` with `zero_inflation=` or `dispersion=`", 100),
    "generalized": ("Other `glmer` models", 80),
}
CONTROLS = {
    "one": rmixed.Control(starts=1),
    "default": rmixed.Control(),
    "many": rmixed.Control(starts=MANY_STARTS, seed=1),
}


def measure(kind: str, seed: int) -> dict[str, Any] | None:
    """Each control's criterion, starts and CPU seconds. None for a design with too few rows for its model."""
    design, row = case(kind, seed), {"seed": seed}
    for name, control in CONTROLS.items():
        began = time.process_time()
        try:
            fit = design.fit(control=control)
        except rmixed.DataError:
            if name == "one":
                return None
            raise
        row[name] = [round(fit.criterion, 4), fit.convergence.starts, round(time.process_time() - began, 4)]
    return row


def summary(title: str, rows: list[dict[str, Any]]) -> list[object]:
    criteria, starts, seconds = np.array([[row[name] for name in CONTROLS] for row in rows]).T
    one, default, _ = criteria - criteria.min(0)
    misses = (one > MISSED).sum(), (default > MISSED).sum(), f"{default.max():.2f}"
    return [title, len(rows), *misses, f"{starts[1].mean():.1f}", f"{np.median(seconds[1] / seconds[0]):.1f}"]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="measure these kinds, and keep the others' rows")
    options, parts = parser.parse_args(), {}
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    for kind in options.only or STUDIES:
        seeds = range(FIRST_SEED, FIRST_SEED + (2 if options.quick else STUDIES[kind][1]))
        parts[kind] = [row for seed in seeds if (row := measure(kind, seed))]
        print(summary(kind, parts[kind]), flush=True)
    parts = results.save("starts", parts, options.quick)
    header = ["Model", "Designs", "One start misses", "The default misses", "By at most", "Mean starts", "Time ratio"]
    table = harness.table(header, [summary(STUDIES[kind][0], rows) for kind, rows in parts.items()])
    results.fill("docs/benchmarks/starts.md", {"misses": table}, options.quick)


if __name__ == "__main__":
    main()
