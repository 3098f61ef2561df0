"""Time power() beside a loop of lmerTest's fits, for docs/benchmarks/inference.md. A full run takes a minute."""

from __future__ import annotations

import tempfile
from pathlib import Path

import rmixed
from benchmarks import harness, results

FORMULA, SLOPE, SEED = "Reaction ~ Days + (Days | Subject)", 4.0, 1


def in_r(fit: rmixed.MixedModel, count: int) -> harness.Outcome:
    """On the very responses that power() draws."""
    days = rmixed.datasets.load("sleepstudy")["Days"]
    responses = fit.simulate(count, SEED).add((SLOPE - fit.fixef()["Days"]) * days, axis=0)
    with tempfile.TemporaryDirectory() as folder:
        responses.to_csv(path := Path(folder, "responses.csv"), index=False)
        return harness.run_r(Path(__file__).with_suffix(".R"), path, time_limit=600)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    options = parser.parse_args()
    count, fit = 20 if options.quick else options.studies, rmixed.lmer(FORMULA, rmixed.datasets.load("sleepstudy"))
    ours = harness.best_time(lambda: fit.power("Days", fixef=SLOPE, n=count, seed=SEED, progress=False))
    rows = [
        [
            "rmixed, `power()`",
            *map(harness.number, (ours.seconds, ours.cpu_seconds)),
            f"{ours.value['power'].iloc[0]:.3f}",
        ]
    ]
    if (peer := in_r(fit, count)).ok:
        times = (harness.number(peer.value[name]) for name in ("seconds", "cpu_seconds"))
        rows.append(["lmerTest, a loop of `lmer` and `anova`", *times, f"{peer.value['power']:.3f}"])
    table = harness.table(["Program", "Seconds", "CPU seconds", "Power"], rows)
    results.save("power", {"power": table.splitlines()}, options.quick, r_packages=["lme4", "lmerTest"])
    results.fill("docs/benchmarks/inference.md", {"power": table}, options.quick)


if __name__ == "__main__":
    main()
