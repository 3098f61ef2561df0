"""The page of the benchmark on singular fits, from one record for each fit."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import number, table
from benchmarks.singular_designs import THESIS

DEFAULT, PUBLISHED = "rmixed, default", "NTR, affine, as published"
METHODS = {
    "NTR, Bures": ("ntr", "bures"),
    "NTR, affine": ("ntr", "affine"),
    "CG, Bures": ("cg", "bures"),
    "CG, affine": ("cg", "affine"),
}
LME4 = {"nloptwrap": "lme4, default", "bobyqa": "lme4, bobyqa", "Nelder_Mead": "lme4, Nelder_Mead"}
_THEIRS = LME4["nloptwrap"]
_FAMILIES = {
    **{name: f"Thesis {name}: {simulation.title}" for name, simulation in THESIS.items()},
    "slopes": "Small, unbalanced, random slopes",
    "survey": "Further small designs",
}
_STARTS = {"cold": "its own start", "lme4": "lme4's solution", "zeros": "theta = 0", "huge": "theta = 1e6"}
# Sembach (2023), tables 6.1 to 6.4: mean iterations and, where given, seconds.
_IN_THESIS = {
    "6.1": [(12.01, 6.47), (55.17, 24.76), (61.43, 0.05), (36.16, 0.04)],
    "6.2": [(21.55, 11.79), (30.6, 14.38), (79.88, 0.06), (83.28, 0.06)],
    "6.3": [(16.93, None), (87.73, None), (9.0, None), (14.27, None)],
    "6.4": [(104.9, None), (106.73, None), (71.33, None), (98.17, None)],
}
_THESIS_METHODS = [PUBLISHED, "CG, affine", LME4["bobyqa"], LME4["Nelder_Mead"]]
_TOLERANCE = 1e-5
_CASE = ["family", "seed"]


def page(records: pd.DataFrame, failures: list[str], hardware: str) -> str:
    records = records.reindex(columns=list(dict.fromkeys([*records, "error", "criterion"])))
    errors, runs = records[records.error.notna()], records[records.error.isna()].copy()
    runs[["singular", "warned"]] = runs[["singular", "warned"]].astype(bool)
    runs["excess"] = runs.criterion - runs.groupby(_CASE).criterion.transform("min")
    parts = [
        _OPENING,
        *_reliability(runs, errors),
        *_shortfalls(runs),
        *_methods(runs),
        *_failures(errors, failures),
        _METHOD,
        hardware,
    ]
    return "\n\n".join(part.strip() for part in parts)


def _of(runs: pd.DataFrame, method: str, start: str = "cold") -> pd.DataFrame:
    return runs[(runs.method == method) & (runs.start == start)].set_index(_CASE)


def _reliability(runs: pd.DataFrame, errors: pd.DataFrame) -> Iterator[str]:
    theirs = runs[runs.method.isin(LME4.values()) & (runs.start == "cold")].groupby(_CASE).criterion.min()
    rows = []
    for start, words in _STARTS.items():
        above = (_of(runs, DEFAULT, start).criterion - theirs).dropna()
        rows.append([words, f"{len(above):,}", int((above > _TOLERANCE).sum()), f"{max(above.max(), 0):.1e}"])
    ours, default = _of(runs, DEFAULT), runs[runs.method == DEFAULT]
    gained = (ours.criterion[~ours.warned] - _of(runs, _THEIRS, "rmixed").criterion).dropna()
    unconverged = int(default.warned.sum() + (errors.method == DEFAULT).sum())
    yield "## How often rmixed stops short"
    yield "The table counts the fits that end more than 1e-5 above the best that any of lme4's optimisers found."
    yield table(["rmixed starts from", "Fits", "Worse than lme4", "Largest excess"], rows)
    yield (
        f"Of these {len(default):,} fits, {unconverged} did not converge. lme4 was also restarted at {len(gained):,} "
        f"fits that rmixed called converged, and improved {(gained > _TOLERANCE).sum()} of them by more than 1e-5."
    )
    yield (
        f"rmixed's check of convergence is local. Its further starts found more than one optimum in "
        f"{(ours.optima > 1).sum()} of the {len(ours):,} data sets. In {(ours.excess > _TOLERANCE).sum()} data sets, "
        "another run on this page found a better optimum than the one that rmixed returned."
    )


def _shortfalls(runs: pd.DataFrame) -> Iterator[str]:
    rows = []
    for family, title in _FAMILIES.items():
        own = runs[runs.family == family]
        best = own.loc[own.groupby("seed").criterion.idxmin()].set_index(_CASE)
        for method in LME4.values():
            if len(theirs := _of(own, method)):
                short = theirs.excess > 1e-4
                false = theirs.singular & short & ~best.singular.reindex(theirs.index)
                counts = (
                    short,
                    theirs.excess > 1e-2,
                    short & ~theirs.warned,
                    theirs.warned & ~short,
                    theirs.singular,
                    false,
                )
                sizes = (f"{size:.2g}" if short.any() else "–" for size in theirs.excess[short].agg(["median", "max"]))
                more, fewer = [int(c.sum()) for c in counts[:2]], [int(c.sum()) for c in counts[2:]]
                rows.append([title, method.removeprefix("lme4, "), f"{len(theirs):,}", *more, *sizes, *fewer])
    yield "## How often lme4 stops short"
    yield (
        "A fit is *short* if it is more than 1e-4 above the best that any run found; *median* and *largest* say by how "
        "much. A short fit is *silent* if lme4 gave no warning about convergence. A *false alarm* is such a warning "
        "for a fit that is not short. A fit is *falsely singular* if it is short and the best fit is not singular."
    )
    header = ["Data", "Optimiser", "Fits", "Short", "By over 0.01", "Median", "Largest", "Silent", "False alarms"]
    yield table([*header, "Singular", "Falsely singular"], rows, "ll" + "r" * 9)


def _methods(runs: pd.DataFrame) -> Iterator[str]:
    yield "## Iterations and times"
    yield (
        "These tables compare rmixed's [optimisers and metrics](../method.md): Newton's trust-region method (NTR) and "
        "conjugate gradients (CG), in the Bures-Wasserstein and the affine-invariant metric. Each figure is a mean "
        "over whole calls. *Above* counts the fits that end more than 1e-5 above the best. *Finished* counts the fits "
        "where the method stalled, and Newton's method in the Bures metric took over. rmixed's default makes further "
        "starts where it sees a need; every other row has one start. *As published* is `Control.thesis()`, in which no "
        "other method takes over. lme4 reports evaluations but no iterations."
    )
    yield (
        "The columns headed *Thesis* are the figures that Sembach printed, from her machine and with looser rules for "
        "stopping. For her tables 6.3 and 6.4 she kept only 30 data sets on which lme4 was singular, started from "
        "lme4's solution, and added lme4's steps."
    )
    for family, title in list(_FAMILIES.items())[:-1]:
        own, rows = runs[runs.family == family], []
        printed = dict(zip(_THESIS_METHODS, _IN_THESIS.get(family, ()), strict=False))
        for start in ("cold", "lme4"):
            for method in (DEFAULT, *METHODS, PUBLISHED, *LME4.values()):
                if len(fits := _of(own, method, start)):
                    same_start = method in LME4.values() or (start == "lme4") == (family in ("6.3", "6.4"))
                    rows.append([method, start, *_work(fits), *_printed(printed.get(method) if same_start else None)])
        header = ["Method", "Start", "Iterations", "Evaluations", "ms", "Above", "Not converged", "Finished"]
        header += ["Thesis: iterations", "Thesis: ms"] if printed else []
        yield f"### {title}"
        yield table(header, [row[: len(header)] for row in rows], "ll" + "r" * (len(header) - 2))


def _work(fits: pd.DataFrame) -> list[object]:
    means = (number(value) for value in (fits.iterations.mean(), fits.evaluations.mean(), 1e3 * fits.seconds.mean()))
    finished = int(fits.finished.sum()) if fits.finished.notna().any() else "–"
    return [*means, int((fits.excess > _TOLERANCE).sum()), int(fits.warned.sum()), finished]


def _printed(figures: tuple[float, float | None] | None) -> list[str]:
    return (
        ["", ""]
        if figures is None
        else [f"{figures[0]:g}", number(figures[1] and 1e3 * figures[1], 4).removesuffix(".00")]
    )


def _failures(errors: pd.DataFrame, failures: list[str]) -> Iterator[str]:
    lines = [f"- A share of the cases was lost: {message}" for message in failures]
    lines += [
        f"- {method}, {count} fits: {error}"
        for (method, error), count in errors.groupby(["method", "error"]).size().items()
    ]
    if lines:
        yield "## Failures"
        yield "\n".join(lines)


_OPENING = """
# Does the fit reach the optimum?

Small, unbalanced data with random slopes often have a singular optimum, and an optimiser can stop short of it. This
page fits simulated data sets with rmixed and with lme4, and counts how often each ends above the best criterion found.
All differences are in the REML criterion, or in −2 log-likelihood for a fit by maximum likelihood.
`python -m benchmarks.singular` writes the page.
"""

_METHOD = """
## Method

The four simulations are those of L. Sembach's thesis (2023), section 6.4: 1,000 rows, two crossed factors of 10 to 20
levels, and σ² = 0.1. The small designs have 4 to 20 groups of very unequal sizes, random covariances, and in half of
them heavy-tailed errors. They have one or two slopes, correlated or not, and some have a second, crossed factor; a
quarter are fitted by maximum likelihood. The further small designs add models with intercepts alone, and meet only
lme4's default optimiser. `benchmarks/singular_designs.py` makes them all from fixed seeds.

Each fit is timed once, on one thread, while a second process works beside it. lme4's times include its own checks of
convergence.
"""
