"""Turns the tree of an earlier version of the format into today's. No other module knows an earlier version."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed.formula import MEAN
from rmixed.io.saved.archive import VERSION
from rmixed.io.saved.record import Record


def migrated(tree: dict[str, Any]) -> Record:
    """Version 2 only added fields to version 1, and left them out where they did not apply."""
    saved = Record(tree)
    if saved.count("version") < VERSION:
        tree["kind"] = "generalized" if saved.has("family") else "linear"
        _name_predictors(saved)
        _describe_terms(saved)
        _restore_intercept(saved)
        _join_blocks(saved)
    return saved


def _name_predictors(saved: Record) -> None:
    """Up to version 2, the dispersion and the extra zeros each had fields of their own, and only fixed terms."""
    names = []
    if saved.has("coding"):
        coding = saved.part("coding").fields
        names = [name for name in ("dispersion", "zero_inflation") if coding.get(name) is not None]
        others = [{"name": name, "formula": coding[name], "fixed_names": None} for name in names]
        coding |= {"main": MEAN, "others": others, "builders": []}
    if saved.has("rows"):
        rows = saved.part("rows")
        rows.fields["others"] = [{"fixed": rows.get(name), "offset": None} for name in names]


def _describe_terms(saved: Record) -> None:
    for term in saved.part("structure").parts("random_terms"):
        feeds = [MEAN] * len(term.items("effects", str))
        term.fields.update(feeds=feeds, rank=None, positions=None, population=False)


def _join_blocks(saved: Record) -> None:
    """Up to version 2, the coefficients of the dispersion were kept apart from the other blocks."""
    if (estimate := saved.part("estimate")).has("dispersion"):
        names = list(saved.part("structure").items("dispersion_coefficients", str))
        own = {**estimate.part("dispersion").fields, "name": "dispersion", "names": names}
        estimate.fields["blocks"] = [own, *(estimate.items("blocks", dict) if estimate.is_added("blocks") else ())]


def _restore_intercept(saved: Record) -> None:
    """Up to version 2, an ordinal model's X began with a constant column for each threshold."""
    if not saved.has("coding") or (coding := saved.part("coding")).text("response") != "ordinal":
        return
    structure = saved.part("structure")
    names, terms = structure.items("coefficients", str), structure.parts("fixed_terms")
    count = len(names) - sum(len(term.items("columns", int)) for term in terms)
    structure.require(count > 0, "coefficients")
    for part, field in (structure, "coefficients"), (coding, "fixed_names"):
        part.fields[field] = ["(Intercept)", *part.items(field, str)[count:]]
    for term in terms:
        term.fields["columns"] = [column - count + 1 for column in term.items("columns", int)]
    if saved.has("rows"):
        _restore_column(saved.part("rows"), count)


def _restore_column(rows: Record, count: int) -> None:
    length = len(rows.finite("response", None))
    if not isinstance(rows.get("fixed"), dict):
        rows.fields["fixed"] = np.column_stack([np.ones(length), rows.finite("fixed", length, None)[:, count:]])
        return
    own, surplus = rows.part("fixed"), (count - 1) * length
    own.fields["values"] = np.concatenate([np.ones(length), own.finite("values", None)[count * length :]])
    own.fields["rows"] = own.get("rows", np.ndarray)[surplus:]
    own.fields["column_starts"] = own.get("column_starts", np.ndarray)[count - 1 :] - surplus
