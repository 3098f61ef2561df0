"""The tables of the inference benchmark, from its results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks import harness
from benchmarks.harness import Outcome, number, table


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
    remarks = f"{_agreement(results)} {_kenward_roger(*results.kenward_roger)}"
    return f"{table(['Task', 'rmixed, s', 'R, s', 'R ÷ rmixed'], rows)}\n{remarks}"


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


def coverage(studies: dict[str, Outcome]) -> str:
    """A row for each interval or test, and a column for each study."""
    cells: dict[str, dict[str, str]] = {}
    for title, outcome in studies.items():
        if not outcome.ok or outcome.value["errors"]:
            raise SystemExit(f"{title} failed: {_trouble(outcome) or outcome.value['errors'][0]}")
        for method, quantity, events, answers in outcome.value["rates"]:
            rate = _rate(events, answers, outcome.value["count"], 0.05 if method == "test" else 0.95)
            cells.setdefault(f"{method[0].upper()}{method[1:]}: {quantity}", {})[title] = rate
    rows = [[name, *(cells[name].get(title, "") for title in studies)] for name in sorted(cells)]
    return table(["Interval or test, %", *studies], rows)
