"""Wald tests of Lβ = c: row by row, jointly, and by term."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design.curves import curves_of
from rmixed.inference.distributions import f_tail, t_bound
from rmixed.inference.testing.coefficients import t_table
from rmixed.inference.testing.hypotheses import term_hypotheses, term_label
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.smooths import smooth_test
from rmixed.inference.testing.tested import Tested, tested
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted

# Unit rows whose singular value is below this share of the greatest repeat one another.
_REDUNDANT = 1e-11


class Joint(NamedTuple):
    F: float
    num_df: int
    den_df: float
    p_value: float


def joint_test(reference: Reference, beta: Array, contrasts: Array, null: Array | float = 0.0) -> Joint:
    """Rows that follow from the others do not count."""
    rows = contrasts @ reference.root
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return Joint(np.nan, 0, np.nan, np.nan)
    lengths[lengths == 0] = 1.0
    left, values, span = np.linalg.svd(rows / lengths[:, None], full_matrices=False)
    count = int((values > _REDUNDANT * values[0]).sum())
    left, span, targets = left[:, :count], span[:count], null / lengths
    if np.linalg.norm(targets - left @ (targets @ left)) > 1e-7 * np.linalg.norm(targets):
        raise OptionError(
            "the rows of L depend on each other, and rhs contradicts that: no coefficients satisfy it. Remove the "
            "redundant rows of L, or correct rhs."
        )
    distances = (contrasts @ beta / lengths - targets) @ left / values[:count]
    # The principal axes of the rows' covariance, which Satterthwaite's method treats one by one.
    degrees, scale = reference.joint(np.linalg.svd(rows @ span.T, full_matrices=False)[2] @ span)
    if np.isnan(degrees):
        return Joint(np.nan, count, np.nan, np.nan)
    scaled = distances if reference.relative is None else np.linalg.solve(span @ reference.relative @ span.T, distances)
    statistic = scale * float(distances @ scaled) / count
    return Joint(statistic, count, degrees, f_tail(statistic, count, degrees))


def joint_table(
    subject: Tested, hypotheses: Mapping[str, Array], remark: str, null: Array | float = 0.0
) -> pd.DataFrame:
    """A row for each hypothesis. Asymptotic tests also show their χ²."""
    estimate, reference, is_asymptotic = subject
    tests = [joint_test(reference, estimate.beta, contrasts, null) for contrasts in hypotheses.values()]
    table = pd.DataFrame(tests, list(hypotheses), Joint._fields, dtype=float).astype({"num_df": int})
    if is_asymptotic:
        table.insert(0, "chisq", table["F"] * table["num_df"])
    notes = [f"{remark}. {reference.description}."]
    if (table["num_df"] == 0).any():
        notes.append("Where num_df is 0, the other columns leave nothing to test.")
    if table["den_df"][table["num_df"] > 0].isna().any():
        notes.append(
            "Where den_df is missing, the groups are too few for this method, or the term is confounded with them."
        )
    if estimate.aliases.size:
        notes.append("The fixed effects are rank deficient, so each test covers only what the data can estimate.")
    return noted(table, notes)


def anova_table(fit: Fit, kind: int, ddf: str | None, component: str | None = None) -> pd.DataFrame:
    return term_table(fit, term_hypotheses(fit, kind, component), f"Type {kind} tests", ddf, component)


def term_table(
    fit: Fit, hypotheses: Mapping[str, Array], remark: str, ddf: str | None, component: str | None, every: bool = True
) -> pd.DataFrame:
    """A smooth's curves are tested whole, in place of its fixed columns. With `every`, so are those that have none."""
    parts = {part.name: part for part in fit.component(component).parts}
    curves = [curve for curve in curves_of(fit.schema) if curve.predictor in parts]
    texts = [
        c.smooth.written.text if component else term_label(parts[c.predictor], c.smooth.written.text) for c in curves
    ]
    plain = {name: rows for name, rows in hypotheses.items() if name not in texts}
    table = joint_table(tested(fit, ddf, component), plain, remark)
    if not (curves := [curve for curve, text in zip(curves, texts, strict=True) if every or text in hypotheses]):
        return table
    added = pd.DataFrame([smooth_test(fit, c, ddf)[2:] for c in curves], [c.label for c in curves], Joint._fields)
    added = added.assign(chisq=added["F"] * added["num_df"])[table.columns]
    notes = [*table.attrs["notes"], "A smooth has the approximate test of smooths(), given all other terms."]
    return noted(pd.concat([table, added]) if len(table) else added, notes)


def separate_tests(
    subject: Tested, contrasts: Array, index: pd.Index, level: float, null: Array | float = 0.0
) -> pd.DataFrame:
    """A t test and an interval for each row. A row of NaN gives NaN."""
    estimate, reference, _ = subject
    estimates, errors, degrees = contrasts @ estimate.beta, reference.errors(contrasts), np.full(len(index), np.nan)
    known = ~np.isnan(estimates)
    degrees[known] = reference.degrees(contrasts[known])
    margins = t_bound(1 - level, degrees) * errors
    return t_table(estimates, errors, degrees, index, null).assign(lower=estimates - margins, upper=estimates + margins)
