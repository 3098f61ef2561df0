"""The tree of an R expression. Every node knows its place in the formula and its text as R would print it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rmixed.errors import FormulaError

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e]*"
_IS_NAME = re.compile(NAME)
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
_RESERVED |= {"TRUE", "FALSE", "NULL", "NA", "Inf", "NaN"}
_UNSPACED = {"/", "^", ":", "%%", "%/%"}
_EXCERPT = 50


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """One piece of an expression.

    ``kind`` is ``"name"``, ``"literal"``, ``"call"``, ``"operator"``, ``"sum"`` or ``"bracket"``. ``value`` is the
    name, the literal's value, the function or the operator. ``tags`` has an entry for each of ``args``: the
    argument's keyword in a call, and its sign in a sum. Sums are flat, so that a long one is not a deep one.
    """

    kind: str
    value: Any
    text: str
    source: str
    start: int
    end: int
    args: tuple[Node, ...] = ()
    tags: tuple[str, ...] = ()
    depth: int = 1

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.value in symbols

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def unbracketed(self) -> Node:
        return self.args[0].unbracketed() if self.kind == "bracket" else self

    def walk(self) -> Iterator[Node]:
        yield self
        for argument in self.args:
            yield from argument.walk()

    def names(self) -> list[str]:
        """The names that the expression mentions, each once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def point(self, message: str) -> str:
        return point_at(message, self.source, self.start, self.end)

    def error(self, message: str) -> FormulaError:
        return FormulaError(self.point(message))


def point_at(message: str, source: str, start: int, end: int) -> str:
    """A message, with the formula under it and carets under the place meant."""
    end = min(end, start + 2 * _EXCERPT)
    line = re.sub(r"\s", " ", source)
    before = ("..." if start > _EXCERPT else "") + line[max(0, start - _EXCERPT) : start]
    after = line[end : end + _EXCERPT] + ("..." if len(line) > end + _EXCERPT else "")
    carets = "^" * max(1, _width(line[start:end]))
    return f"{message}\n    {before}{line[start:end]}{after}\n    {' ' * _width(before)}{carets}"


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def name_node(name: str) -> Node:
    """The node for a column that the formula does not spell out."""
    text = quote_name(name)
    return Node("name", name, text, text, 0, len(text))


def quote_name(name: str) -> str:
    """A name as it is written in a formula: in backticks unless R reads it without."""
    if _IS_NAME.fullmatch(name) and name not in _RESERVED and name[0] != "_":
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def quote_text(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("\t", "\\t")
    return f'"{escaped}"'


def format_number(number: float) -> str:
    """A number as R prints it: at most 15 digits, with an exponent only where that is shorter."""
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{number + 0.0:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def deparse(kind: str, value: Any, args: tuple[Node, ...], tags: tuple[str, ...]) -> str:
    """The text of a compound expression as R prints it, which is how R names coefficients."""
    if kind == "bracket":
        return f"({args[0].text})"
    if kind == "sum":
        return args[0].text + "".join(f" {sign} {arg.text}" for sign, arg in zip(tags[1:], args[1:], strict=True))
    if kind == "call":
        listed = (f"{quote_name(tag)} = {arg.text}" if tag else arg.text for tag, arg in zip(tags, args, strict=True))
        return f"{value}({', '.join(listed)})"
    if value == "[":
        return f"{args[0].text}[, {args[1].text}]"
    if len(args) == 1:
        return value + args[0].text
    return (value if value in _UNSPACED else f" {value} ").join(arg.text for arg in args)
