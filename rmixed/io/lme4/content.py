"""The content of a mixed model that R saved from lme4 or lmerTest, as plain arrays.

The linear predictor is η = Xβ + offset + Zb, with b = Λu. A linear model has Var(εᵢ) = σ²/wᵢ and Var(bⱼ) = σ²ΛⱼΛⱼᵀ for
each level of term j. lme4 stores Zᵀ as one sparse matrix, in which effect k of level l of term j is row
Gp[j] + l·qⱼ + k.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import FileError, collected_findings
from rmixed.io import rds
from rmixed.io.lme4.family import READ_ITS_DATA, StoredFamily, stored_family
from rmixed.io.lme4.terms import StoredTerm, random_terms, relative_factors
from rmixed.io.rds import objects as r
from rmixed.io.source import MAX_BYTES, opened

_LINEAR = ("lmerMod", "lmerModLmerTest", "merModLmerTest")
_READABLE = (*_LINEAR, "glmerMod")
_OTHER_MODELS = {
    "nlmerMod": "a nonlinear model from nlmer",
    "blmerMod": "a penalised model from blmer",
    "bglmerMod": "a penalised, generalised model from bglmer",
    "rlmerMod": "a robust model from rlmer",
    "glmmTMB": "a model from glmmTMB",
    "lme": "a model from nlme",
    "mer": "a model from lme4 before version 1.0",
}
_UNITS_PER_DAY = {"secs": 86400.0, "mins": 1440.0, "hours": 24.0, "days": 1.0, "weeks": 1 / 7}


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
    #: In lme4's order: by falling number of levels.
    terms: tuple[StoredTerm, ...]
    #: Each term's Λ.
    factors: list[Array]
    #: NaN, with what follows from it, if lme4's last evaluation failed.
    beta: Array
    #: u, and the η that lme4 computed from it.
    spherical_modes: Array
    linear_predictor: Array
    #: The sum of the squared Pearson residuals.
    residual_squares: float
    #: None for a linear model.
    family: StoredFamily | None
    #: The sums of ``cbind(successes, failures)``, which are also a factor of the weights.
    trials: Array | None
    reml: bool
    #: How many coefficients lme4's REML criterion allowed for. The ``refit`` of lme4 1.x always allows for one.
    restricted: int
    #: The REML criterion, or -2 log-likelihood.
    criterion: float
    #: By maximum likelihood; NaN if the family has no scale.
    sigma: float
    optimizer: StoredOptimizer
    #: The rows used, with a column for each evaluated variable, such as ``log(y)``; see ``rds.to_frame``.
    frame: pd.DataFrame
    #: By variable, the R expression that makes it from new data, with the knots or centre of the fit filled in.
    predvars: dict[str, str]
    #: How many rows were left out for missing values.
    omitted: int
    #: By column of dates, times or durations, how many of the units in which R counted it make a day.
    units_per_day: dict[str, float]


def read_stored_model(
    path: str | os.PathLike[str], object: str | None = None, max_bytes: int = MAX_BYTES
) -> StoredModel:
    """Read an .rds or .RData file. ``object`` names the model if the file holds several."""
    with opened(path) as stream:
        file = rds.read_stream(stream, stream.read(rds.HEADER_BYTES), max_bytes)
        return _stored_model(_chosen_fit(file, object))


def _chosen_fit(file: rds.RFile, name: str | None) -> Any:
    """Without a name, lmer's fit is preferred to glmer's, and that to a model that cannot be read."""
    held = {_class(value) for value in file.objects().values()}
    preferred = next((kinds for kinds in (_LINEAR, _READABLE) if name is None and held & set(kinds)), None)
    kinds = preferred or (*_READABLE, *_OTHER_MODELS)
    fit = file.choose(name, lambda value: _class(value) in kinds, "model fitted by lmer or glmer")
    if _class(fit) not in _READABLE:
        again = " Its formula can be given to rmixed.nlmer as it is." * (_class(fit) == "nlmerMod")
        raise FileError(
            f"it holds {_OTHER_MODELS[_class(fit)]} (class {_class(fit)!r}), and only the models of lmer and glmer "
            f"can be read.{again} {READ_ITS_DATA}"
        )
    return fit


def _class(value: Any) -> str:
    return next(iter(r.classes(value)), "")


def _stored_model(fit: Any) -> StoredModel:
    predictor, response = r.members(r.attribute(fit, "pp")), r.members(r.attribute(fit, "resp"))
    frame, fixed = r.attribute(fit, "frame"), _fixed(predictor.get("X"))
    n, p = fixed.X.shape
    terms = random_terms(fit, predictor.get("Zt"), n)
    linear, restricted = _class(fit) in _LINEAR, _whole_number(fit, "REML")
    family = None if linear else stored_family(fit, response.get("family"), _whole_number(fit, "nAGQ"))
    theta = r.doubles(r.attribute(fit, "theta"), "theta")
    trials = None if linear else _numbers(response.get("n"), "the number of trials", n)
    reml = linear and restricted != 0
    return StoredModel(
        formula=_formula(frame),
        response=_numbers(response.get("y"), "the response", n),
        weights=_numbers(response.get("weights"), "the vector of weights", n),
        offset=_numbers(response.get("offset"), "the offset", n),
        fixed=fixed,
        terms=terms,
        factors=relative_factors(terms, _numbers(r.attribute(fit, "theta"), "theta", len(theta)), predictor),
        beta=_numbers(r.attribute(fit, "beta"), "beta", p, finite=False),
        spherical_modes=_numbers(r.attribute(fit, "u"), "u", sum(term.size for term in terms), finite=False),
        linear_predictor=_numbers(response.get("mu" if linear else "eta"), "the linear predictor", n, finite=False),
        residual_squares=_summary(fit, "cmp").get("wrss", np.nan),
        family=family,
        trials=None if trials is None or (trials == 1).all() else trials,
        reml=reml,
        restricted=restricted,
        criterion=_summary_number(fit, "cmp", "REML" if reml else "dev"),
        sigma=_summary(fit, "cmp").get("sigmaML", np.nan),
        optimizer=_optimizer(r.members(r.attribute(fit, "optinfo"))),
        frame=_frame(frame, n),
        predvars=_predvars(frame),
        omitted=len(getattr(r.attribute(frame, "na.action"), "values", ())),
        units_per_day=_units_per_day(frame),
    )


def _numbers(value: Any, what: str, length: int, finite: bool = True) -> Array:
    numbers = r.doubles(value, what)
    if len(numbers) != length or (finite and not np.isfinite(numbers).all()):
        raise r.damaged(f"{what} is not {length} finite numbers")
    return numbers


def _summary(fit: Any, part: str) -> dict[str, float]:
    vector = r.members(r.attribute(fit, "devcomp")).get(part)
    return dict(zip(r.names(vector), r.doubles(vector, "the model's summary").tolist(), strict=False))


def _summary_number(fit: Any, part: str, name: str) -> float:
    numbers = _summary(fit, part)
    if np.isnan(numbers.get(name, np.nan)):
        raise r.damaged(f"the model's summary lacks {name!r}")
    return numbers[name]


def _whole_number(fit: Any, name: str) -> int:
    number = _summary_number(fit, "dims", name)
    if not 0 <= number < 2**31:
        raise r.damaged(f"the model's summary has an impossible {name!r}")
    return int(number)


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
    with collected_findings():  # the stored matrices hold whatever the frame cannot
        frame = rds.to_frame(stored)
    if len(frame) != n:
        raise r.damaged(f"the model's data have {len(frame)} rows and its matrices {n}")
    return frame


def _units_per_day(frame: Any) -> dict[str, float]:
    """R counts a Date in days, a date-time in seconds, and a duration in the units that it names."""
    units = {}
    for name, column in r.members(frame).items():
        own = {"Date": "days", "POSIXct": "secs", "difftime": "".join(r.strings(r.attribute(column, "units")))}
        if unit := next((own[kind] for kind in r.classes(column) if own.get(kind) in _UNITS_PER_DAY), None):
            units[name] = _UNITS_PER_DAY[unit]
    return units


def _predvars(frame: Any) -> dict[str, str]:
    """The frame's first columns are the variables of its terms, in order; "(weights)" and its kin follow."""
    terms = r.attribute(frame, "terms")
    expressions = r.attribute(terms, "predvars") or r.attribute(terms, "variables")
    if not isinstance(expressions, rds.Call):
        raise r.damaged("the model's data do not say how they were computed")
    return dict(zip(r.names(frame), map(rds.deparse, expressions.arguments), strict=False))
