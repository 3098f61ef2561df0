"""A whole formula, taken apart into its response, fixed terms, offsets and random terms, and written again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple

from rmixed.errors import FormulaError
from rmixed.formula.language.bars import Bar, check_count, expand_bar, is_random
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import Signed, Terms, expand, summands

_EXAMPLE = "as in 'y ~ x + (1 | group)'"


@dataclass(frozen=True, eq=False)
class Formula:
    """An expanded formula. ``dot`` has the columns that ``.`` stood for, if it was used.

    ``aside`` has the calls that were written among the fixed terms, and have no fixed columns.
    """

    tree: Node
    response: Node | None
    fixed: Terms
    offsets: tuple[Node, ...]
    bars: tuple[Bar, ...]
    dot: tuple[str, ...] | None = None
    aside: tuple[Node, ...] = ()

    def setting_aside(self, texts: Collection[str]) -> Formula:
        if not texts:
            return self
        kept = tuple(term for term in self.fixed.terms if term[0].text not in texts)
        aside = tuple(term[0] for term in self.fixed.terms if term[0].text in texts)
        return replace(self, fixed=replace(self.fixed, terms=kept), aside=aside)

    def written_with(self, bars: Iterable[Bar]) -> str:
        return write_formula(self.response, self.fixed, (*self.aside, *self.offsets), bars)

    @cached_property
    def text(self) -> str:
        """The formula as it was typed, but on one line and with ``.`` written out."""
        if self.dot is not None:
            return self.written_with(self.bars)
        return self.tree.text if "\n" in self.tree.source.strip() else self.tree.source.strip()

    @cached_property
    def effect_variables(self) -> tuple[Node, ...]:
        return distinct(variable for bar in self.bars for variable in bar.effects.variables)

    @cached_property
    def variables(self) -> tuple[Node, ...]:
        """Every expression whose gaps drop a row."""
        response = [self.response] if self.response else []
        random = [node for bar in self.bars for node in (*bar.effects.mentioned, *bar.group.factors)]
        return distinct([*response, *self.fixed.mentioned, *self.offsets, *random])

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Warnings about what is legal but was probably not meant."""
        notes = [*self.fixed.notes, *(note for bar in self.bars for note in bar.effects.notes)]
        counts = Counter(bar.meaning for bar in self.bars)
        for bar in self.bars:
            if counts.pop(bar.meaning, 0) > 1:
                notes.append(f"{bar.text} is in the formula twice, so only the sum of its variances can be estimated.")
            if bar.written.kind == "operator" and bar.effects.terms:
                notes.append(
                    f"without brackets, all of '{bar.written.text}' is a random term, and none of it is fixed."
                )
        return tuple(dict.fromkeys(notes))


class Parts(NamedTuple):
    """The summands of a right-hand side, by kind."""

    fixed: list[Signed]
    offsets: list[Signed]
    random: list[Signed]


def distinct(nodes: Iterable[Node]) -> tuple[Node, ...]:
    first: dict[str, Node] = {}
    for node in nodes:
        first.setdefault(node.text, node)
    return tuple(first.values())


def read_formula(text: str, columns: Iterable[str] | None = None) -> Formula:
    """Parse and expand a formula. ``columns`` are those of the data, which only ``.`` needs."""
    tree = parse_formula(text)
    return _expand(tree, tuple(columns) if columns is not None and _has_dot(tree) else None)


def parse_formula(text: str) -> Node:
    if not isinstance(text, str):
        raise FormulaError(
            f"the formula must be text, {_EXAMPLE}, not {type(text).__name__}. It comes before the data."
        )
    if not text.strip():
        raise FormulaError(f"the formula is empty. Write one {_EXAMPLE}.")
    tree = parse(text).unbracketed()
    if not tree.is_operator("~"):
        raise tree.error(f"a formula needs a '~' between the response and the predictors, {_EXAMPLE}.")
    if tree.args[0].is_operator("~"):
        raise tree.error("a formula has only one '~'. For a nonlinear model, whose formula has three parts, use nlmer.")
    return tree


@lru_cache(maxsize=256)
def _has_dot(tree: Node) -> bool:
    return "." in tree.args[-1].names()


@lru_cache(maxsize=256)
def _expand(tree: Node, columns: tuple[str, ...] | None) -> Formula:
    response = tree.args[0] if len(tree.args) == 2 else None
    taken = response.names() if response else []
    dot = None if columns is None else tuple(name for name in columns if name not in taken)
    parts = split_parts(tree.args[-1])
    fixed = expand(parts.fixed, dot, response)
    return Formula(tree, response, fixed, merge_offsets((), parts.offsets), merge_bars((), parts.random), dot)


