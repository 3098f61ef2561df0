"""Time power() beside a loop of lmerTest's fits, and write docs/benchmarks/power.md. A full run takes a minute."""

from __future__ import annotations

import tempfile
from pathlib import Path

import rmixed
from benchmarks import harness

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
        ratio = f"lmerTest takes {harness.number(peer.value['seconds'] / ours.seconds)} times as long."
    else:
        ratio = f"lmerTest was not measured: {peer.message or peer.status}."
    text = f"""# The speed of `power()`

`python -m benchmarks.power` writes this page. It asks for the [power](../power.md) to find a slope of
{SLOPE:g} ms a day in the model `{FORMULA}` of sleepstudy, from {count:,} simulated studies. Both programs fit the
same responses by REML, in one process, and test the slope with Satterthwaite's degrees of freedom. rmixed's time is the
best of {ours.calls} calls, and includes drawing the responses. lmerTest's is of one loop, and does not.

{harness.table(["Program", "Seconds", "CPU seconds", "Power"], rows)}
{ratio} rmixed fits the studies of such a model together, as `lmer_many` does. The studies of a `glmer` model, and of a
model that `lmer_many` cannot batch, are fitted one at a time, so this ratio does not hold for them.

{harness.hardware(r_packages=["lme4", "lmerTest"])}"""
    print(*rows, ratio, sep="\n")
    harness.write_page(harness.output_root(options.quick) / "docs/benchmarks/power.md", text)


if __name__ == "__main__":
    main()
