"""A schema as JSON, with any arrays that its builders learned. All but that and the formulas is derived again."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rmixed.errors import FileError, OptionError, RmixedError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.coding.groups import Grouping
from rmixed.formula.coding.responses import Responses
from rmixed.formula.coding.visits import VisitCoding
from rmixed.formula.design import Schema, refusals
from rmixed.formula.design.options import Formulas
from rmixed.formula.design.recipe import Recipe, recipe_of
from rmixed.formula.language.curve import Curve
from rmixed.formula.language.formula import read_formula
from rmixed.formula.language.residual import read_residual
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.terms import BarTerm
from rmixed.formula.thresholds import FLEXIBLE, SPACINGS
from rmixed.formula.variables.functions.registry import Function
from rmixed.formula.variables.levels import Levels

_LEVEL_TYPES = {"int64": int, "uint64": int, "float64": int | float, "object": str}


def schema_to_dict(schema: Schema) -> dict[str, Any]:
    """Lists, dicts, text and numbers from which `schema_from_dict` makes the same schema."""
    recipe = recipe_of(schema)
    further = schema.others[len(recipe.shared) - 1 :]
    return {
        "formula": recipe.formula.tree.source,
        "dot": None if recipe.formula.dot is None else list(recipe.formula.dot),
        "main": recipe.arguments["main"],
        "others": [{"name": o.name, "formula": o.formula, "fixed_names": list(o.columns)} for o in further],
        **({} if recipe.spacing == FLEXIBLE else {"spacing": recipe.spacing}),
        "builders": [{"term": text, "state": dict(builder.state)} for text, builder in recipe.built.items()],
        **({"residual": _write_visits(recipe.residual)} if recipe.residual else {}),
        **({"responses": _write_responses(recipe.responses)} if recipe.responses else {}),
        **({"known_covariance": True} if recipe.has_known_covariance else {}),
        **({"curve": recipe.curve.text} if recipe.curve else {}),
        "codings": {text: _write_coding(coding) for text, coding in recipe.codings.items()},
        "other_codings": {text: _write_coding(coding) for text, coding in recipe.random_codings.items()},
        "groupings": {text: _write_grouping(grouping) for text, grouping in recipe.groupings.items()},
        "constants": copy.deepcopy(recipe.constants),
        "columns": list(recipe.columns),
        "response": recipe.response,
        "response_levels": _write_levels(recipe.response_levels),
        "offset": recipe.offset,
        "weights": recipe.weights,
        "functions": list(recipe.functions),
        "fixed_names": list(schema.fixed_names),
    }


def schema_from_dict(
    saved: Any, functions: Mapping[str, Function] | None = None, related: Mapping[str, Relatedness] | None = None
) -> Schema:
    """The schema that `schema_to_dict` described. The user's ``functions`` are needed only to code new rows.

    ``related`` is the recipe's, which is too large for JSON and is kept apart.
    """
    try:
        recipe = _read_recipe(saved, functions or {}, related or {})
        refusals.check_widths(recipe)
        schema = recipe.schema()
        _require(list(schema.fixed_names) == saved["fixed_names"], "its coefficients do not fit its formula")
        for own, part in zip(schema.others[len(recipe.shared) - 1 :], saved["others"], strict=True):
            _require(part["fixed_names"] in (None, list(own.columns)), f"its {own.name} does not fit its formula")
    except KeyError as error:
        raise FileError(f"the saved formula is damaged: it lacks {error}.") from None
    except (RmixedError, ValueError, TypeError, AttributeError, OverflowError, IndexError, RecursionError) as error:
        raise FileError(f"the saved formula is damaged: {str(error).rstrip('.')}.") from None
    return schema


def _absent(name: str, /, *values: Any, **named: Any) -> Any:
    """Stands for a function of the user's, so that a built-in one of the same name is never taken for it."""
    raise OptionError(f"functions are not saved with a model. Load it with functions={{{name!r}: ...}}.")


def _write_levels(levels: Levels | None) -> dict[str, Any] | None:
    if levels is None:
        return None
    kind = {"i": "int64", "u": "uint64", "f": "float64"}.get(levels.dtype.kind, "object")
    return {"type": kind, "values": levels.tolist()}


def _write_coding(coding: Coding) -> dict[str, Any]:
    levels, matrix = _write_levels(coding.levels), None if coding.matrix is None else coding.matrix.tolist()
    return {"endings": list(coding.endings), "levels": levels, "matrix": matrix, "base": coding.base}


def _write_grouping(grouping: Grouping) -> dict[str, Any]:
    combinations = [codes.tolist() for codes in grouping.combinations]
    return {"levels": list(map(_write_levels, grouping.levels)), "combinations": combinations}


def _write_visits(coding: VisitCoding) -> dict[str, Any]:
    subjects, visits = _write_grouping(coding.subjects), _write_levels(coding.visits)
    return {"term": coding.term.text, "subjects": subjects, "visits": visits, "numeric": coding.numeric}


