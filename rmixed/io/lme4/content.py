"""The content of a linear mixed model that R saved from lme4 or lmerTest, as plain arrays.

The model is y = Xβ + offset + Zb + ε, with Var(εᵢ) = σ²/wᵢ and Var(bⱼ) = σ²ΛⱼΛⱼᵀ for each level of term j.
``theta`` holds the lower triangle of each Λⱼ by columns, term after term. lme4 stores Zᵀ as one sparse matrix,
in which effect k of level l of term j is row Gp[j] + l·qⱼ + k.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import FileError
from rmixed.io import rds
from rmixed.io.lme4.terms import StoredTerm, check_covariance_layout, random_terms
from rmixed.io.rds import objects as r
from rmixed.io.source import MAX_BYTES, opened

_LINEAR = ("lmerMod", "lmerModLmerTest", "merModLmerTest")
_OTHER_MODELS = {
    "glmerMod": "a generalised model from glmer",
    "nlmerMod": "a nonlinear model from nlmer",
    "blmerMod": "a penalised model from blmer",
    "bglmerMod": "a penalised, generalised model from bglmer",
    "rlmerMod": "a robust model from rlmer",
    "glmmTMB": "a model from glmmTMB",
    "lme": "a model from nlme",
    "mer": "a model from lme4 before version 1.0",
}


@dataclass(frozen=True, eq=False)
class StoredFixed:
    """The fixed effects' matrix, without the columns that lme4 dropped as collinear."""

    X: Array
    names: tuple[str, ...]
    #: For each column, the position of its term in the fixed part of the formula, from 1; 0 is the intercept.
    assign: Indices
    #: By factor, the name of an R function such as "contr.sum", or a matrix of levels by columns.
    contrasts: dict[str, str | pd.DataFrame]
    #: By name, the position from 0 that a dropped column had among all the columns.
    dropped: dict[str, int]


@dataclass(frozen=True, eq=False)
class StoredOptimizer:
    name: str
    evaluations: int | None
    #: The optimiser's own status, 0 for success, and its words.
    code: int | None
    message: str
    #: What lme4's checks of the solution said, then the optimiser's warnings.
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StoredModel:
    #: As ``formula(fit)`` gives it, so with ``||`` spelled out as separate terms.
    formula: str
    response: Array
    weights: Array
    #: The sum of the formula's offsets and the argument ``offset``.
    offset: Array
    fixed: StoredFixed
    #: In lme4's order, which is that of ``theta``: by falling number of levels.
    terms: tuple[StoredTerm, ...]
    theta: Array
    beta: Array
    reml: bool
    #: The REML criterion, or -2 log-likelihood.
    criterion: float
    sigma: float
    optimizer: StoredOptimizer
    #: The rows used, with a column for each evaluated variable, such as ``log(y)``; see ``rds.to_frame``.
    frame: pd.DataFrame
    #: By variable, the R expression that makes it from new data, with the knots or centre of the fit filled in.
    predvars: dict[str, str]
    #: How many rows were left out for missing values.
    omitted: int


def read_stored_model(
    path: str | os.PathLike[str], object: str | None = None, max_bytes: int = MAX_BYTES
) -> StoredModel:
    """Read an .rds or .RData file. ``object`` names the model if the file holds several."""
    with opened(path) as stream:
        file = rds.read_stream(stream, stream.read(rds.HEADER_BYTES), max_bytes)
        return _stored_model(_chosen_fit(file, object))


def _chosen_fit(file: rds.RFile, name: str | None) -> Any:
    def is_linear(value: Any) -> bool:
        return _class(value) in _LINEAR

    def is_model(value: Any) -> bool:
        return is_linear(value) or _class(value) in _OTHER_MODELS

    only_linear = name is None and any(map(is_linear, r.members(file.content).values()))
    fit = file.choose(name, is_linear if only_linear else is_model, "model fitted by lmer")
    if not is_linear(fit):
        raise FileError(
            f"it holds {_OTHER_MODELS[_class(fit)]} (class {_class(fit)!r}), and only lmer's linear models can be "
            "read. Save its data with saveRDS instead, open them with read_table, and fit the model from its formula."
        )
    return fit


def _class(value: Any) -> str:
    return next(iter(r.classes(value)), "")


