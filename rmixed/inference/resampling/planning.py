"""From the arguments of a power analysis to its tests, its true model and its planned rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd

from rmixed.errors import OptionError, check_option
from rmixed.formula.design import Design
from rmixed.formula.new_rows.schedule import planned_table
from rmixed.formula.variables.table import as_table
from rmixed.inference.means.estimates import Means
from rmixed.inference.resampling.dropout import Dropout, dropout_of
from rmixed.inference.resampling.power import RatioTests, WaldTests, tests_of, wald_tests, with_coefficients
from rmixed.inference.resampling.stated import coefficients_giving, contrasts_of
from rmixed.mixed.core.fit import Fit


def question(
    fit: Fit, term: Any, fixef: Any, test: str, ddf: str | None
) -> tuple[list[Any], WaldTests | RatioTests, str, Fit]:
    """The names of what is tested, the tests with their description, and the model with the true coefficients."""
    if not isinstance(term, Means | Mapping):
        names = list(term) if pd.api.types.is_list_like(term) and len(term) else [term]
        return names, *tests_of(fit, names, test, ddf), with_coefficients(fit, fixef, names)
    check_option("the test of a contrast", test, ("wald",))
    contrasts = contrasts_of(fit, term, ddf)
    rows = list(contrasts.values())
    if isinstance(fixef, Real) and not isinstance(fixef, bool):
        fixef = coefficients_giving(fit, rows, float(fixef), isinstance(term, Means) and term.on_response)
    return list(contrasts), *wald_tests(fit, rows, ddf, "tests"), with_coefficients(fit, fixef, [])


def with_dropout(fit: Fit, newdata: Any, dropout: Any, visit: Any) -> tuple[Any, Callable[[Design], Dropout] | None]:
    """The planned rows, and who leaves a study of them. A pilot's own missed visits would count twice."""
    if dropout is None:
        if visit is not None:
            raise OptionError("visit= tells dropout= the order of the rows. Without dropout=, leave visit= out.")
        return newdata, None
    table = as_table(planned_table(fit.design) if newdata is None else newdata, snapshot=False)
    return table, partial(dropout_of, table=table, dropout=dropout, visit=visit)


def check_cluster(fit: Fit, cluster: str) -> None:
    if cluster not in fit.groups and not ((model := fit.residual_model) and cluster == model.unit):
        raise OptionError(
            f"a planned study has only the model's own grouping factors, so its clusters cannot be {cluster}. Add "
            f"(1 | {cluster}) to the model, or leave cluster= out."
        )