def split_parts(node: Node, added: bool = True) -> Parts:
    """Cut the random terms and the offsets out of a sum, also from within brackets."""
    parts = Parts([], [], [])
    for sign, part in summands(node, added):
        inner = part.unbracketed()
        if is_random(part):
            parts.random.append((sign, part))
        elif inner.is_call("offset"):
            parts.offsets.append((sign, inner))
        elif _hides_part(inner):
            for kept, found in zip(parts, split_parts(inner, sign), strict=True):
                kept.extend(found)
        else:
            parts.fixed.append((sign, part))
    return parts


def _hides_part(node: Node) -> bool:
    if node.kind != "sum" and not node.is_operator("+", "-"):
        return False
    inner = [part.unbracketed() for part in node.args]
    return any(is_random(part) or part.is_call("offset") or _hides_part(part) for part in inner)


def merge_offsets(offsets: tuple[Node, ...], changes: list[Signed]) -> tuple[Node, ...]:
    kept = {offset.text: offset for offset in offsets}
    for added, offset in changes:
        if added:
            kept[offset.text] = offset
        elif kept.pop(offset.text, None) is None:
            raise offset.error("there is no such offset to take out. To subtract one, write offset(-z).")
    return tuple(kept.values())


def merge_bars(bars: tuple[Bar, ...], changes: list[Signed]) -> tuple[Bar, ...]:
    """Add random terms to those of an earlier formula, or take them out, however they are spelled."""
    kept = list(bars)
    for added, written in changes:
        for bar in expand_bar(written):
            if added and not any(old.meaning == bar.meaning and old in kept for old in bars):
                kept.append(bar)
            elif not added:
                if all(other.meaning != bar.meaning for other in kept):
                    known = ", ".join(other.text for other in kept) or "none"
                    raise written.error(f"there is no random term {bar.text} to take out. The terms are: {known}.")
                kept = [other for other in kept if other.meaning != bar.meaning]
        check_count(written, len(kept))
    return tuple(kept)


def write_formula(response: Node | None, fixed: Terms, offsets: Iterable[Node], bars: Iterable[Bar]) -> str:
    """The text of an expanded formula. A random term that is still whole keeps its spelling."""
    parts = [*fixed.labels, *(offset.text for offset in offsets)]
    if not fixed.intercept or not fixed.terms:
        parts.insert(0, str(int(fixed.intercept)))
    for written, run in groupby(bars, key=lambda bar: bar.written):
        pieces = [bar.text for bar in run]
        whole = len(pieces) == len(expand_bar(written)) and written.kind != "operator"
        parts += [written.text] if whole else pieces
    return f"{response.text + ' ' if response else ''}~ {' + '.join(parts)}"


def update_formula(old: str, new: str) -> str:
    """The formula ``new``, in which ``.`` stands for the same side of ``old``.

    Random terms and offsets can be added and taken out like any other. They take no part in products, so ``. * z``
    crosses only the fixed terms with ``z``.

    Examples
    --------
    >>> update_formula("y ~ x + (x || g)", "log(.) ~ . * z - (0 + x | g)")
    'log(y) ~ x + z + x:z + (1 | g)'
    """
    before, tree = read_formula(old), parse_formula(new)
    response = _new_response(before.response, tree.args[0]) if len(tree.args) == 2 else before.response
    parts = split_parts(tree.args[-1])
    inherits = any(added and "." in part.names() for added, part in parts.fixed)
    offsets = merge_offsets(before.offsets if inherits else (), parts.offsets)
    bars = merge_bars(before.bars if inherits else (), parts.random)
    return write_formula(response, expand(parts.fixed, before.fixed, response), offsets, bars)


def _new_response(old: Node | None, new: Node) -> Node | None:
    if new.text == ".":
        return old
    text = new.source[: new.end]
    for dot in reversed([node for node in new.walk() if node.text == "."]):
        if old is None:
            raise dot.error("the earlier formula has no response for '.' to stand for.")
        is_argument = any(node.kind == "call" and dot in node.args for node in new.walk())
        inserted = old.text if is_argument or old.kind in ("name", "call", "bracket") else f"({old.text})"
        text = text[: dot.start] + inserted + text[dot.end :]
    return parse(text[new.start :])
