"""Turns the tree of an earlier version of the format into today's. No other module knows an earlier version."""

from __future__ import annotations

from typing import Any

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
