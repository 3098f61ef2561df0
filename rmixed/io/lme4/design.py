"""The design of a model that lme4 saved. Its matrices are always the stored ones.

To code new rows, the formula is also read and applied to the stored model frame. That recipe is kept only if it gives
the stored matrices again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, RmixedError, collected_findings, warn
from rmixed.formula.design import Design, FixedTerm, RandomTerm, Rows, Schema
from rmixed.formula.design.build import make_design
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.language.formula import Formula, read_formula
from rmixed.formula.variables.functions.registry import Function
from rmixed.formula.variables.table import as_table, is_partitioned
from rmixed.formula.variables.values import Times
from rmixed.io.lme4.content import StoredModel
from rmixed.io.lme4.frame import frame_table, learned_constants, stored_contrasts, unit_constants
from rmixed.io.lme4.terms import StoredTerm
from rmixed.linalg.z.random_design import RandomDesign, TermColumns


@dataclass(frozen=True, eq=False)
class StoredSchema(Schema):
    """`obstacle` says why new rows cannot be coded; it is empty if they can."""

    obstacle: str = ""


def stored_design(stored: StoredModel, functions: Mapping[str, Function] | None = None) -> Design:
    """Rows of weight zero are left out."""
    used = np.flatnonzero(stored.weights > 0)
    try:
        with collected_findings():
            design = _with_recipe(stored, used, functions)
    except RmixedError as error:
        return _without_recipe(stored, used, str(error).splitlines()[0])
    return _with_lme4s_rank(design, stored)


def _with_lme4s_rank(design: Design, stored: StoredModel) -> Design:
    """lme4 also drops a column that varies little beside its size, as a date-time does within minutes.

    Such a column is replaced by its fit to the kept ones before it, so that it is dropped here too.
    """
    if not stored.fixed.dropped:
        return design
    X, kept = design.rows.X.copy(order="F"), _kept_columns(stored)
    for name, j in stored.fixed.dropped.items():
        before = X[:, kept[kept < j]]
        before = before / np.linalg.norm(before, axis=0)
        fitted = before @ (shares := np.linalg.lstsq(before, X[:, j], rcond=None)[0])
        if np.linalg.norm(X[:, j] - fitted) > 1e-12 * np.abs(shares).sum():
            X[:, j] = fitted
            warn(
                f"lme4 dropped the column {name} as collinear, although it is only nearly so, and this model lacks it "
                "too. To estimate its effect, centre that predictor and fit again.",
                DataWarning,
            )
    return replace(design, held_rows=replace(design.rows, X=X))


def warn_of_unknown_units(design: Design, newdata: Any) -> None:
    """Of ``scale(when)`` the file keeps only the result, which does not show whether R counted days or seconds."""
    recipe, fitted = design.schema.recipe, design.source.table.keys if design.source else ()
    if recipe is None or is_partitioned(newdata):
        return
    table = as_table(newdata, snapshot=False)
    for node in recipe.inputs(range(len(recipe.bars)), others=False):
        coding = (recipe.random_codings | recipe.codings)[node.text]
        for name in node.names() if coding.levels is None and node.kind != "name" else ():
            if name in table.keys and name not in fitted and isinstance(table.read(name), Times):
                warn(
                    f"{name} was counted in days for {node.text}, which is right if it was a Date in R. The file does "
                    "not say. If it was a date-time, give it as seconds since 1970, and a duration in R's units.",
                    DataWarning,
                )


def _with_recipe(stored: StoredModel, used: Indices, functions: Mapping[str, Function] | None) -> Design:
    formula = _formula(stored)
    constants, obstacle = learned_constants(formula, stored.predvars, functions or {})
    weights, offset = (stored.frame.get(name) for name in ("(weights)", "(offset)"))
    options = DesignOptions(
        weights,
        offset,
        contrasts=stored_contrasts(stored, formula),
        random_contrasts={},
        functions=functions,
        response="binomial" if stored.family and stored.family.name == "binomial" else "numeric",
        observation_effects=True,
    )
    constants |= unit_constants(stored)
    # Unless a factor has its own, the file does not say which contrasts the random terms had.
    for contrasts in _random_contrasts(stored):
        made = make_design(formula.text, frame_table(formula, stored.frame, contrasts, constants), options, constants)
        if _same_random(made, stored, used) and _same_fixed(made, stored, used):
            break
    else:
        raise DataError("the formula does not give the matrices that lme4 stored, perhaps because of its contrasts.")
    X = _dense(made.rows.X).copy(order="F")
    X[:, _kept_columns(stored)] = stored.fixed.X[used]
    terms = [own.with_values(term.values[used]) for own, term in zip(made.rows.random, stored.terms, strict=True)]
    rows = replace(made.rows, X=X, random=RandomDesign(terms, len(used)))
    recipe = replace(made.schema.recipe, functions=dict(functions or {}))
    schema = {field.name: getattr(made.schema, field.name) for field in fields(Schema)} | {"recipe": recipe}
    # lme4 2.0 names a nested factor f:t:g, where lme4 1.x and the formula layer write f:(t:g).
    pairs = zip(made.schema.terms, stored.terms, strict=True)
    schema["terms"] = tuple(replace(ours, name=theirs.name, group=theirs.factor) for ours, theirs in pairs)
    return replace(made, schema=StoredSchema(**schema, obstacle=obstacle), held_rows=rows, n_missing=stored.omitted)


def _formula(stored: StoredModel) -> Formula:
    """A dot stands for the frame's plain columns. The others were computed by the formula itself."""
    return read_formula(stored.formula, [name for name, made in stored.predvars.items() if made.strip("`") == name])


