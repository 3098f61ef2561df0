"""The tables of the benchmark on singular fits, from one record for each fit."""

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
# What the page shows of the raw tables.
EXCERPTS = {
    "shortfalls": (
        "all_shortfalls",
        ["Data", "Fits", "Short", "Largest", "Silent", "Falsely singular"],
        {"Optimiser": ["default"], "Data": list(_FAMILIES.values())[-2:]},
    ),
    "methods": (
        "methods_slopes",
        ["Method", "Evaluations", "ms", "Above", "Not converged", "Finished"],
        {"Start": ["cold"], "Method": [DEFAULT, *METHODS, PUBLISHED, _THEIRS]},
    ),
    "errors": ("all_errors", ["Table", "Parameter", "NTR", "bobyqa", "Thesis, NTR", "Thesis, bobyqa"]),
}


def tables(records: pd.DataFrame) -> dict[str, str]:
    records = records.reindex(columns=list(dict.fromkeys([*records, "error", "criterion"])))
    errors, runs = records[records.error.notna()], records[records.error.isna()].copy()
    runs[["singular", "warned"]] = runs[["singular", "warned"]].astype(bool)
    runs["excess"] = runs.criterion - runs.groupby(_CASE).criterion.transform("min")
    failures = [[*key, count] for key, count in errors.groupby(["method", "error"]).size().items()]
    found = {"all_shortfalls": _shortfalls(runs), "failures": table(["Method", "Error", "Fits"], failures, "llr")}
    return _reliability(runs, errors) | found | dict(_methods(runs))


def _of(runs: pd.DataFrame, method: str, start: str = "cold") -> pd.DataFrame:
    return runs[(runs.method == method) & (runs.start == start)].set_index(_CASE)


def _reliability(runs: pd.DataFrame, errors: pd.DataFrame) -> dict[str, str]:
    theirs = runs[runs.method.isin(LME4.values()) & (runs.start == "cold")].groupby(_CASE).criterion.min()
    rows = []
    for start, words in _STARTS.items():
        above = (_of(runs, DEFAULT, start).criterion - theirs).dropna()
        rows.append([words, f"{len(above):,}", int((above > _TOLERANCE).sum()), f"{max(above.max(), 0):.1e}"])
    ours, default = _of(runs, DEFAULT), runs[runs.method == DEFAULT]
    gained = (ours.criterion[~ours.warned] - _of(runs, _THEIRS, "rmixed").criterion).dropna()
    unconverged = int(default.warned.sum() + (errors.method == DEFAULT).sum())
    checks = [
        ["Fits that did not converge", unconverged, len(default)],
        ["Converged fits that a restart of lme4 improved", (gained > _TOLERANCE).sum(), len(gained)],
        ["Data sets with several optima", (ours.optima > 1).sum(), len(ours)],
        ["Data sets where another run found a better optimum", (ours.excess > _TOLERANCE).sum(), len(ours)],
    ]
    return {
        "reliability": table(["rmixed starts from", "Fits", "Worse than lme4", "Largest excess"], rows),
        "checks": table(["Count of", "Found", "Among"], checks),
    }


def _shortfalls(runs: pd.DataFrame) -> str:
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
    header = ["Data", "Optimiser", "Fits", "Short", "By over 0.01", "Median", "Largest", "Silent", "False alarms"]
    return table([*header, "Singular", "Falsely singular"], rows, "ll" + "r" * 9)


def _methods(runs: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for family in list(_FAMILIES)[:-1]:
        own, rows = runs[runs.family == family], []
        printed = dict(zip(_THESIS_METHODS, _IN_THESIS.get(family, ()), strict=False))
        for start in ("cold", "lme4"):
            for method in (DEFAULT, *METHODS, PUBLISHED, *LME4.values()):
                if len(fits := _of(own, method, start)):
                    same_start = method in LME4.values() or (start == "lme4") == (family in ("6.3", "6.4"))
                    rows.append([method, start, *_work(fits), *_printed(printed.get(method) if same_start else None)])
        header = ["Method", "Start", "Iterations", "Evaluations", "ms", "Above", "Not converged", "Finished"]
        header += ["Thesis: iterations", "Thesis: ms"] if printed else []
        yield f"methods_{family}", table(header, [row[: len(header)] for row in rows], "ll" + "r" * (len(header) - 2))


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
