"""Functions of a curve's parameters, such as a half-life, with intervals by the delta method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_flag, did_you_mean, listing
from rmixed.formula import encode
from rmixed.formula.design import Rows
from rmixed.formula.design.alone import predictor_alone
from rmixed.formula.language.curve import PI
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.table import as_table
from rmixed.inference.distributions import check_level
from rmixed.inference.parameters import cutoff
from rmixed.inference.tangents import tangent
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def derived_table(fit: Fit, quantities: Any, newdata: Any, log: bool, level: float) -> pd.DataFrame:
    """As `MixedModel.derived`."""
    check_level(level)
    check_flag("log", log)
    if fit.curve is None:
        raise OptionError("derived() is for the parameters of a curve, as nlmer fits it. Use contest() or emmeans().")
    texts = {quantities: quantities} if isinstance(quantities, str) else quantities
    if not (isinstance(texts, Mapping) and texts and all(isinstance(text, str) for text in texts.values())):
        raise OptionError(f"give an expression such as 'log(2) / exp(lKe)', or a dict of them, not {quantities!r}.")
    tables = {name: _one(fit, parse(text), newdata, log, level) for name, text in texts.items()}
    table = pd.concat(tables)
    note = f"By the delta method{' on the log scale' * log}, with the random effects at zero."
    return noted(table.droplevel(1) if newdata is None else table, [note])


def _one(fit: Fit, node: Node, newdata: Any, log: bool, level: float) -> pd.DataFrame:
    index = pd.RangeIndex(1) if newdata is None else as_table(newdata, snapshot=False).index
    rows = _parameters_rows(fit, node, newdata)

    def values(at: Fit) -> Array:
        assert at.curve is not None
        named: dict[str, Any] = dict(zip(at.names, at.estimate.beta, strict=True))
        for name, own in rows.items():
            named[name], known = np.full(len(index), np.nan), fit.component(name).estimable(own.X)
            found = own.X @ at.predictors[name].full_beta + (0.0 if own.offset is None else own.offset)
            named[name][own.positions] = np.where(known, found, np.nan)
        return at.curve.quantity(node, named) + np.zeros(len(index))

    line = tangent(fit, values)
    estimates, errors = line.values, np.linalg.norm(line.slopes @ line.parameters.beta_root, axis=1)
    reach = cutoff(level) * np.outer([-1.0, 1.0], errors)
    if log and (estimates <= 0).any():
        raise DataError(f"log=True needs a positive quantity, and {node.text} is {np.nanmin(estimates):.4g}.")
    lower, upper = estimates * np.exp(reach / estimates) if log else estimates + reach
    return pd.DataFrame({"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}, index)


def _parameters_rows(fit: Fit, node: Node, newdata: Any) -> dict[str, Rows]:
    """For each parameter that the expression names and that has predictors."""
    found, parameters = {}, fit.listed_predictors
    for part in (part for part in node.walk() if part.kind == "name"):
        name = part.value
        if name in parameters and (name not in fit.names or fit.schema.recipe.formulas[name].offsets):
            if newdata is None:
                raise part.error(
                    f"{name} depends on its predictors, so give their values as newdata, or name coefficients in "
                    f"backticks: {listing(fit.names, 20)}."
                )
            found[name] = encode(predictor_alone(fit.design, name).schema, newdata, terms=())
        elif name not in (*fit.names, PI):
            advice = did_you_mean(name, [*parameters, *fit.names])
            raise part.error(f"{name!r} is neither a parameter of the curve nor a coefficient.{advice}")
    return found
