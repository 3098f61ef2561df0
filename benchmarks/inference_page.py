"""The page of the inference benchmark, from its results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks import harness
from benchmarks.harness import Outcome, number, table, verdict
from benchmarks.inference_coverage import NULL_REFITS, REFITS


@dataclass(frozen=True)
class Results:
    summaries: dict[str, Outcome]
    lmertest: dict[str, Outcome]
    kenward_roger: tuple[str, Outcome]
    refits: int
    intervals: dict[str, tuple[Outcome, Outcome]]  # ours and lme4's
    studies: dict[str, Outcome]


def _trouble(*outcomes: Outcome) -> str:
    return "; ".join(f"{outcome.status} {outcome.message}".strip() for outcome in outcomes if not outcome.ok)


def _race(task: str, ours: Outcome, theirs: Outcome, least: float) -> list[str]:
    """A peer that ran out of time took at least that long."""
    if not ours.ok or theirs.status == "failed":
        return [task, "–", "–", _trouble(ours, theirs), f"{least}×", verdict(None)]
    own = ours.value.get("seconds") or ours.value["fit"] + ours.value["summary"]
    peer, over = (theirs.value["seconds"], "") if theirs.ok else (theirs.seconds, "over ")
    met = True if peer / own >= least else False if theirs.ok else None
    return [task, number(own), over + number(peer), f"{over}{number(peer / own)}×", f"{least}×", verdict(met)]


def _against_r(results: Results) -> str:
    rows = [
        _race(f"Fit and `summary()`, {name}", results.summaries[name], theirs, 10)
        for name, theirs in results.lmertest.items()
    ]
    rows.append(_race("Profile intervals, sleepstudy", *results.intervals["profile"], 5))
    rows.append(_race(f"{results.refits:,} bootstrap refits, sleepstudy", *results.intervals["bootstrap"], 5))
    return table(["Task", "rmixed, s", "R, s", "Speed-up", "Target", ""], rows) + "\n" + _agreement(results)


def _agreement(results: Results) -> str:
    sentences = []
    for name, theirs in results.lmertest.items():
        if theirs.ok and results.summaries[name].ok:
            gap = np.abs(np.divide(results.summaries[name].value["df"], theirs.value["df"]) - 1).max()
            sentences.append(f"On {name} the degrees of freedom differ from lmerTest's by at most {gap:.2%}.")
    if not _trouble(*results.intervals["profile"]):
        ours, theirs = (np.array(outcome.value["limits"]) for outcome in results.intervals["profile"])
        gap = (np.abs(ours - theirs) / np.diff(theirs)).max()
        sentences.append(f"The profile limits differ from lme4's by at most {gap:.3%} of an interval's width.")
    if (bootstrap := results.intervals["bootstrap"][0]).ok:
        sentences.append(f"Of rmixed's bootstrap refits, {bootstrap.value['failed']} failed.")
    return " ".join(sentences)


def _cost(label: str, outcome: Outcome, most: float) -> list[str]:
    if not outcome.ok:
        return [label, "–", "–", "–", _trouble(outcome), verdict(None)]
    rows, fit, summary = (outcome.value[key] for key in ("rows", "fit", "summary"))
    return [label, f"{rows:,}", number(fit), number(summary), number(summary / fit, 2), verdict(summary <= most * fit)]


def _costs(results: Results) -> str:
    header, (name, adjusted) = ["Workload", "Rows", "Fit, s", "Summary, s", "In fits", ""], results.kenward_roger
    peak = adjusted.peak_bytes if adjusted.ok else None
    return (
        "The target is at most two fits, with Satterthwaite's degrees of freedom.\n\n"
        + table(header, [_cost(label, outcome, 2) for label, outcome in results.summaries.items()])
        + "\nWith Kenward-Roger's, the targets are under 20 fits and under 1 GB.\n\n"
        + table(header, [_cost(name, adjusted, 20)])
        + f"\nThe whole process peaked at {harness.megabytes(peak)} MB: {verdict(peak and peak < 1e9)}."
    )


def _rate(events: int, answers: int, count: int, nominal: float) -> str:
    if not answers:
        return "–"
    text = f"{100 * events / answers:.1f}"
    text = f"**{text}**" if stats.binomtest(events, answers, nominal).pvalue < 0.01 else text
    return text if answers == count else f"{text} (of {answers})"


def _study(title: str, outcome: Outcome) -> str:
    if not outcome.ok:
        return f"### {title}\n\nNot measured: {_trouble(outcome)}.\n"
    count, errors = outcome.value["count"], outcome.value["errors"]
    cells: dict[str, dict[str, str]] = {}
    for method, quantity, events, answers in outcome.value["rates"]:
        cells.setdefault(method, {})[quantity] = _rate(events, answers, count, 0.05 if method == "test" else 0.95)
    tests, bands = cells.pop("test", {}), cells.pop("predict", {})
    quantities = list(next(iter(cells.values()), {}))
    parts = [
        f"### {title}\n",
        f"{count} data sets; a correct rate has a standard error of {100 * (0.05 * 0.95 / count) ** 0.5:.1f} points."
        + (f" In {len(errors)}, the analysis raised an error; the first: {errors[0]}\n" if errors else "\n"),
        table(["Coverage, %", *cells], [[name, *(column[name] for column in cells.values())] for name in quantities]),
        table(["`predict` interval for", "Coverage, %"], bands.items()) if bands else "",
        table(["True hypothesis and test", "Rejected, %"], tests.items()),
    ]
    return "\n".join(filter(None, parts))


def page(results: Results) -> str:
    studies = "\n".join(_study(title, outcome) for title, outcome in results.studies.items())
    return f"""# Inference: speed, coverage and size

Written by `python -m benchmarks.inference`.

## Against lme4 and lmerTest

{_against_r(results)}

## What `summary()` costs

{_costs(results)}

## Coverage of 95% intervals, and size of 5% tests

The data are normal, with a residual standard deviation of 1. Random intercepts have a standard deviation of 1, or of 0
where that is tested. Random slopes have 0.6, and a correlation of 0.3 with the intercepts. `arm` varies between groups
and has no effect; `x` varies within them. Fits are by REML. A rate is in bold if it differs from the nominal one by an
exact binomial test at 1%. Where a method gave no interval for some data sets, as Wald's does not at a singular fit,
the number that it did give is in brackets. Bootstrap intervals have {REFITS} refits, and tests {NULL_REFITS}.

{studies}
## Method

Each measurement has a process of its own, and leaves out imports and the reading of data. Times are on the clock: for
rmixed the best of the calls that start within three seconds, and for R one call, after a small warm-up fit. Both run at
their defaults, in one process. `summary()` is timed on a new fit, and includes making its text. The workloads are in
`benchmarks/workloads.py`. Every simulated data set has a fixed seed.

{harness.hardware(["pandas", "joblib"], ["lme4", "lmerTest"])}
"""
