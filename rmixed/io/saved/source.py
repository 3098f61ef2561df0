"""The table and the arguments that a model was built from, which `update`, `drop1` and `emmeans` go back to.

Columns are saved as formulas see them, so it does not matter which library's table they came from.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed.errors import DataError
from rmixed.formula.design.options import DesignOptions
from rmixed.formula.design.recipe import Recipe, Source
from rmixed.formula.variables.covariance import KnownCovariance
from rmixed.formula.variables.functions.registry import Function
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, Logical, Matrix, Times, Value
from rmixed.io.saved.archive import added
from rmixed.io.saved.labels import read_labels, write_labels
from rmixed.io.saved.record import Record


@dataclass(frozen=True, eq=False)
class SavedTable(Table):
    """Its `data` are values that were read already, or for a column that is of no use, the reason."""

    def read(self, name: str) -> Value:
        if isinstance(value := self.data[name], str):
            raise DataError(value)
        return value


def write_source(source: Source, all_columns: bool) -> dict[str, Any]:
    table, options = source.table, source.options
    names = [name for name in table.keys if all_columns or name in source.columns]
    return {
        "labels": write_labels(table.index),
        "columns": [{"name": name, **_write_column(table, name)} for name in names],
        "columns_used": source.columns,
        "variables": [{"name": text, **_write_value(value)} for text, value in table.evaluated.items()],
        "weights": options.weights,
        "offset": options.offset,
        "subset": options.subset,
        "na_action": options.na_action,
        "contrasts": _write_contrasts(options.contrasts),
        **added(
            random_contrasts=None
            if options.random_contrasts is None
            else {"contrasts": _write_contrasts(options.random_contrasts)}
        ),
        "observation_effects": bool(options.observation_effects),
        **added(several_responses=options.several_responses or None),
        **({} if isinstance(options.residual, str | None) else {"covariance": _write_covariance(options.residual)}),
    }


def read_source(saved: Record, recipe: Recipe, length: int, functions: Mapping[str, Function]) -> Source:
    columns, variables = (
        {part.text("name"): _read_value(part, length) for part in saved.parts(name)}
        for name in ("columns", "variables")
    )
    index, used = read_labels(saved.part("labels"), length), saved.items("columns_used", str)
    saved.require(set(used) <= columns.keys(), "columns_used")
    options = DesignOptions(
        weights=_read_by_row(saved, "weights", length),
        offset=_read_by_row(saved, "offset", length),
        subset=saved.get("subset", str | np.ndarray | None),
        na_action=saved.text("na_action"),
        contrasts=_read_contrasts(saved),
        random_contrasts=_read_contrasts(saved.part("random_contrasts"))
        if saved.is_added("random_contrasts")
        else None,
        functions={**functions, **recipe.functions} or None,
        observation_effects=saved.flag("observation_effects"),
        require_random=bool(recipe.bars),
        **recipe.arguments,
    )
    if saved.is_added("several_responses"):  # a later update may ask for them
        options = replace(options, several_responses=saved.flag("several_responses"))
    if saved.is_added("covariance"):
        options = replace(options, residual=_read_covariance(saved.part("covariance"), length))
    return Source(SavedTable(columns, {name: name for name in columns}, frozenset(), index, variables), options, used)


def _write_covariance(known: KnownCovariance) -> dict[str, Any]:
    """Rows that the fit left out may have gaps."""
    entries = known.matrix.tocoo()
    return {"values": entries.data, "rows": entries.row, "columns": entries.col}


def _read_covariance(saved: Record, length: int) -> KnownCovariance:
    values = saved.floats("values", None)
    places = [saved.indices(name, len(values), length) for name in ("rows", "columns")]
    return KnownCovariance(sparse.csr_array((values, tuple(places)), (length, length)))


def _read_by_row(saved: Record, name: str, length: int) -> Any:
    return saved.fields[name] if isinstance(saved.get(name), str | None) else saved.floats(name, length)


def _write_column(table: Table, name: str) -> dict[str, Any]:
    """A column that the model does not use may hold anything, and must not keep the model from being saved."""
    try:
        return _write_value(table.read(name))
    except DataError as error:
        return {"kind": "unusable", "reason": str(error)}
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        return {"kind": "unusable", "reason": f"column {name!r} cannot be used: {error}."}


def _write_value(value: Value) -> dict[str, Any]:
    if isinstance(value, Factor):
        return {
            "kind": "text" if value.is_text else "factor",
            "levels": value.levels.tolist() if value.levels.dtype == object else value.levels,
            "codes": value.codes.astype(np.min_scalar_type(-len(value.levels) - 1)),
            "ordered": bool(value.ordered),
            "contrast": _write_contrast(value.contrast),
            **({"scores": [value.scores[level] for level in value.levels]} if value.scores else {}),
        }
    if isinstance(value, Logical):
        return {"kind": "logical", "values": value.values}
    if isinstance(value, Matrix):
        return {"kind": "matrix", "values": value.values, "column_names": value.names}
    if isinstance(value, Times):
        return {"kind": "times", "values": write_labels(value.values)}
    return {"kind": "numbers", "values": value}


def _read_value(saved: Record, length: int) -> Value:
    match kind := saved.text("kind"):
        case "text" | "factor":
            texts = isinstance(saved.get("levels"), list)
            levels = np.array(saved.items("levels", str), object) if texts else saved.array("levels", "iuf", None)
            codes = saved.indices("codes", length, len(levels), -1)
            scores = dict(zip(levels, saved.items("scores", float), strict=True)) if "scores" in saved.fields else None
            return Factor(codes, levels, saved.flag("ordered"), kind == "text", _read_contrast(saved), scores)
        case "logical":
            return Logical(saved.floats("values", length))
        case "matrix":
            names = saved.items("column_names", str)
            return Matrix(saved.floats("values", length, len(names)), names)
        case "times":
            saved.require(saved.part("values").text("kind") == "times", "values")
            return Times(read_labels(saved.part("values"), length))
        case "numbers":
            return saved.array("values", "iuf", length)
    saved.require(kind == "unusable", "kind", "is unknown")
    return saved.text("reason")


def _write_contrasts(contrasts: Any) -> Any:
    if not isinstance(contrasts, Mapping):
        return contrasts
    return [{"factor": str(name), "contrast": _write_contrast(choice)} for name, choice in contrasts.items()]


def _read_contrasts(saved: Record) -> Any:
    if isinstance(saved.get("contrasts"), str | None):
        return saved.get("contrasts")
    return {part.text("factor"): _read_contrast(part) for part in saved.parts("contrasts")}


def _write_contrast(choice: Any) -> Any:
    if isinstance(choice, str | None):
        return choice
    table = pd.DataFrame(dict(choice) if isinstance(choice, Mapping) else choice)
    return {
        "matrix": table.to_numpy(np.float64),
        "levels": write_labels(table.index),
        "column_names": write_labels(table.columns),
        "vector": not isinstance(choice, Mapping) and np.ndim(choice) == 1,
    }


def _read_contrast(saved: Record) -> Any:
    if isinstance(saved.get("contrast"), str | None):
        return saved.get("contrast")
    own = saved.part("contrast")
    levels, names = read_labels(own.part("levels")), read_labels(own.part("column_names"))
    table = pd.DataFrame(own.floats("matrix", len(levels), len(names)), levels, names)
    return table.iloc[:, 0] if own.flag("vector") else table
