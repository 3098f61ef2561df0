"""The mean squared errors of Sembach's tables 6.1 to 6.4 (2023), measured again beside those that she printed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np

import rmixed
from benchmarks.harness import number, table
from benchmarks.singular_designs import CORRELATION, FEW_ROWS, THESIS, Case, Simulation, thesis_case
from benchmarks.singular_fits import fit, job, lme4_fits

_LME4 = {"bobyqa": "bobyqa", "Nelder_Mead": "Nelder-Mead"}
_METHODS = ["Default", "NTR", "CG", *_LME4.values()]
_SIMULATIONS = THESIS | {"6.4": FEW_ROWS}
# For each parameter in the order of `_parameters`, the printed errors of NTR and of bobyqa.
_PRINTED = {
    "6.1": [(0.0427, 0.2336), (0.0426, 0.1508), (0.0468, 0.0446)],
    "6.2": [(0.0336, 0.0847), (0.0542, 0.3093), (0.2669, 0.8990), (0.000114, 0.009555), (0.0466, 0.0464)],
    "6.3": [(0.000255, 0.000545), (0.002497, 0.002577), (0.046706, 0.04673)],
    "6.4": [(0.3627, 0.3571), (0.4879, 0.8069), (0.025269, 0.013011), (1.6239, 1.8743), (0.046989, 0.046741)],
}
_REFITTED, _BATCH = ("6.3", "6.4"), 50
Fits = dict[str, dict[str, Any]]


def _truth(simulation: Simulation) -> dict[str, float]:
    truth = {}
    for j, (_, deviations) in zip("₁₂", (simulation.first, simulation.second), strict=True):
        names = [f"τ{j}"] if len(deviations) == 1 else [f"τ{j}₁", f"τ{j}₂", f"ρ{j}"]
        truth |= dict(zip(names, (*deviations, CORRELATION), strict=False))
    return truth | {"σ": simulation.residual_variance**0.5}


def _parameters(run: dict[str, Any], simulation: Simulation) -> list[float]:
    """In the order of `_truth`. A correlation with an effect that has no variance counts as 0."""
    entries, found = iter(run["sigma"] * np.array(run["theta"])), []
    for _, deviations in (simulation.first, simulation.second):
        found.append(first := abs(signed := next(entries)))
        if len(deviations) == 2:
            second = np.hypot(shared := next(entries), next(entries))
            found += [second, signed * shared / (first * second) if min(first, second) > 1e-4 else 0.0]
    return [*found, run["sigma"]]


def _with_lme4(name: str, batch: int) -> Iterator[tuple[int, Case, Fits]]:
    for first in count(0, batch):
        cases = [thesis_case(name, seed, _SIMULATIONS[name]) for seed in range(first, first + batch)]
        for seed, case, fits in zip(count(first), cases, lme4_fits([job(case, list(_LME4)) for case in cases])):
            if errors := [run["error"] for run in fits.values() if "error" in run]:
                raise SystemExit(f"lme4 failed: {errors[0]}")
            yield seed, case, {_LME4[optimizer]: run for optimizer, run in fits.items()}


def _study(name: str, quick: bool) -> tuple[list[Fits], int]:
    """Every method's fits of each data set that is kept, and the number of data sets that were drawn."""
    refitted, found, drawn = name in _REFITTED, [], 0
    offered = _with_lme4(name, 4 if quick else _BATCH)
    kept = (each for each in offered if not refitted or any(run["singular"] for run in each[2].values()))
    for seed, case, theirs in islice(kept, 2 if quick else 30 if refitted else 100):
        singular = [run for run in theirs.values() if run["singular"]]
        start = min(singular, key=lambda run: run["criterion"]) if refitted else {"theta": None}
        plain = {"start": start["theta"], "metric": "affine", "control": rmixed.Control.thesis()}
        ours = {"Default": fit(case, start=start["theta"]), "NTR": fit(case, **plain)}
        found.append(ours | {"CG": fit(case, optimizer="cg", **plain), "start": start} | theirs)
        drawn = seed + 1
    return found, drawn


def estimates(quick: bool) -> dict[str, str]:
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    errors, refits = [], []
    for name, simulation in _SIMULATIONS.items():
        (studies, drawn), truth = _study(name, quick), _truth(simulation)
        found = np.array([[_parameters(fits[method], simulation) for method in _METHODS] for fits in studies])
        squares = ((found - list(truth.values())) ** 2).mean(axis=0).T
        for parameter, measured, printed in zip(truth, squares, _PRINTED[name], strict=True):
            errors.append([name, parameter, *(number(value, 2) for value in (*measured, *printed))])
        for method in _METHODS[:2] * (name in _REFITTED):
            gains = np.array([fits["start"]["criterion"] - fits[method]["criterion"] for fits in studies])
            counts = int((gains > 1e-4).sum()), sum(fits[method]["singular"] for fits in studies)
            refits.append([name, f"{len(studies)} of {drawn}", method, *counts, f"{gains.max():z.3f}"])
    return {
        "all_errors": table(["Table", "Parameter", *_METHODS, "Thesis, NTR", "Thesis, bobyqa"], errors),
        "refits": table(["Table", "Singular in lme4", "Refit", "Improved", "Still singular", "Largest gain"], refits),
    }
