"""Reads the text of an R expression into a tree, by precedence climbing. Nothing is ever run."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from rmixed.errors import FormulaError
from rmixed.formula.language.syntax import NAME, Node, deparse, format_number, point_at, quote_name, quote_text
from rmixed.formula.limits import MAX_DEPTH, MAX_LENGTH

_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:{NAME}:::?)?{NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[^%\s]*%|\*\*|\|\||&&|[<>=!]=|[-+*/^:~|&!<>=(),\[\]])""",
    re.VERBOSE | re.DOTALL,
)
_BINARY = {"~": 1, "|": 2, "||": 2, "&": 3, "&&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
_BINARY |= dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 5) | dict.fromkeys(["%in%", "%%", "%/%"], 8)
_UNARY = {"~": 1, "!": 4, "+": 10, "-": 10}
_LITERALS = {"TRUE": True, "FALSE": False, "NULL": None, "NA": math.nan, "NaN": math.nan, "Inf": math.inf}
_PYTHON = {"and": "&", "or": "|", "in": "%in%"}
_QUOTE_HINT = "Put a name with spaces or symbols in backticks, as in `total score`."
_HINTS = {
    "$": "Name the column alone, and pass its table as the data.",
    "[": "Columns cannot be indexed in a formula; choose rows with subset=.",
    "{": "Write arithmetic inside I(), as in I(x + 1).",
    "=": "Write '~' between response and predictors, and '==' to compare.",
    "%": "The operators with '%' are %in%, %% and %/%.",
    **dict.fromkeys("`\"'", "This quote is never closed."),
    **dict.fromkeys("‘’“”", "Use plain quotes."),
    **dict.fromkeys("−–—", "Use a plain '-'."),
    **dict.fromkeys("∼˜～", "Use a plain '~'."),
    ")": "This bracket was never opened.",
    ",": "Join terms with '+'.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@lru_cache(maxsize=256)
def parse(source: str) -> Node:
    """The tree of an expression or a whole formula."""
    if len(source) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(source):,} characters, and the limit is {MAX_LENGTH:,}.")
    parser = _Parser(source)
    tree = parser.expression(0, 1)
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def _tokens(source: str) -> list[_Token]:
    tokens, position = [], 0
    while match := _TOKEN.match(source, position):
        if match.lastgroup != "space":
            tokens.append(_Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], *match.span()))
        position = match.end()
    if position < len(source):
        tokens.append(_Token("unknown", source[position], position, position + 1))
    return [*tokens, _Token("end", "", len(source), len(source))]


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: {"n": "\n", "t": "\t"}.get(match[1], match[1]), text[1:-1], flags=re.DOTALL)


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.tokens, self.position = source, _tokens(source), 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, message: str, place: _Token | Node) -> FormulaError:
        return FormulaError(point_at(message, self.source, place.start, place.end))

    def unexpected(self) -> FormulaError:
        token = self.next
        if token.kind == "end":
            return self.error("the formula ends where a term should follow.", token)
        if token.text in _PYTHON:
            return self.error(f"R's spelling of {token.text!r} is {_PYTHON[token.text]!r}.", token)
        if token.kind in ("name", "number", "quoted", "string") or token.text == "(":
            return self.error(f"an operator such as '+' is missing before {token.text!r}. {_QUOTE_HINT}", token)
        default = _QUOTE_HINT if token.kind == "unknown" else "A term should stand here."
        return self.error(f"unexpected {token.text!r} in the formula. {_HINTS.get(token.text[0], default)}", token)

    def check_depth(self, depth: int, place: _Token | Node) -> None:
        if depth > MAX_DEPTH:
            raise self.error(f"the formula is nested more than {MAX_DEPTH} deep, which is the limit.", place)

    def compound(self, kind: str, value: Any, args: list[Node], tags: list[str], start: int) -> Node:
        depth = 1 + max((arg.depth for arg in args), default=0)
        last = self.tokens[self.position - 1]
        self.check_depth(depth, last)
        text = deparse(kind, value, tuple(args), tuple(tags))
        return Node(kind, value, text, self.source, start, last.end, tuple(args), tuple(tags), depth)

    def expression(self, floor: int, depth: int) -> Node:
        """The longest expression whose operators all bind more tightly than ``floor``."""
        self.check_depth(depth, self.next)
        left = self.operand(depth)
        if self.next.text == "[" and self.tokens[self.position + 1].text == ",":  # as in scale(x)[, 1]
            opening, _ = self.take(), self.take()
            column = self.expression(0, depth + 1)
            self.close(opening)
            left = self.compound("operator", "[", [left, column], [], left.start)
        while (power := _BINARY.get(self.next.text, 0)) > floor:
            if power == _BINARY["+"]:
                left = self.sum(left, depth)
            else:
                symbol = self.take().text
                right = self.expression(power - (symbol == "^"), depth + 1)
                left = self.compound("operator", symbol, [left, right], [], left.start)
        return left

    def sum(self, first: Node, depth: int) -> Node:
        parts, signs = [first], ["+"]
        while self.next.text in ("+", "-"):
            signs.append(self.take().text)
            parts.append(self.expression(_BINARY["+"], depth + 1))
        return self.compound("sum", None, parts, signs, first.start)

    def operand(self, depth: int) -> Node:
        token = self.next
        if token.kind in ("name", "quoted", "number", "string"):
            self.take()
            if token.kind == "name" and self.next.text == "(":
                return self.call(token.text, token.start, self.take(), depth)
            return self.leaf(token)
        if token.text in _UNARY:
            inner = self.expression(_UNARY[self.take().text], depth + 1)
            return self.compound("operator", token.text, [inner], [], token.start)
        if token.text == "[":
            return self.call("c", token.start, self.take(), depth)
        if token.text != "(":
            if token.text == ")":
                raise self.error("a term is missing before ')'.", token)
            raise self.unexpected()
        self.take()
        inner = self.expression(0, depth + 1)
        self.close(token)
        return self.compound("bracket", None, [inner], [], token.start)

    def leaf(self, token: _Token) -> Node:
        value: Any
        if token.kind == "number":
            kind, value = "literal", float(token.text.rstrip("L"))
            text = format_number(value)
            if value >= 1e15 and token.text.isdigit() and len(token.text) < 19:
                value, text = int(token.text), token.text  # a long identifier, which a float would round
        elif token.kind == "string":
            kind, value = "literal", _unquote(token.text)
            text = quote_text(value)
        elif token.text in _LITERALS:
            kind, value, text = "literal", _LITERALS[token.text], token.text
        else:
            kind, value = "name", _unquote(token.text) if token.kind == "quoted" else token.text
            text = quote_name(value)
        return Node(kind, value, text, self.source, token.start, token.end)

    def call(self, function: str, start: int, opening: _Token, depth: int) -> Node:
        args: list[Node] = []
        tags: list[str] = []
        while self.next.text not in (")", "]") and self.next.kind != "end":
            tags.append(self.keyword())
            args.append(self.expression(0, depth + 1))
            if self.next.text != ",":
                break
            self.take()
        self.close(opening)
        if function == "Q" and len(args) == 1 and args[0].kind == "literal" and isinstance(args[0].value, str):
            end = self.tokens[self.position - 1].end  # patsy's way to quote a name
            return Node("name", args[0].value, quote_name(args[0].value), self.source, start, end)
        return self.compound("call", function, args, tags, start)

    def keyword(self) -> str:
        if self.next.kind not in ("name", "quoted", "string") or self.tokens[self.position + 1].text != "=":
            return ""
        token, _ = self.take(), self.take()
        return token.text if token.kind == "name" else _unquote(token.text)

    def close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            raise self.error("this bracket is never closed.", opening)
        if self.next.text != {"(": ")", "[": "]"}[opening.text]:
            raise self.unexpected()
        self.take()
