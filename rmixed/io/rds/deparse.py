"""Turn language objects back into R's text, spaced as R's ``deparse`` spaces it, on one line.

Numbers keep all their digits, so that the constants in a model's ``predvars`` come back exactly.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, repeat
from typing import Any

from rmixed.errors import FileError
from rmixed.io.rds.objects import NA_INTEGER, Call, Opaque, Symbol, Vector, names

MAX_LENGTH = 1_000_000

# Operators from the loosest to the tightest, as in R's help page "Syntax".
_LEVELS = (
    "=",
    "<- <<-",
    "~",
    "| ||",
    "& &&",
    "!",
    "== != < > <= >=",
    "+ -",
    "* /",
    "%%",
    ":",
    "sign",
    "^",
    "$ @",
    ":: :::",
)
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_UNARY = {"-": _PRECEDENCE["sign"], "+": _PRECEDENCE["sign"], "!": _PRECEDENCE["!"], "~": _PRECEDENCE["~"]}
_UNSPACED = {"/", ":", "^", "$", "@", "::", ":::", "%%", "%/%"}
_RIGHT_TO_LEFT = {"^", "=", "<-", "<<-"}
_RESERVED = re.compile(
    "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_(integer|real|character|complex)_)?"
)
_NAME = re.compile(r"([^\W\d_]|\.(?!\d))[\w.]*")
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"})


def deparse(value: Any) -> str:
    """The R text of an expression. What has no text, such as a function's value, is ``<its kind>``."""
    pieces, size, stack = [], 0, [_parts(value)]
    while stack:
        part = next(stack[-1], stack)
        if part is stack:
            stack.pop()
        elif isinstance(part, str):
            pieces.append(part)
            size += len(part)
            if size > MAX_LENGTH:
                raise FileError(f"it is too large: an expression is longer than {MAX_LENGTH:,} characters.")
        else:
            stack.append(_parts(part))
    return "".join(pieces)


def format_double(value: float, penalty: int = 0) -> str:
    """The shortest exact digits, in fixed notation unless scientific is shorter by more than ``penalty``."""
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    number = Decimal(repr(value + 0.0)).normalize()
    mantissa, exponent = f"{number:e}".split("e")
    fixed, scientific = f"{number:f}", f"{mantissa}e{int(exponent):+03d}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _parts(value: Any) -> Iterator[Any]:
    """Text, and the objects whose text goes in between."""
    if isinstance(value, Call):
        yield from _call(value)
    elif isinstance(value, Vector):
        yield from _vector(value)
    elif isinstance(value, Symbol):
        yield _name(value.name)
    else:
        yield "NULL" if value is None else f"<{value.kind if isinstance(value, Opaque) else 'object'}>"


def _call(call: Call) -> Iterable[Any]:
    name, arguments, level = _function_name(call), call.arguments, _precedence(call)
    if level is not None and len(arguments) == 1:
        return [name, *_operand(arguments[0], level, leads=False)]
    if level is not None:
        backwards = name in _RIGHT_TO_LEFT
        left, right = _operand(arguments[0], level + backwards), _operand(arguments[1], level + 1 - backwards, False)
        return [*left, name if name in _UNSPACED else f" {name} ", *right]
    if name == "(" and len(arguments) == 1:
        return ["(", arguments[0], ")"]
    if name in ("[", "[[") and arguments:
        indices = _listed(arguments[1:], call.names[1:])
        return chain(_operand(arguments[0], _PRECEDENCE["$"]), [name], indices, ["]" * len(name)])
    if name == "if" and len(arguments) in (2, 3):
        return ["if (", arguments[0], ") ", arguments[1], *([" else ", arguments[2]] if len(arguments) == 3 else [])]
    return chain(_operand(call.function, _PRECEDENCE["$"]), "(", _listed(arguments, call.names), ")")


def _function_name(call: Call) -> str:
    return call.function.name if isinstance(call.function, Symbol) else ""


def _precedence(value: Any) -> int | None:
    """How tightly a call of an operator binds; None for anything else."""
    if not isinstance(value, Call) or len(value.arguments) not in (1, 2):
        return None
    name = _function_name(value)
    if len(value.arguments) == 1:
        return _UNARY.get(name)
    return None if name in ("!", "sign") else _PRECEDENCE.get("%%" if re.fullmatch("%[^%]*%", name) else name)


def _operand(value: Any, least: int, leads: bool = True) -> list[Any]:
    """Calls that a program built lack the parentheses that their text needs."""
    level = _precedence(value)
    if level is not None and not leads and len(value.arguments) == 1:
        return [value]
    if isinstance(value, Vector) and value.kind in ("double", "integer") and len(value.values) == 1:
        level = _UNARY["-"] if leads and value.values[0] < 0 else None
    return ["(", value, ")"] if level is not None and level < least else [value]


def _listed(values: Iterable[Any], tags: Iterable[str]) -> Iterator[Any]:
    for position, (value, tag) in enumerate(zip(values, chain(tags, repeat("")), strict=False)):
        yield (", " if position else "") + (f"{_name(tag)} = " if tag else "")
        yield value


def _vector(vector: Vector) -> Iterable[Any]:
    tags, length = names(vector), len(vector.values)
    if vector.kind in ("list", "pairlist", "expression"):
        return chain([vector.kind, "("], _listed(vector.values, tags), ")")
    if length == 0:
        return ["numeric(0)" if vector.kind == "double" else f"{vector.kind}(0)"]
    constants = (_constant(vector.kind, value) for value in vector.values)
    return constants if length == 1 and not tags else chain(["c("], _listed(constants, tags), ")")


def _constant(kind: str, value: Any) -> str:
    if kind == "character":
        return "NA_character_" if value is None else _quoted(value, '"')
    if kind == "double":
        return format_double(float(value))
    if kind == "complex":
        return f"complex(real = {format_double(float(value.real))}, imaginary = {format_double(float(value.imag))})"
    if kind == "logical":
        return "NA" if value == NA_INTEGER else "TRUE" if value else "FALSE"
    if kind == "integer":
        return "NA_integer_" if value == NA_INTEGER else f"{value}L"
    return f"as.raw({value})"


def _name(name: str) -> str:
    return name if not name or (_NAME.fullmatch(name) and not _RESERVED.fullmatch(name)) else _quoted(name, "`")


def _quoted(text: str, quote: str) -> str:
    return quote + text.translate(_ESCAPES).replace(quote, "\\" + quote) + quote
