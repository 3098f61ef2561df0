"""Time the iterative solver on large crossed designs beside GPBoost, and as the rows grow.

Name the parts to measure. The page keeps the last results of the others. GPBoost takes one to two minutes in each of
`binary` and `market`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

TERMS = "~ x + (1 | user) + (1 | item)"
# The response, and the numbers of users, items and rows.
WORKLOADS = {
    "million": ("y", 6000, 3700, 1_000_000),
    "binary": ("bought", 6000, 3700, 1_000_000),
    "market": ("y", 100_000, 40_000, 3_000_000),
}
GROWTH = (0.25, 0.5, 1.0, 2.0)


def market(users: int, items: int, rows: int, seed: int = 0) -> pd.DataFrame:
    """Long-tailed users crossed with items, with a continuous response `y` and a binary one, `bought`."""
    rng = np.random.default_rng(seed)
    user, item = (rng.choice(m, rows, p=(w := rng.lognormal(0, 1, m)) / w.sum()) for m in (users, items))
    x, day = rng.normal(size=rows), rng.integers(365, size=rows)
    linear = 0.3 * x + rng.normal(0, 0.4, users)[user] + rng.normal(0, 0.5, items)[item]
    y = 3.5 + linear + rng.normal(0, 0.9, rows)
    slopes = (rng.normal(0, 0.2, users)[user] + rng.normal(0, 0.15, items)[item]) * x + rng.normal(0, 0.1, 365)[day]
    bought = (rng.random(rows) < 1 / (1 + np.exp(1 - 2 * linear))).astype(int)
    return pd.DataFrame(
        {"y": y, "y_slopes": y + slopes, "bought": bought, "x": x, "user": user, "item": item, "day": day}
    )


def fit_rmixed(response: str, data: pd.DataFrame) -> dict:
    if response == "y":
        fit = rmixed.lmer(f"y {TERMS}", data, REML=False, solver="iterative")
    else:
        fit = rmixed.glmer(f"{response} {TERMS}", data, "binomial", solver="iterative")
    record = fit.convergence
    return {"criterion": fit.criterion, "error": record.criterion_error, "evaluations": record.evaluations}


def fit_gpboost(response: str, data: pd.DataFrame) -> dict:
    import gpboost

    model = gpboost.GPModel(
        group_data=data[["user", "item"]], likelihood="gaussian" if response == "y" else "bernoulli_logit"
    )
    model.fit(y=data[response], X=np.column_stack([np.ones(len(data)), data["x"]]))
    return {"criterion": 2 * model.get_current_neg_log_likelihood()}


def measure(package: str, response: str, *sizes: int) -> dict:
    """The fastest whole call, after a small one that loads the package's code."""
    fit, data = {"rmixed": fit_rmixed, "gpboost": fit_gpboost}[package], market(*sizes)
    fit(response, market(300, 200, 5000))
    timing = harness.best_time(lambda: fit(response, data), repeats=3, budget=8.0)
    return {**timing.value, "seconds": timing.seconds}


def run(package: str, response: str, sizes: list[int]) -> dict:
    outcome = harness.run_python(measure, package, response, *sizes)
    found = {**outcome.value, "peak": outcome.peak_bytes} if outcome.ok else {"failure": outcome.message}
    print(package, response, sizes, found, flush=True)
    return {"sizes": sizes, **found}


def measure_part(part: str, share: float) -> dict:
    response, *sizes = WORKLOADS["market" if part == "growth" else part]
    plan = [("rmixed", scale) for scale in GROWTH] if part == "growth" else [("rmixed", 1.0), ("gpboost", 1.0)]
    runs = [run(package, response, [int(size * scale * share) for size in sizes]) for package, scale in plan]
    return {"runs": runs}


def comparison_row(part: str, ours: dict, peer: dict) -> list[str]:
    label = f"{'Gaussian' if WORKLOADS[part][0] == 'y' else 'Binary'}, {' / '.join(f'{n:,}' for n in ours['sizes'])}"
    both = "seconds" in ours and "seconds" in peer
    return [
        label,
        *(harness.number(each["seconds"]) if "seconds" in each else each["failure"] for each in (ours, peer)),
        harness.number(peer["seconds"] / ours["seconds"] if both else None),
        *(harness.megabytes(each.get("peak")) for each in (ours, peer)),
        f"{ours['criterion']:,.3f} ± {harness.number(ours['error'], 1)}" if "seconds" in ours else "–",
        f"{peer['criterion']:,.3f}" if "seconds" in peer else "–",
    ]


def growth_row(found: dict) -> list[str]:
    millions = found["sizes"][2] / 1e6
    return [
        *(f"{size:,}" for size in found["sizes"]),
        str(found["evaluations"]),
        *(harness.number(found["seconds"] / per) for per in (1, millions)),
        *(harness.megabytes(found["peak"] / per) for per in (1, millions)),
    ]


def tables(measured: dict) -> dict[str, str]:
    compared = [comparison_row(part, *measured[part]["runs"]) for part in WORKLOADS if part in measured]
    grown = [growth_row(found) for found in measured.get("growth", {}).get("runs", ()) if "seconds" in found]
    times = ["rmixed, s", "GPBoost, s", "Times faster", "rmixed, MB", "GPBoost, MB"]
    costs = ["Evaluations", "Seconds", "Seconds per million rows", "MB", "MB per million rows"]
    return {
        "peer": harness.table(["Response, users / items / rows", *times, "rmixed's criterion", "GPBoost's"], compared),
        "growth": harness.table(["Users", "Items", "Rows", *costs], grown, "r" * 8),
    }


def main() -> None:
    parser, parts = harness.parser(__doc__), [*WORKLOADS, "growth"]
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(parts)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    for part in options.parts or parts:
        found = {part: measure_part(part, 0.01 if options.quick else 1.0)}
        measured = results.save("crossed", found, options.quick, ["gpboost"])
        results.fill("docs/benchmarks/crossed.md", tables(measured), options.quick)


if __name__ == "__main__":
    main()
