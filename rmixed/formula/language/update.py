"""New formulas from old ones, as R's ``update`` makes them."""

from __future__ import annotations

from rmixed.formula.language.formula import (
    merge_bars,
    merge_offsets,
    parse_formula,
    read_formula,
    split_parts,
    write_formula,
)
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import expand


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
