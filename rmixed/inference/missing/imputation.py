"""Draws of a linear model's missing responses, given those that were seen.

Each imputation takes its variance parameters from a refit to a simulated response, which stands for a draw from their
posterior. Given those, the coefficients (under a flat prior), the random effects u and the missing responses are
jointly normal, with the log-density −½‖W(y − Xβ − ZΛu)‖² − ½‖u‖² for the W that whitens the residuals. The minimum of
that sum of squares, after standard normal noise is added to each of its rows, is an exact draw.

In jump to reference (Carpenter, Roger and Kenward 2013), the visits after a subject's last one are drawn again. They
get the reference's mean, and the reference's regression on the subject's earlier departures from its own mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from rmixed._typing import Array, Indices
from rmixed.errors import ConvergenceWarning, DataError, DataWarning, OptionError, warn
from rmixed.formula.design import Design, Rows
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.new_rows.schedule import course_of, planned_table
from rmixed.formula.new_rows.unseen import design_of_new_rows, responses_of
from rmixed.formula.variables.table import as_table
from rmixed.inference.means.scales import Scale, scale_of
from rmixed.inference.missing.arms import level_of
from rmixed.inference.resampling.simulation import on_design, refit_responses, simulate
from rmixed.inference.testing.clusters import whitener_of
from rmixed.mixed.core.fit import Fit


@dataclass(frozen=True, eq=False)
class Gaps:
    """The planned `table`, its `design`, and that design's responses `y`, which are NaN where they are missing."""

    table: pd.DataFrame
    design: Design
    y: Array
    scale: Scale

    @property
    def missing(self) -> Any:
        return np.isnan(self.y)

    @property
    def places(self) -> Indices:
        """Of the missed rows in the table."""
        return self.design.rows.positions[self.missing]

    def completed(self, values: Array) -> pd.DataFrame:
        """With these values of the formula's left side in the missed rows."""
        column = self.table[self.scale.target].to_numpy(float, copy=True, na_value=np.nan)
        for step in self.scale.steps:
            values = step(values)
        column[self.places] = values
        return self.table.assign(**{self.scale.target: column})


def gaps_of(fit: Fit) -> Gaps:
    if fit.gaussian is None:
        raise OptionError(
            f"impute() draws normal responses, so it needs a fit by lmer, mmrm or lm, not a {fit.family_name} model. "
            "rmixed.pool takes fits of any family to tables that were imputed elsewhere."
        )
    if any(term.relation is not None for term in fit.design.rows.random):
        raise OptionError("impute() needs independent levels of each grouping factor, and this model's are related.")
    table, scale = planned_table(fit.design), scale_of(fit)
    if scale.obstacle or scale.target not in table:
        raise OptionError(f"impute() cannot get a column back from {fit.schema.response}. Make it a column of its own.")
    planned = as_table(table, snapshot=False)
    design = design_of_new_rows(fit.design, planned, None, None)
    gaps = Gaps(table, design, responses_of(fit.schema, planned)[design.rows.positions], scale)
    lost = int(table[scale.target].isna().sum() - gaps.missing.sum())
    if not gaps.missing.any():
        cause = f": the {lost:,} missed visits lack a predictor, group or weight too" if lost > 0 else ""
        raise DataError(
            f"there is nothing to impute{cause}. "
            f"Give each missed visit a row that has all predictors and no {scale.target}."
        )
    if lost > 0:
        warn(f"{lost:,} rows stay without {scale.target}, because they lack a predictor, group or weight.", DataWarning)
    if not fit.main.estimable(design.rows.X).all():
        raise DataError("some missed visits lie in cells without any response, so the model has no mean for them.")
    return gaps