def _stored_model(fit: Any) -> StoredModel:
    predictor, response = r.members(r.attribute(fit, "pp")), r.members(r.attribute(fit, "resp"))
    frame, fixed = r.attribute(fit, "frame"), _fixed(predictor.get("X"))
    n, p = fixed.X.shape
    terms = random_terms(fit, predictor.get("Zt"), n)
    check_covariance_layout(terms, predictor)
    reml = _summary_number(fit, "dims", "REML") != 0
    return StoredModel(
        formula=_formula(frame),
        response=_numbers(response.get("y"), "the response", n),
        weights=_numbers(response.get("weights"), "the vector of weights", n),
        offset=_numbers(response.get("offset"), "the offset", n),
        fixed=fixed,
        terms=terms,
        theta=_numbers(r.attribute(fit, "theta"), "theta", sum(term.parameters for term in terms)),
        beta=_numbers(r.attribute(fit, "beta"), "beta", p),
        reml=reml,
        criterion=_summary_number(fit, "cmp", "REML" if reml else "dev"),
        sigma=_summary_number(fit, "cmp", "sigmaREML" if reml else "sigmaML"),
        optimizer=_optimizer(r.members(r.attribute(fit, "optinfo"))),
        frame=_frame(frame, n),
        predvars=_predvars(frame),
        omitted=len(getattr(r.attribute(frame, "na.action"), "values", ())),
    )


def _numbers(value: Any, what: str, length: int) -> Array:
    numbers = r.doubles(value, what)
    if len(numbers) != length or not np.isfinite(numbers).all():
        raise r.damaged(f"{what} is not {length} finite numbers")
    return numbers


def _summary_number(fit: Any, part: str, name: str) -> float:
    vector = r.members(r.attribute(fit, "devcomp")).get(part)
    numbers = dict(zip(r.names(vector), r.doubles(vector, "the model's summary").tolist(), strict=False))
    if np.isnan(numbers.get(name, np.nan)):
        raise r.damaged(f"the model's summary lacks {name!r}")
    return numbers[name]


def _fixed(stored: Any) -> StoredFixed:
    X, names = r.matrix(stored, "the fixed effects' matrix"), r.column_names(stored)
    if r.attribute(stored, "scaled:scale") is not None:
        raise FileError("lme4 rescaled this model's predictors. Fit it with autoscale = FALSE and save it again.")
    assign = _optional_integers(r.attribute(stored, "assign"))
    if not len(names) == len(assign) == X.shape[1] or not np.isfinite(X).all():
        raise r.damaged("the fixed effects' matrix lacks names, terms or values")
    dropped = r.attribute(stored, "col.dropped")
    positions = dict(zip(r.names(dropped), (_optional_integers(dropped) - 1).tolist(), strict=False))
    contrasts = {name: _contrast(value) for name, value in r.members(r.attribute(stored, "contrasts")).items()}
    return StoredFixed(X, tuple(names), assign, contrasts, positions)


def _optional_integers(value: Any) -> Indices:
    return np.zeros(0, np.int64) if value is None else r.integers(value, "a list of columns")


def _contrast(stored: Any) -> str | pd.DataFrame:
    if not r.is_vector(stored, "double", "integer", "logical"):
        return next(iter(r.strings(stored)), r.describe(stored))
    values, columns = r.matrix(stored, "a matrix of contrasts"), r.column_names(stored)
    levels = r.strings(next(iter(r.elements(r.attribute(stored, "dimnames"))), None))
    if not values.size:
        raise r.damaged("a matrix of contrasts is empty")
    if len(columns) != values.shape[1]:
        columns = [str(j + 1) for j in range(values.shape[1])]
    return pd.DataFrame(values, index=levels if len(levels) == len(values) else None, columns=columns)


def _optimizer(info: dict[str, Any]) -> StoredOptimizer:
    convergence = r.members(info.get("conv"))
    checks = r.members(convergence.get("lme4")).get("messages")
    return StoredOptimizer(
        name=" ".join(_texts(info.get("optimizer"))) or "unknown",
        evaluations=_count(info.get("feval")),
        code=_count(convergence.get("opt")),
        message=" ".join(_texts(info.get("message"))),
        warnings=(*_texts(checks), *_texts(info.get("warnings"))),
    )


def _texts(value: Any) -> list[str]:
    """lme4 keeps messages now as a character vector, now as a list of them."""
    return [text for item in (value, *r.elements(value)) for text in r.strings(item)]


def _count(value: Any) -> int | None:
    numbers = r.doubles(value, "a count") if r.is_vector(value, "integer", "double") else np.zeros(0)
    return int(numbers[0]) if len(numbers) and np.isfinite(numbers[0]) else None


def _formula(frame: Any) -> str:
    formula = r.attribute(frame, "formula")
    if not isinstance(formula, rds.Call):
        raise r.damaged("the model has no formula")
    return rds.deparse(formula)


def _frame(stored: Any, n: int) -> pd.DataFrame:
    frame = rds.to_frame(stored)
    if len(frame) != n:
        raise r.damaged(f"the model's data have {len(frame)} rows and its matrices {n}")
    return frame


def _predvars(frame: Any) -> dict[str, str]:
    """The frame's first columns are the variables of its terms, in order; "(weights)" and its kin follow."""
    terms = r.attribute(frame, "terms")
    expressions = r.attribute(terms, "predvars") or r.attribute(terms, "variables")
    if not isinstance(expressions, rds.Call):
        raise r.damaged("the model's data do not say how they were computed")
    return dict(zip(r.names(frame), map(rds.deparse, expressions.arguments), strict=False))
