"""How well each level's effect is predicted (Henderson 1975).

The prediction error variance, Var(b̂ − b), is that of a prediction whose row has no fixed part and only this effect. So
it comes from the selected inverse, and allows for the estimated fixed effects. Reliability is 1 − PEV / Var(b), and
accuracy is its root: the correlation between the prediction and the effect.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design import Rows
from rmixed.inference.intervals.prediction import CorrelatedErrors, PredictionErrors
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit


def accuracy_table(fit: Fit, group: str | None, effect: str | None) -> pd.DataFrame:
    """By level, or by effect and level if several effects are asked for."""
    group = _chosen_group(fit, group)
    terms = fit.schema.terms
    places = [(t, j) for t in fit.groups[group] for j in range(len(terms[t].columns))]
    if effect is not None:
        check_option("effect", effect, [terms[t].columns[j] for t, j in places])
        places = [(t, j) for t, j in places if terms[t].columns[j] == effect]
    rows = _unit_rows(fit, group, places)
    errors = (CorrelatedErrors(fit, rows, None) if fit.residual_model else PredictionErrors(fit, rows)).variances(fit)
    relation = fit.design.rows.random[places[0][0]].relation
    diagonal, levels = 1.0 if relation is None else relation.variances, terms[places[0][0]].levels.rename(group)
    tables = [
        _table(fit.estimate.terms[t].modes[:, j], own, fit.covariances[t][j, j] * diagonal, levels)
        for (t, j), own in zip(places, errors.reshape(len(places), -1), strict=True)
    ]
    return (
        tables[0]
        if len(tables) == 1
        else pd.concat(tables, keys=[terms[t].columns[j] for t, j in places], names=["effect"])
    )


def _chosen_group(fit: Fit, group: str | None) -> str:
    fit.require_terms("accuracy")
    if others := [name for term in fit.schema.terms for name in term.feeds if name != fit.schema.main]:
        raise OptionError(
            f"accuracy would have to allow for the random effects in {others[0]}=, which it cannot. "
            "ranef(cond_var=True) gives standard deviations that take the fixed effects as known."
        )
    obvious = [name for name in fit.groups if name in fit.schema.related] or list(fit.groups)
    group = obvious[0] if group is None and len(obvious) == 1 else group
    check_option("group", group, fit.groups)
    return str(group)


def _unit_rows(fit: Fit, group: str, places: list[tuple[int, int]]) -> Rows:
    """For each column of a term in turn, a row for each level that has a 1 there and nothing else."""
    size = len(fit.schema.terms[places[0][0]].levels)
    count, columns = size * len(places), []
    for t, term in enumerate(fit.schema.terms):
        units = np.array([[(t, j) == place for j in range(len(term.columns))] for place in places], float)
        codes = np.tile(np.arange(size), len(places)) if t in fit.groups[group] else np.full(count, -1)
        columns.append(TermColumns(np.repeat(units, size, axis=0), codes, len(term.levels)))
    fixed = sparse.csc_array((count, len(fit.schema.fixed_names)))
    return Rows(None, fixed, RandomDesign(columns, count), None, None, pd.RangeIndex(count), np.arange(count))


def _table(modes: Array, errors: Array, variances: Array | float, levels: pd.Index) -> pd.DataFrame:
    """An effect without variance has no reliability."""
    errors = np.minimum(errors, variances)
    reliability = 1 - errors / np.where(variances, variances, np.nan)
    columns = {"estimate": modes, "prediction_error_variance": errors, "reliability": reliability}
    return pd.DataFrame(columns | {"accuracy": np.sqrt(reliability)}, levels)