def imputations(fit: Fit, gaps: Gaps, count: int, entropy: int, reference: Any, visit: str | None) -> Array:
    """The missing responses, with a row for each imputation. Row i is the same for any `count`."""
    if reference is None and visit is not None:
        raise OptionError("visit= tells reference= when each subject left. Without reference=, leave visit= out.")
    jump, found = None if reference is None else _jump(fit, gaps, reference, visit), []
    for i, drawn in enumerate(islice(_parameter_draws(fit, count, entropy), count)):
        rng, model = (
            np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i, 1))),
            on_design(drawn, gaps.design),
        )
        rows = gaps.design.rows
        centre, columns = fit.linear_predictor(rows, ()), _columns(fit, rows)
        moved, filled = _conditional(model, gaps.y - centre, gaps.missing, columns, rng)
        y = centre + filled
        if jump is not None:
            design, after = jump
            filled = _conditional(on_design(drawn, design), filled - columns @ moved, after, columns[:, :0], rng)[1]
            y[after] = (fit.linear_predictor(design.rows, ()) + _columns(fit, design.rows) @ moved + filled)[after]
        found.append(y[gaps.missing])
    return np.array(found)


def _parameter_draws(fit: Fit, count: int, entropy: int) -> Iterator[Fit]:
    """A refit begins at its own truth, and so needs no further start. One that fails is replaced, unless most do."""
    fit, reasons = replace(fit, options=replace(fit.options, control=replace(fit.options.control, starts=1))), []
    for i in range(2 * count + 5):
        if isinstance(drawn := next(refit_responses(fit, simulate(fit, range(i, i + 1), entropy))), str):
            reasons.append(drawn)
        else:
            yield drawn
        if len(reasons) == 1 and isinstance(drawn, str):
            warn(f"A draw of the variances for an imputation failed, and was replaced. {drawn}", ConvergenceWarning)
    raise DataError(f"most draws of the variances failed, so impute from a simpler model. {reasons[0]}")


def _columns(fit: Fit, rows: Rows) -> Any:
    """X, for coefficients whose errors are independent with variance 1."""
    X: Any = sparse.csc_array(rows.X) if sparse.issparse(rows.X) else rows.X
    return X[:, fit.main.kept] @ fit.main.beta_root


def _conditional(model: Fit, y: Array, missing: Any, columns: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A draw of the coefficients of the `columns`, and y with a draw of its `missing` values."""
    scale, whitener, known = model.effect_scale, whitener_of(model), np.where(missing, 0.0, y)
    effects: list[Any] = [
        sum(own.indicators.multiply(scale * own.values @ column[:, None]) for own in term.pieces)
        for term, factor in zip(model.design.rows.random, model.relative_factors, strict=True)
        for column in factor.T
    ]
    gaps = sparse.csc_array(sparse.eye(len(y)))[:, np.flatnonzero(missing)]
    white = whitener @ sparse.hstack([sparse.csc_array(columns), *effects, -scale * gaps], format="csc")
    first, width = columns.shape[1], sum(part.shape[1] for part in effects)
    system = sparse.vstack([white, sparse.eye(width, white.shape[1], first)], format="csc")
    target = np.append(whitener @ known, np.zeros(width)) + rng.standard_normal(system.shape[0])
    factored = splu(sparse.csc_array(system.T @ system), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    solution = factored.solve(system.T @ target)
    known[missing] = scale * solution[first + width :]
    return solution[:first], known


def _jump(fit: Fit, gaps: Gaps, reference: Any, visit: str | None) -> tuple[Design, Any]:
    """The design in which all who left are in the reference's arm, and the rows that they missed after leaving."""
    column, is_reference = level_of(gaps.table, recipe_of(fit.schema).columns, reference, "reference")
    positions, table = gaps.design.rows.positions, gaps.table.copy()
    course = course_of(gaps.design, as_table(table, snapshot=False), visit, "reference=")
    if table[column].iloc[positions].groupby(course.subjects).nunique().max() > 1:
        raise DataError(f"reference= needs each subject to stay in one level of {column}, but {column} changes.")
    after = course.after_last(~gaps.missing) & ~is_reference[positions]
    leavers = positions[np.isin(course.subjects, course.subjects[after])]
    table.iloc[leavers, table.columns.get_loc(column)] = table[column][is_reference].iloc[0]
    moved = as_table(table, snapshot=False)
    design = design_of_new_rows(fit.design, moved, None, None)
    if course_of(design, moved, visit, "reference=").subjects.max() != course.subjects.max():
        raise DataError(f"subjects in different levels of {column} share a label. Give each subject its own.")
    if not fit.main.estimable(design.rows.X).all():
        raise DataError(f"the model has no mean for some of those who left, had they been in that level of {column}.")
    return design, after
