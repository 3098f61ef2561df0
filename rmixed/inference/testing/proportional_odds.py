"""Whether each term moves all the thresholds of an ordinal model alike."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import OptionError, RmixedWarning, check_option, warn
from rmixed.formula import rebuild
from rmixed.formula.thresholds import FLEXIBLE, THRESHOLDS
from rmixed.inference.resampling.simulation import attempt
from rmixed.inference.testing.ratio import chi_square_tail, plain_fit, refit_notes
from rmixed.mixed.core.estimate import information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def proportional_odds(fit: Fit, scope: Any) -> pd.DataFrame:
    """The fit against that in which a term is in ``thresholds=`` too, for each term and then for all."""
    terms = _terms(fit, scope)
    additions = {term: [term] for term in terms} | ({"<all>": terms} if len(terms) > 1 else {})
    null, notes = plain_fit(fit), []
    rows: dict[str, tuple[float, float]] = {"<none>": (null.n_parameters, null.estimate.criterion)}
    with Progress("Refitting", len(additions)) as progress:
        for label, added in additions.items():
            if isinstance(larger := _larger(null, added), str):
                notes.append(f"{label} has no test. {larger[0].upper()}{larger[1:]}")
                warn(notes[-1], RmixedWarning)
            rows[label] = (
                (math.nan,) * 2 if isinstance(larger, str) else (larger.n_parameters, larger.estimate.criterion)
            )
            progress.update()
    counts, criteria = map(np.array, zip(*rows.values(), strict=True))
    gains, degrees = np.maximum(criteria[0] - criteria, 0.0), (counts - counts[0]).astype(float)
    gains[0] = degrees[0] = np.nan
    found = information_criteria(criteria, counts, fit.estimate.nobs)
    columns = {"npar": counts, "loglik": found["loglik"], "aic": found["aic"], "chisq": gains, "df": degrees}
    table = pd.DataFrame({**columns, "p_value": chi_square_tail(gains, degrees)}, list(rows))
    said = "Likelihood-ratio tests. A small p-value says that the term's effect differs between the thresholds."
    return noted(table, [said, *notes, *refit_notes([fit])])


def _terms(fit: Fit, scope: Any) -> list[str]:
    thresholds = fit.schema.thresholds
    if thresholds is None or len(thresholds.cuts) < 2:
        raise OptionError("a test of proportional odds needs family='cumulative', with three categories or more.")
    if thresholds.spacing != FLEXIBLE:
        raise OptionError(
            f"a test of proportional odds needs free thresholds, and these are {thresholds.spacing}. Call it on "
            "update(thresholds='flexible')."
        )
    free = {term.name for own in fit.schema.others if own.name == THRESHOLDS for term in own.terms}
    terms = [term.name for term in fit.schema.fixed_terms if term.name not in free]
    chosen = terms if scope is None else list(scope) if pd.api.types.is_list_like(scope) else [scope]
    for name in chosen:
        check_option("A term of scope", name, terms)
    return chosen


def _larger(fit: Fit, terms: list[str]) -> Fit | str:
    def fitted() -> Fit:
        design = rebuild(fit.design, same_rows=True, thresholds=f"~ . + {' + '.join(terms)}")
        return fit.with_design(design, replace(fit.options, verbose=False), fit.relative_factors)

    if isinstance(larger := attempt(fitted), str):
        return larger
    rows = larger.design.rows
    if np.isnan(larger.predicted("response", rows, larger.linear_predictor(rows))).any():
        return "With that term in thresholds=, the thresholds of some rows are out of order."
    return larger