def _random_contrasts(stored: StoredModel) -> Iterator[dict[str, Any]]:
    factors = [name for name in stored.frame if not pd.api.types.is_float_dtype(stored.frame[name])]
    yield {}
    yield {name: kind for name, kind in stored.fixed.contrasts.items() if isinstance(kind, str)}
    yield from (dict.fromkeys(factors, kind) for kind in ("contr.sum", "contr.helmert"))
    yield dict(stored.fixed.contrasts)


def _kept_columns(stored: StoredModel) -> Indices:
    count = len(stored.fixed.names) + len(stored.fixed.dropped)
    return np.setdiff1d(np.arange(count), list(stored.fixed.dropped.values()))


def _same_fixed(made: Design, stored: StoredModel, used: Indices) -> bool:
    rows, kept, fixed = made.rows, _kept_columns(stored), stored.fixed
    if rows.X.shape != (len(used), len(fixed.names) + len(fixed.dropped)) or len(kept) != len(fixed.names):
        return False
    weights = np.ones(len(used)) if rows.weights is None else rows.weights
    offset = np.zeros(len(used)) if rows.offset is None else rows.offset
    pairs = [(rows.y, stored.response), (weights, stored.weights), (offset, stored.offset)]
    return (
        tuple(made.schema.fixed_names[j] for j in kept) == fixed.names
        and _close(_dense(rows.X)[:, kept], fixed.X[used])
        and all(_close(ours, theirs[used]) for ours, theirs in pairs)
    )


def _same_random(made: Design, stored: StoredModel, used: Indices) -> bool:
    def same(t: int, term: StoredTerm) -> bool:
        ours = made.schema.terms[t]
        pairs = np.unique(made.rows.random[t].clusters("read_lme4") * len(term.levels) + term.codes[used])
        grouped = len(pairs) == len(ours.levels) == len(np.unique(term.codes[used]))
        alike = (ours.columns, ours.structure, ours.homogeneous) == (term.columns, term.structure, term.homogeneous)
        return grouped and alike and _close(made.rows.random[t].values, term.values[used])

    if len(made.schema.terms) != len(stored.terms) or len(made.rows.index) != len(used):
        return False
    return all(same(t, term) for t, term in enumerate(stored.terms))


def _close(ours: Any, theirs: Array) -> bool:
    return ours.shape == theirs.shape and bool((np.abs(ours - theirs) <= 1e-10 * np.abs(theirs).max(axis=0)).all())


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _without_recipe(stored: StoredModel, used: Indices, obstacle: str) -> Design:
    fixed, terms, columns = stored.fixed, [], []
    for term in stored.terms:
        seen, own = np.unique(term.codes[used], return_inverse=True)
        form = term.structure, term.homogeneous, _text(term)
        terms.append(RandomTerm(term.name, term.factor, term.columns, pd.Index(term.levels)[seen], *form))
        columns.append(TermColumns(term.values[used], own, len(seen)))
    rows = Rows(
        y=stored.response[used],
        X=np.asfortranarray(fixed.X[used]),
        random=RandomDesign(columns, len(used)),
        weights=None if (stored.weights[used] == 1).all() else stored.weights[used],
        offset=stored.offset[used] if stored.offset.any() else None,
        index=stored.frame.index[used],
        positions=used,
        trials=None if stored.trials is None else stored.trials[used],
    )
    response = stored.formula.partition("~")[0].strip()
    schema = StoredSchema(stored.formula, response, fixed.names, _fixed_terms(stored), tuple(terms), obstacle=obstacle)
    return Design(schema, rows, stored.omitted, len(stored.weights) - len(used), None, len(stored.weights))


def _text(term: StoredTerm) -> str:
    effects = ["1" if column == "(Intercept)" else column for column in term.columns]
    inside = f"{' + '.join(effects if '1' in effects else ['0', *effects])} | {term.factor}"
    if term.structure == "us":
        return f"({inside})"
    return f"{term.structure}({inside}, hom = {str(term.homogeneous).upper()})"


def _fixed_terms(stored: StoredModel) -> tuple[FixedTerm, ...]:
    """Named by the formula if that can be parsed, and otherwise each by its first column."""
    fixed, found = stored.fixed, []
    try:
        written = _formula(stored).fixed.terms
    except RmixedError:
        written = ()
    for number in np.unique(fixed.assign[fixed.assign > 0]):
        columns = tuple(np.flatnonzero(fixed.assign == number).tolist())
        known = number <= len(written)
        variables = tuple(node.text for node in written[number - 1]) if known else (fixed.names[columns[0]],)
        found.append(FixedTerm(":".join(variables), variables, columns))
    return tuple(found)
