"""Expands ``+ - : * / ^ %in% .`` into a list of terms, in R's order.

A term is a set of variables, held as the bits of an integer. Variables are numbered as they first appear, which is
also their order within a term; terms are sorted, stably, by how many variables they have.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from rmixed.formula.language.syntax import Node, name_node
from rmixed.formula.limits import MAX_TERMS

Signed = tuple[bool, Node]  # a part of a sum, and whether it is added
_MAX_PRODUCTS = 200 * MAX_TERMS


@dataclass(frozen=True, eq=False)
class Terms:
    """The expansion of one side of a formula.

    ``mentioned`` also has the variables of terms that were taken out again: R drops rows where they are missing.
    ``notes`` are warnings about what was probably not meant.
    """

    intercept: bool
    terms: tuple[tuple[Node, ...], ...] = ()
    mentioned: tuple[Node, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(variable.text for variable in term) for term in self.terms)

    @cached_property
    def variables(self) -> tuple[Node, ...]:
        return tuple({variable.text: variable for term in self.terms for variable in term}.values())

    @cached_property
    def has_margin(self) -> tuple[tuple[bool, ...], ...]:
        """For each variable of each term, whether the term without it lies within an earlier term.

        That is R's rule for coding a factor by contrasts; otherwise it gets a column for every level.
        """
        holders: dict[str, int] = {}  # the earlier terms that hold each variable, as bits
        flags = []
        for index, term in enumerate(self.terms):
            held = [holders.get(variable.text, 0) for variable in term]
            flags.append(tuple(reduce(int.__and__, held[:i] + held[i + 1 :], -1) != 0 for i in range(len(term))))
            holders.update({variable.text: bits | 1 << index for variable, bits in zip(term, held, strict=True)})
        return tuple(flags)


def summands(node: Node, added: bool = True) -> list[Signed]:
    """The parts of a sum, each with its sign."""
    if node.kind == "sum":
        return [(added == (sign == "+"), part) for sign, part in zip(node.tags, node.args, strict=True)]
    if node.is_operator("+", "-") and len(node.args) == 1:
        return [(added == (node.value == "+"), node.args[0])]
    return [(added, node)]


def expand(parts: Sequence[Signed], dot: Sequence[str] | Terms | None = None, response: Node | None = None) -> Terms:
    """The terms of a sum. ``dot`` is what ``.`` stands for: columns, or the terms of an earlier formula."""
    algebra = _Algebra(dot)
    own = algebra.variable(response) if response else 0
    sets = algebra.sum(parts, True)
    if response and own in sets:
        sets.remove(own)
        algebra.notes.append(f"the response {response.text} also stands among the predictors, and was dropped there.")
    variables = algebra.variables
    terms = tuple(tuple(variables[i] for i in _members(bits)) for bits in sorted(sets, key=int.bit_count))
    return Terms(algebra.intercept, terms, tuple(variables[bool(response) :]), tuple(algebra.notes))


def _members(bits: int) -> Iterable[int]:
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1


def _distinct(node: Node, sets: Iterable[int]) -> list[int]:
    return list(_within_limit(node, dict.fromkeys(sets)))


def _within_limit(node: Node, sets: dict[int, None]) -> dict[int, None]:
    if len(sets) > MAX_TERMS:
        raise _too_many(node)
    return sets


def _too_many(node: Node) -> Exception:
    return node.error(f"the formula expands to more than {MAX_TERMS:,} terms, which is the limit.")


class _Algebra:
    def __init__(self, dot: Sequence[str] | Terms | None) -> None:
        self.dot = dot
        self.intercept = True
        self.variables: list[Node] = []
        self.bits: dict[str, int] = {}
        self.notes: list[str] = []
        self.n_products = 0

    def variable(self, node: Node) -> int:
        if node.text not in self.bits:
            if len(self.variables) > MAX_TERMS:
                raise _too_many(node)
            self.bits[node.text] = 1 << len(self.variables)
            self.variables.append(node)
        return self.bits[node.text]

    def sum(self, parts: Sequence[Signed], adding: bool) -> list[int]:
        sets: dict[int, None] = {}
        for added, part in parts:
            for bits in self.sets(part, adding == added):
                if added:
                    sets[bits] = None
                else:
                    sets.pop(bits, None)
            _within_limit(part, sets)
        return list(sets)

    def sets(self, node: Node, adding: bool) -> list[int]:
        """The terms of a node. ``adding`` is false under a minus sign, where 0 and 1 change places."""
        node = node.unbracketed()
        if node.kind == "sum" or node.is_operator("+", "-"):
            return self.sum(summands(node), adding)
        if node.kind == "literal":
            return self.literal(node, adding)
        if node.is_operator("^"):
            return self.power(node, adding)
        if node.is_operator(":", "*", "/", "%in%"):
            return self.combine(node, self.sets(node.args[0], adding), self.sets(node.args[1], adding))
        if node.is_operator("|", "||"):
            raise node.error("a random term can only be added to a formula, as in y ~ x + (1 + x | g).")
        if node.is_operator("~"):
            raise node.error("a formula has only one '~'.")
        if node.is_call("offset"):
            raise node.error("an offset can only be added to the fixed part, as in y ~ x + offset(z).")
        return self.dots(node, adding) if node.text == "." else [self.variable(node)]

    def literal(self, node: Node, adding: bool) -> list[int]:
        if isinstance(node.value, str):
            raise node.error(f"a name is quoted with backticks, as in `{node.value}`; other quotes make text.")
        if node.value not in (0, 1):
            raise node.error(f"{node.text} is not a term. Write arithmetic inside I(), as in I(x / 10).")
        self.intercept = adding == (node.value == 1)
        return []

    def dots(self, node: Node, adding: bool) -> list[int]:
        if self.dot is None:
            raise node.error("'.' cannot be used here: name the columns.")
        if not isinstance(self.dot, Terms):
            return [self.variable(name_node(name)) for name in self.dot]
        for variable in self.dot.mentioned:
            self.variable(variable)
        if not self.dot.intercept:
            self.intercept = not adding
        return [reduce(or_, map(self.variable, term)) for term in self.dot.terms]

    def products(self, node: Node, left: list[int], right: list[int]) -> list[int]:
        self.n_products += len(left) * len(right)
        if self.n_products > _MAX_PRODUCTS:
            raise _too_many(node)
        sets: dict[int, None] = {}
        for first in left:
            sets.update(dict.fromkeys(first | second for second in right))
            _within_limit(node, sets)
        return list(sets)

    def combine(self, node: Node, left: list[int], right: list[int]) -> list[int]:
        if node.value == "*":
            return _distinct(node, left + right + self.products(node, left, right))
        if not left or not right:
            raise node.error(
                f"{node.value!r} needs a variable on each side. Write arithmetic inside I(), as in I(1 / x)."
            )
        if node.value == ":":
            return self.products(node, left, right)
        if node.value == "%in%":
            return self.products(node, left, [reduce(or_, right)])
        return _distinct(node, left + self.products(node, [reduce(or_, left)], right))

    def power(self, node: Node, adding: bool) -> list[int]:
        order = node.args[1].unbracketed().value
        if not isinstance(order, float) or order < 1 or not order.is_integer():
            raise node.error(f"'^' crosses terms up to a whole order. For a power, write I({node.text}).")
        sets = base = self.sets(node.args[0], adding)
        if len(base) == 1 and order > 1:
            self.notes.append(
                f"in a formula {node.text} is only {node.args[0].text}. For a power, write I({node.text})."
            )
        for _ in range(min(int(order), len(base)) - 1):
            sets = self.products(node, base, sets)
        return sets
