"""What the formula layer needs from an R model frame, which holds ``log(x)`` or ``poly(x, 2)`` but not ``x``."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError
from rmixed.formula.coding.contrasts import SPELLINGS
from rmixed.formula.language.formula import Formula
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.functions.registry import Function, find, plain_name
from rmixed.formula.variables.remembered import as_in_fit, column_constants
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, Matrix, Value
from rmixed.io.lme4.content import StoredModel


def frame_table(
    formula: Formula, frame: pd.DataFrame, contrasts: Mapping[str, Any], constants: Mapping[str, Any]
) -> Table:
    """The frame's plain columns, with every variable as R evaluated it. Factors may get `contrasts`."""
    whole, evaluated, plain = as_table(frame), {}, []
    for node in formula.variables:
        name = _stored_name(node, frame)
        value = evaluated[node.text] = (
            as_in_fit(name, whole.read(name), constants) if name in whole.keys else _matrix(name, frame)
        )
        if isinstance(value, Factor) and value.contrast is None and name in contrasts:
            evaluated[node.text] = replace(value, contrast=contrasts[name])
        if node.kind == "name" and name in whole.keys:
            plain.append(name)
    return replace(as_table(frame[plain]), evaluated=evaluated)


def unit_constants(stored: StoredModel) -> dict[str, Any]:
    """They make new dates, times and durations count in the units that R counted the frame's in."""
    table = as_table(stored.frame, snapshot=False)
    units = {name: per_day for name, per_day in stored.units_per_day.items() if name in table.keys}
    return column_constants({name: table.read(name) for name in units}, units)


def _stored_name(node: Node, names: Any) -> str:
    """R and the formula layer may space an expression differently."""
    if node.kind == "name":
        return str(node.value)
    return next((name for name in names if name.replace(" ", "") == node.text.replace(" ", "")), node.text)


def _matrix(name: str, frame: pd.DataFrame) -> Value:
    columns = [column for column in frame if column.startswith(f"{name}.")]
    if not columns or not all(map(pd.api.types.is_numeric_dtype, frame[columns].dtypes)):
        raise DataError(f"the file does not hold the values of {name}.")
    return Matrix(frame[columns].to_numpy(np.float64), tuple(column[len(name) + 1 :] for column in columns))


def stored_contrasts(stored: StoredModel, formula: Formula) -> dict[str, Any]:
    """R also records the contrasts of a factor that the formula takes out again, as in ``y ~ . - g``."""
    used = {_stored_name(node, stored.fixed.contrasts) for node in formula.fixed.variables}
    contrasts = {name: kind for name, kind in stored.fixed.contrasts.items() if name in used}
    for name, kind in contrasts.items():
        if isinstance(kind, str) and kind not in SPELLINGS:
            raise DataError(f"{name} is coded by the R function {kind}, which only R can run.")
    return contrasts


def learned_constants(
    formula: Formula, predvars: Mapping[str, str], functions: Mapping[str, Function]
) -> tuple[dict[str, Any], str]:
    """The knots and centres that R kept, by call, and the reason if some predictor cannot be computed for new rows."""
    constants, obstacle = {}, ""
    for variable in formula.variables:
        if variable is formula.response:
            continue
        recorded = predvars.get(_stored_name(variable, predvars), "")
        if variable.kind == "call" and (found := _constants(variable, recorded)) is not None:
            constants[variable.text] = found
        for node in variable.walk():
            if node.kind == "call" and node.value not in functions and node.text not in constants:
                obstacle = obstacle or _obstacle(node)
    return constants, obstacle


def _obstacle(call: Node) -> str:
    function = find(call.value)
    if function is None and call.value != "cbind":
        return f"the formula calls the R function {call.value}. Give read_lme4 one: functions={{{call.value!r}: ...}}."
    if function is not None and "memory" in inspect.signature(function).parameters and not _row_by_row(call):
        return f"{call.text} depends on all the rows of the original data, and the file does not keep its constants."
    return ""


def _row_by_row(call: Node) -> bool:
    """Whether a function that can learn from all the rows has no need to in this call."""
    name, given = plain_name(call.value), _arguments(call)
    if name in ("factor", "as.factor", "ordered", "as.ordered"):
        return "labels" not in given or "levels" in given
    if name == "cut":
        return given.get("breaks", call.args[:2][-1] if call.args else call).is_call("c", "seq")
    return name == "relevel" or (name == "poly" and given.get("raw", call).text in ("TRUE", "T"))


def _constants(call: Node, recorded: str) -> Any:
    """From R's record of a call to what the function of that name would have learned."""
    name = plain_name(call.value)
    if name not in ("scale", "poly", "ns", "bs") or not recorded:
        return None
    given = _arguments(parse(recorded))
    if name == "scale" and {"center", "scale"} & given.keys():
        centre, spread = (given.get(key) for key in ("center", "scale"))
        centres = [0.0] if centre is None or centre.text == "FALSE" else _numbers(centre)
        spreads = [1.0] if spread is None or spread.text == "FALSE" else _numbers(spread)
        return np.transpose(np.broadcast_arrays(centres, spreads)).tolist()
    if name == "poly" and "coefs" in given:
        each = [given["coefs"]] if "alpha" in given["coefs"].tags else given["coefs"].args
        return [_recurrence(_arguments(coefficients)) for coefficients in each]
    if name in ("ns", "bs") and {"knots", "Boundary.knots"} <= given.keys():
        ends = _numbers(given["Boundary.knots"])
        return [*ends[:1], *sorted(_numbers(given["knots"])), *ends[1:]]
    return None


def _recurrence(given: dict[str, Node]) -> dict[str, Any]:
    if not {"alpha", "norm2"} <= given.keys():
        raise DataError("the file does not hold the coefficients of a polynomial.")
    return {"middle": 0.0, "radius": 1.0, "alpha": _numbers(given["alpha"]), "norms": _numbers(given["norm2"])[1:]}


def _arguments(call: Node) -> dict[str, Node]:
    return dict(zip(call.tags, call.args, strict=False))


def _numbers(node: Node) -> list[float]:
    """Of a constant such as ``c(`50%` = 4.5, -1)``, ``0:9`` or ``numeric(0)``."""
    if node.is_call("c"):
        return [number for argument in node.args for number in _numbers(argument)]
    if node.is_call("numeric") or node.text == "NULL":
        return []
    if node.is_operator(":"):
        return np.arange(_numbers(node.args[0])[0], _numbers(node.args[1])[0] + 1).tolist()
    try:
        return [float(node.text.replace(" ", "").removesuffix("L"))]
    except ValueError:
        raise DataError(f"the file holds {node.text} where a knot or a centre should be.") from None
