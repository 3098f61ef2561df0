"""Read a fitted MixedLM: its solution, and from its own matrices the design that it was fitted to."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rmixed._typing import Array, Indices
from rmixed.comparison.solution import Incomparable, Solution
from rmixed.formula.design import Design, RandomTerm, Rows, Schema
from rmixed.linalg.z.random_design import RandomDesign, TermColumns


class _Term(NamedTuple):
    """`places` has, for each group, where the term's effects are among the group's."""

    term: RandomTerm
    Z: Array
    codes: Indices
    covariance: Array
    places: list[Indices]


def is_mixedlm(candidate: object) -> bool:
    """Without importing statsmodels: if it is not loaded, nothing can be its result."""
    module = sys.modules.get("statsmodels.regression.mixed_linear_model")
    return module is not None and isinstance(getattr(candidate, "_results", candidate), module.MixedLMResults)


def read_effects(results: Any) -> tuple[list[Array] | None, tuple[str, ...]]:
    """Each group's conditional modes, or why statsmodels has none."""
    try:
        return [np.asarray(results.random_effects[label]) for label in results.model.group_labels], ()
    except (ValueError, np.linalg.LinAlgError) as error:
        return None, (f"No conditional modes: {error}",)


def read_solution(
    results: Any, covariances: Sequence[Array], modes: Sequence[Array] | None, said: tuple[str, ...]
) -> Solution:
    beta = np.asarray(results.fe_params, float)
    vcov = np.asarray(results.cov_params(), float)[: len(beta), : len(beta)]
    state = -2 * float(results.llf), bool(results.converged)
    return Solution(beta, vcov, covariances, float(results.scale) ** 0.5, modes, *state, said)


def read_results(results: Any) -> tuple[Design, Solution]:
    """The design has no recipe. A row in which a variance component is zero may have the code -1."""
    model = results.model
    if getattr(results, "method", None) not in ("REML", "ML") or model.cov_pen is not None or model.fe_pen is not None:
        raise Incomparable("it is penalised")
    members = [np.asarray(model.row_indices[label]) for label in model.group_labels]
    parts, starts = _correlated(results, members), np.full(len(members), model.k_re)
    for k in range(model.k_vc):
        parts.append(_component(results, k, members, starts))
        starts = starts + [len(places) for places in parts[-1].places]
    with np.errstate(all="ignore"):
        effects, said = read_effects(results)
        modes = None if effects is None else [_gathered(part, effects) for part in parts]
        return _design(model, parts), read_solution(results, [part.covariance for part in parts], modes, said)


def _gathered(part: _Term, effects: list[Array]) -> Array:
    values = np.concatenate([group[places] for group, places in zip(effects, part.places, strict=True)])
    return values.reshape(-1, part.Z.shape[1])


def _design(model: Any, parts: list[_Term]) -> Design:
    terms, names, positions = (
        tuple(part.term for part in parts),
        tuple(map(str, model.exog_names)),
        np.arange(model.nobs),
    )
    formula = f"{model.endog_names} ~ {' + '.join([*names, *(term.text for term in terms)])}"
    random = RandomDesign([TermColumns(part.Z, part.codes, len(part.term.levels)) for part in parts], len(positions))
    y, X = np.array(model.endog, float), np.array(model.exog, float, order="F")
    rows = Rows(y, X, random, None, None, pd.RangeIndex(len(y)), positions)
    return Design(Schema(formula, str(model.endog_names), names, (), terms), rows)


def _term(name: str, group: str, columns: Sequence[str], levels: Sequence[Any]) -> RandomTerm:
    text = f"({' + '.join(columns)} | {group})"
    return RandomTerm(name, group, tuple(columns), pd.Index(list(levels), dtype=object, tupleize_cols=False), text=text)


def _correlated(results: Any, members: list[Indices]) -> list[_Term]:
    model, covariance = results.model, np.asarray(results.cov_re, float)
    blocks, parts = _free_blocks(results), []
    codes = np.empty(model.nobs, np.intp)
    codes[np.concatenate(members)] = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    for number, block in enumerate(blocks):
        Z = np.array(model.exog_re, float)[:, block]
        given = [str(model.data.exog_re_names[j]) for j in block]
        names = ["(Intercept)" if (column == 1).all() else name for name, column in zip(given, Z.T, strict=True)]
        term = _term(f"groups.{number}" if number else "groups", "groups", names, model.group_labels)
        parts.append(_Term(term, Z, codes, covariance[np.ix_(block, block)], [block] * len(members)))
    return parts


def _free_blocks(results: Any) -> list[Indices]:
    """The sets of columns of `exog_re` that may be correlated."""
    free, order = getattr(results, "freepat", None), results.model.k_re
    if free is None:
        return [np.arange(order)] if order else []
    pattern = np.asarray(free.cov_re) != 0
    count, labels = connected_components(pattern, directed=False) if order else (0, np.zeros(0))
    blocked = np.array_equal(pattern, labels[:, None] == labels) and not np.asarray(results.cov_re)[~pattern].any()
    if not (blocked and np.all(free.fe_params) and np.all(free.vcomp)):
        raise Incomparable(
            "its free= holds parameters fixed, other than the covariances between blocks of effects at 0"
        )
    return [np.flatnonzero(labels == block) for block in range(count)]


def _component(results: Any, k: int, members: list[Indices], starts: Indices) -> _Term:
    """A variance component is a term of one column, whose levels are the columns of each group's matrix."""
    model = results.model
    name, Z, codes = str(model.exog_vc.names[k]), np.zeros((model.nobs, 1)), np.full(model.nobs, -1)
    levels, places = list[str](), []
    for g, (label, rows) in enumerate(zip(model.group_labels, members, strict=True)):
        matrix = coo_array(model.exog_vc.mats[k][g])
        matrix.eliminate_zeros()
        if len(np.unique(matrix.row)) < matrix.nnz:
            raise Incomparable(f"its variance component {name!r} gives one row several effects, which no formula does")
        Z[rows[matrix.row], 0], codes[rows[matrix.row]] = matrix.data, len(levels) + matrix.col
        levels += [f"{label}:{column}" for column in model.exog_vc.colnames[k][g]]
        places.append(starts[g] + np.arange(matrix.shape[1]))
    term = _term(name, name, ["(Intercept)" if (Z == 1).all() else "slope"], levels)
    return _Term(term, Z, codes, np.array([[results.vcomp[k]]], float), places)
