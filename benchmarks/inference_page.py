"""The page of the inference benchmark, from its results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks import harness
from benchmarks.harness import Outcome, number, table
from benchmarks.inference_coverage import NULL_REFITS, REFITS

OPENING = """\
# How fast and how accurate are the tests and intervals?

This page times what follows a fit beside R, and simulates how often the intervals cover the truth and the tests reject
a true hypothesis. `python -m benchmarks.inference` writes it."""


@dataclass(frozen=True)
class Speeds:
    summaries: dict[str, tuple[Outcome, Outcome]]  # ours and lmerTest's
    kenward_roger: tuple[str, Outcome]
    refits: int
    intervals: dict[str, tuple[Outcome, Outcome]]  # ours and lme4's


def _trouble(*outcomes: Outcome) -> str:
    return "; ".join(f"{outcome.status} {outcome.message}".strip() for outcome in outcomes if not outcome.ok)


def _race(task: str, ours: Outcome, theirs: Outcome) -> list[str]:
    """A peer that ran out of time took at least that long."""
    if not ours.ok or theirs.status == "failed":
        return [task, "–", "–", _trouble(ours, theirs)]
    own = ours.value["seconds"] + ours.value.get("fit_seconds", 0)
    peer, over = (theirs.value["seconds"], "") if theirs.ok else (theirs.seconds, "over ")
    return [task, number(own), over + number(peer), over + number(peer / own)]


def speed(results: Speeds) -> str:
    rows = [_race(f"Fit and `summary()`, {name}", *pair) for name, pair in results.summaries.items()]
    rows.append(_race("Profile intervals, sleepstudy", *results.intervals["profile"]))
    rows.append(_race(f"{results.refits:,} bootstrap refits, sleepstudy", *results.intervals["bootstrap"]))
    return f"""{table(["Task", "rmixed, s", "R, s", "R ÷ rmixed"], rows)}
{_agreement(results)}

{_kenward_roger(*results.kenward_roger)}

Each measurement has a process of its own, and leaves out imports and the reading of data. Times are on the clock. For
rmixed a time is the best of the calls that start within a few seconds; for R it is one call, after a small warm-up fit.
Both run at their defaults. [The workloads](../performance.md#workloads) are those of the benchmark of `lmer`.

{harness.hardware(["pandas", "joblib"], ["lme4", "lmerTest"])}"""


def _agreement(results: Speeds) -> str:
    sentences = []
    for name, (ours, theirs) in results.summaries.items():
        if ours.ok and theirs.ok:
            gap = np.abs(np.divide(ours.value["df"], theirs.value["df"]) - 1).max()
            sentences.append(f"On {name} the degrees of freedom differ from lmerTest's by at most {gap:.2%}.")
    if not _trouble(*results.intervals["profile"]):
        # The order of the rows depends on lme4's version.
        found = (outcome.value for outcome in results.intervals["profile"])
        ours, theirs = (np.array(value["limits"])[np.argsort(value["names"])] for value in found)
        gap = (np.abs(ours - theirs) / np.diff(theirs)).max()
        sentences.append(f"The profile limits differ from lme4's by at most {gap:.3%} of an interval's width.")
    if (bootstrap := results.intervals["bootstrap"][0]).ok:
        sentences.append(f"Of rmixed's bootstrap refits, {bootstrap.value['failed']} failed.")
    return " ".join(sentences)


def _kenward_roger(name: str, outcome: Outcome) -> str:
    if not outcome.ok:
        return f"Kenward and Roger's tests could not be timed: {_trouble(outcome)}."
    return (
        f"On {name}, a summary with Kenward and Roger's tests took {number(outcome.value['seconds'])} s after the fit, "
        f"and the whole process peaked at {harness.megabytes(outcome.peak_bytes)} MB."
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


def coverage(studies: dict[str, Outcome]) -> str:
    tables = "\n".join(_study(title, outcome) for title, outcome in studies.items())
    return f"""\
The data are normal, with a residual standard deviation of 1. Random intercepts have a standard deviation of 1, or of 0
where that is tested. Random slopes have 0.6, and a correlation of 0.3 with the intercepts. `arm` varies between groups
and has no effect; `x` varies within them. Fits are by REML, and every data set has a fixed seed. A rate is in bold if
it differs from the nominal one by an exact binomial test at 1%. Wald's method gives no interval at a singular fit, so
the number of intervals that it did give is in brackets. Bootstrap intervals have {REFITS} refits, and bootstrap tests
have {NULL_REFITS}.

{tables}
{harness.hardware(["pandas", "joblib"])}"""