def _read_visits(saved: Any) -> VisitCoding:
    term = read_residual(saved["term"])
    visits = None if term.is_spatial else _read_levels(saved["visits"])
    return VisitCoding(term, _read_grouping(saved["subjects"], len(term.units), None), visits, bool(saved["numeric"]))


def _write_responses(responses: Responses) -> dict[str, Any]:
    return {"names": list(responses.names), "rows": responses.n_rows, "paired": responses.are_paired}


def _read_responses(saved: Any) -> Responses:
    _require(isinstance(saved["rows"], int) and 0 < saved["rows"] < 2**31, "its number of rows is not a count")
    return Responses(_items(saved["names"], str), saved["rows"], bool(saved["paired"]))


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _items(saved: Any, kind: Any) -> tuple[Any, ...]:
    _require(isinstance(saved, list) and all(isinstance(item, kind) for item in saved), "a list has the wrong type")
    return tuple(saved)


def _read_formulas(saved: Any) -> Formulas:
    dot = None if saved["dot"] is None else _items(saved["dot"], str)
    names = _items([saved["main"], *(own["name"] for own in saved["others"])], str)
    written = [read_formula(saved["formula"], dot), *(read_formula(own["formula"]) for own in saved["others"])]
    _require(len(set(names)) == len(names), "two predictors have one name")
    model = Formulas.of(dict(zip(names, written, strict=True)), _items(saved["functions"], str))
    states = {own["term"]: own["state"] for own in saved["builders"]}
    builders = {
        name: tuple(b if isinstance(b, BarTerm) else replace(b, state=states[b.written.text]) for b in own)
        for name, own in model.builders.items()
    }
    return replace(model, builders=builders)


def _read_recipe(saved: Any, functions: Mapping[str, Function], related: Mapping[str, Relatedness]) -> Recipe:
    model = _read_formulas(saved)
    groups = {bar.group.text: bar.group for bar in model.bars}
    _require(related.keys() <= {group.name for group in groups.values()}, "a relationship has no grouping factor")
    _require(
        saved["response"] in ("numeric", "binomial", "ordinal", "categorical", "censored", "none"),
        "its kind of response is unknown",
    )
    _require(saved.get("spacing", FLEXIBLE) in SPACINGS, "its kind of thresholds is unknown")
    _items([saved["offset"], saved["weights"]], str | bool)
    _require(isinstance(saved["constants"], dict), "its constants are not a table")
    return Recipe(
        model=model,
        responses=_read_responses(saved["responses"]) if "responses" in saved else None,
        has_known_covariance=bool(saved.get("known_covariance")),
        curve=Curve.of(saved.get("curve"), model.written),
        residual=_read_visits(saved["residual"]) if "residual" in saved else None,
        codings={text: _read_coding(coding) for text, coding in saved["codings"].items()},
        random_codings={text: _read_coding(coding) for text, coding in saved["other_codings"].items()},
        groupings={
            text: _read_grouping(saved["groupings"][text], len(g.factors), related.get(g.name))
            for text, g in groups.items()
        },
        constants=copy.deepcopy(saved["constants"]),
        columns=_items(saved["columns"], str),
        response=saved["response"],
        response_levels=None if saved["response_levels"] is None else _read_levels(saved["response_levels"]),
        spacing=saved.get("spacing", FLEXIBLE),
        offset=saved["offset"],
        weights=saved["weights"],
        functions={name: functions.get(name, partial(_absent, name)) for name in _items(saved["functions"], str)},
    )


def _read_levels(saved: Any) -> Levels:
    values = _items(saved["values"], _LEVEL_TYPES[saved["type"]])
    _require(0 < len(values) == len(set(values)), "the levels of a factor are not all different")
    return np.array(values, dtype=saved["type"])


def _read_coding(saved: Any) -> Coding:
    endings = _items(saved["endings"], str)
    _require(endings, "a variable has no columns")
    if saved["levels"] is None:
        return Coding(endings)
    levels, base = _read_levels(saved["levels"]), saved["base"]
    if saved["matrix"] is None:
        fits = isinstance(base, int) and 0 <= base < len(levels) == len(endings) + 1
        _require(fits, "a factor's columns do not fit its levels")
        return Coding(endings, levels, base=base)
    matrix = np.array(saved["matrix"], dtype=np.float64)
    _require(matrix.shape == (len(levels), len(endings)) and np.isfinite(matrix).all(), "a contrast does not fit")
    return Coding(endings, levels, matrix)


def _read_grouping(saved: Any, n_factors: int, related: Relatedness | None) -> Grouping:
    levels = tuple(map(_read_levels, saved["levels"]))
    combinations = tuple(np.array(_items(codes, int), dtype=np.intp) for codes in saved["combinations"])
    _require(
        (len(levels), len(combinations)) == (n_factors, n_factors * (n_factors > 1)), "a grouping does not fit its term"
    )
    for own, codes in zip(levels, combinations, strict=False):
        fits = len(codes) == len(combinations[0]) and 0 <= codes.min() <= codes.max() < len(own)
        _require(fits, "a group is not among the levels")
    _require(not related or np.array_equal(related.levels, levels[0]), "a relationship does not fit its levels")
    return Grouping(levels, combinations, related)
