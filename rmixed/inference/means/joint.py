"""Tests of the terms through the marginal means: all contrasts of each interaction are zero together.

A covariate takes two values, one unit on each side of its mean, so factors are compared at the covariates' means.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula import GridColumn
from rmixed.formula.design import Rows
from rmixed.inference.means.comparisons import combined, interaction_weights
from rmixed.inference.means.families import Weights
from rmixed.inference.means.grid import Grid
from rmixed.inference.means.nesting import term_predictors, with_outer
from rmixed.inference.means.scales import caveats
from rmixed.inference.testing.tested import tested_with_smooths
from rmixed.inference.testing.wald import joint_table
from rmixed.mixed.core.estimate import Coefficients
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def joint_tests(fit: Fit, grid: Grid, given: Any, ddf: str | None) -> pd.DataFrame:
    """`given` has the predictors whose values the user chose."""
    spread = [name for name, own in grid.predictors.items() if own.levels is None and name not in (*given, *grid.by)]
    grid = replace(grid, values=grid.values | {name: _around(grid.predictors[name]) for name in spread})
    terms, hypotheses, subject = _terms(grid), {}, tested_with_smooths(fit, ddf, grid.predictor)
    if not terms:
        raise OptionError("there is no term to test: every predictor of the fixed part has one value, or is in by=.")
    known: dict[bytes, Rows] = {}
    for term in terms:
        shown = replace(grid, shown=with_outer([*grid.by, *term], grid.nests))
        for cell, rows in _contrasts(shown, shown.averages(known)[0], term).items():
            hypotheses[cell, ":".join(term)] = _estimable(subject.estimate, rows)
    keys = sorted(hypotheses, key=lambda key: key[0])
    remark = f"Joint tests of the contrasts of marginal means{' within each ' * bool(grid.by)}{' and '.join(grid.by)}"
    table = joint_table(subject, {str(place): hypotheses[key] for place, key in enumerate(keys)}, remark)
    levels = [[grid.values[name][cell[j]] for cell, _ in keys] for j, name in enumerate(grid.by)]
    names = pd.Index([term for _, term in keys], name="term")
    index = pd.MultiIndex.from_arrays([*levels, names], names=[*grid.by, "term"]) if grid.by else names
    centred = [f"Terms are tested around the mean of {', '.join(spread)}."] * bool(spread)
    return noted(table.set_axis(index), [*table.attrs["notes"], *centred, *caveats(fit, grid.predictor)])


def _around(predictor: GridColumn) -> list[Any]:
    """Two values beside the mean, which stay within the data. A matrix has no such pair."""
    mean, values = predictor.mean, predictor.values
    if isinstance(mean, np.ndarray):
        return [mean]
    low, high = (np.nanmin(values), np.nanmax(values)) if isinstance(mean, float) else (values.min(), values.max())
    step = min(1.0 if isinstance(mean, float) else pd.Timedelta(days=1), mean - low, high - mean)
    return [mean - step, mean + step] if step else [mean]


def _terms(grid: Grid) -> list[list[str]]:
    """The sets of predictors that some term of the model holds, the smallest first."""
    varying = [name for name, values in grid.values.items() if len(values) > 1 and name not in grid.by]
    found = {}
    for term in term_predictors(grid.design.schema):
        own = [name for name in varying if name in with_outer(term, grid.nests)]
        for chosen in (c for size in range(len(own)) for c in itertools.combinations(own, size + 1)):
            if set(with_outer(chosen, grid.nests)) & set(varying) == set(chosen):
                found[len(chosen), tuple(map(varying.index, chosen))] = list(chosen)
    return [found[key] for key in sorted(found)]


def _contrasts(grid: Grid, matrix: Array, term: list[str]) -> dict[tuple[int, ...], Array]:
    """By the codes of `by`. A nested factor is compared within each cell of its outer ones."""
    cells = grid.cells
    outer = {name for inner in term for name in grid.nests.get(inner, ())}
    compared = [name for name in term if name not in outer]
    within = [name for name in grid.shown if name not in compared]
    found: dict[tuple[int, ...], list[Array]] = {}
    for _, family in cells.groupby(within) if within else [((), cells)]:
        rows = found.setdefault(tuple(family[name].iloc[0] for name in grid.by), [matrix[:0]])
        codes = family.iloc[:, [grid.shown.index(name) for name in compared]]
        if compared and np.ptp(codes.to_numpy(), axis=0).all():
            weights, _ = interaction_weights(codes, ["consec"] * len(compared), _steps)
            rows.append(combined(weights, matrix[family.index]))
    return {cell: np.vstack(rows) for cell, rows in found.items()}


def _steps(family: str, labels: pd.DataFrame) -> Weights:
    return Weights(np.diff(np.eye(len(labels)), axis=0), [family] * (len(labels) - 1))


def _estimable(estimate: Coefficients, rows: Array) -> Array:
    """An orthonormal basis, over the kept coefficients, of those combinations of the rows that the data determine."""
    rows = rows[rows.any(axis=1)]
    if (unknown := ~estimate.estimable(rows)).any():
        excess, sizes = rows[unknown] @ estimate.aliases, np.abs(rows[unknown]) @ np.abs(estimate.aliases)
        excess /= np.maximum(sizes.max(axis=0), 1e-6 * sizes.max())
        rows = np.vstack([rows[~unknown], linalg.null_space(excess.T, 1e-7).T @ rows[unknown]])
    rows = rows[:, estimate.kept]
    # Rank is judged by the rows' covariance, which depends on no predictor's unit.
    roots = rows @ estimate.beta_root
    lengths = np.linalg.norm(roots, axis=1)
    if not (kept := lengths > 1e-10 * lengths.max(initial=0.0)).any():
        return np.zeros((1, len(estimate.kept)))
    basis = linalg.orth(roots[kept] / lengths[kept, None], 1e-8).T @ (rows[kept] / lengths[kept, None])
    return np.linalg.qr(basis.T)[0].T
