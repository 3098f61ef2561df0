"""Random terms: ``(x | g)``, ``(x || g)``, ``(1 | a/b)`` and ``diag(x | g)``, expanded as lme4 expands them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rmixed.errors import did_you_mean
from rmixed.formula.language.parser import parse
from rmixed.formula.language.structures import TERM_SPELLINGS, read_term_structure
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import Terms, expand, summands
from rmixed.formula.limits import MAX_RANDOM_TERMS

MEMBERS = ("mm", "brms::mm")
AS_RESIDUAL = (
    " If the term is meant for the residuals, as in mmrm, call rmixed.mmrm, or take it out of the formula and give it "
    "as residual= (--residual for the command)."
)


class Group(NamedTuple):
    """A grouping factor: its text, and the variables whose combinations are its levels. With none it has one."""

    text: str
    factors: tuple[Node, ...]

    @property
    def has_members(self) -> bool:
        """Whether it is ``mm(...)``, whose name leaves out the weights."""
        return len(self.factors) == 1 and self.factors[0].is_call(*MEMBERS)

    @property
    def name(self) -> str:
        if len(self.factors) != 1:
            return self.text
        lone = self.factors[0]
        if self.has_members:
            return f"mm({', '.join(arg.text for tag, arg in zip(lone.tags, lone.args, strict=True) if not tag)})"
        return lone.value if lone.kind == "name" else self.text


@dataclass(frozen=True, eq=False)
class Bar:
    """One random term after expansion. ``written`` is the piece of the formula that it came from.

    Bars with the same ``label``, as in brms's ``(1 | p | g)``, have correlated effects.
    """

    effects: Terms
    group: Group
    structure: str
    homogeneous: bool
    written: Node
    label: str = ""
    rank: int | None = None

    @cached_property
    def text(self) -> str:
        effects = " + ".join([str(int(self.effects.intercept)), *self.effects.labels])
        inside = " | ".join(filter(None, [effects, self.label, self.group.text]))
        if self.structure == "us":
            return f"({inside})"
        if self.rank:
            return f"{self.structure}({inside}, d = {self.rank})"
        usual = self.homogeneous == TERM_SPELLINGS[self.structure].homogeneous
        return f"{self.structure}({inside}{'' if usual else f', hom = {str(self.homogeneous).upper()}'})"

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """What two spellings of one term have in common."""
        effects = frozenset(frozenset(variable.text for variable in term) for term in self.effects.terms)
        factors = frozenset(factor.text for factor in self.group.factors)
        return factors, self.effects.intercept, effects, self.structure, self.homogeneous, self.rank


def is_random(node: Node) -> bool:
    """Whether a part of a sum is a random term. In ``I(a | b)`` and its like the bar is a logical or."""
    node = node.unbracketed()
    if _is_mgcv_effect(node):
        return True
    if node.is_call(*TERM_SPELLINGS) and node.args:
        node = node.args[0].unbracketed()
    return node.is_operator("|", "||")


def _is_mgcv_effect(node: Node) -> bool:
    return node.is_call("s") and any(t == "bs" and a.text == '"re"' for t, a in zip(node.tags, node.args, strict=True))


def _mgcv_effect(call: Node) -> Node:
    """The bar that ``s(g, bs = "re")`` stands for. With ``by``, that has the slopes or the levels' effects."""
    if sorted(call.tags) not in (["", "bs"], ["", "bs", "by"]):
        raise call.error(
            'bs = "re" takes one grouping factor, and perhaps by. Write a random slope as (0 + x | g), and the '
            "combinations of two factors as (1 | g:h)."
        )
    texts = {tag: node.text for tag, node in zip(call.tags, call.args, strict=True)}
    return parse(f"diag(0 + {texts['by']} | {texts['']})" if "by" in texts else f"1 | {texts['']}")


def unknown_structure(node: Node) -> str:
    """A sentence for an unknown function that is called on a bar; empty for any other call."""
    if not (node.args and node.args[0].is_operator("|", "||")):
        return ""
    advice = did_you_mean(node.value, TERM_SPELLINGS)
    return f" The covariance structures are {', '.join(TERM_SPELLINGS)}.{advice}{AS_RESIDUAL}"


def expand_bar(written: Node) -> list[Bar]:
    """The terms that one written random term stands for."""
    node = written.unbracketed()
    node = _mgcv_effect(node) if _is_mgcv_effect(node) else node
    structure, homogeneous, rank = read_term_structure(node) if node.kind == "call" else TERM_SPELLINGS["us"]
    bar = node.args[0].unbracketed() if node.kind == "call" else node
    left, label = _labelled(bar)
    effects = expand(summands(left))
    if not effects.intercept and not effects.terms:
        raise written.error("this random term has no effects. For a random intercept write (1 | group).")
    if bar.value == "||" and node.kind == "call":
        raise bar.error(f"{node.value}() sets the covariance itself, so write a single '|' inside it.")
    pieces = _split(effects) if bar.value == "||" else [effects]
    groups = _groups(bar.args[1])
    check_count(written, len(pieces) * len(groups))
    if label and len(groups) > 1:
        raise bar.args[1].error(
            f"the label {label} needs one grouping factor. Write a term for each, with its own label."
        )
    return [Bar(piece, group, structure, homogeneous, written, label, rank) for piece in pieces for group in groups]


def _labelled(bar: Node) -> tuple[Node, str]:
    """The effects and the label of ``effects | label | group``."""
    left = bar.args[0]
    if bar.value == "|" and left.is_operator("|") and left.args[1].kind in ("name", "literal"):
        return left.args[0], left.args[1].text
    return left, ""


def check_count(node: Node, n_terms: int) -> None:
    if n_terms > MAX_RANDOM_TERMS:
        raise node.error(f"the formula expands to more than {MAX_RANDOM_TERMS} random terms, which is the limit.")


def _split(effects: Terms) -> list[Terms]:
    """The double bar parts terms, not columns: the columns of a factor stay correlated."""
    slopes = [Terms(False, (term,), term, effects.notes) for term in effects.terms]
    return [Terms(True), *slopes] if effects.intercept else slopes


def _groups(node: Node) -> list[Group]:
    """The grouping factors on the right of a bar, with lme4's names: a/b/c gives c:(b:a), b:a and a."""
    node = node.unbracketed()
    if node.kind == "sum" and "-" not in node.tags:
        return [group for part in node.args for group in _groups(part)]
    if node.is_operator("/", ":", "*", "%in%"):
        left, right = _groups(node.args[0]), _groups(node.args[1])
        check_count(node, len(left) * len(right))
        if node.value == "/":
            outer = _finest(left)
            return [_cross(inner, outer) for inner in right] + left
        crossed = [_cross(first, second) for first in left for second in right]
        return left + right + crossed if node.value == "*" else crossed
    if node.kind not in ("name", "call") and not node.is_operator("%%", "%/%", "<", ">", "<=", ">=", "==", "!="):
        raise node.error(
            "a grouping factor is a column, a call such as factor(id), or several of those joined by ':' or '/'."
        )
    if node.text == ".":
        raise node.error("'.' cannot be used here: name the grouping column.")
    return [Group(node.text, (node,))]


def _finest(groups: list[Group]) -> Group:
    """The combination of all the groups."""
    finest = max(groups, key=lambda group: len(group.factors))
    for group in groups:
        if not {factor.text for factor in group.factors} <= {factor.text for factor in finest.factors}:
            finest = _cross(finest, group)
    return finest


def _cross(first: Group, second: Group) -> Group:
    right = f"({second.text})" if len(second.factors) > 1 else second.text
    return Group(f"{first.text}:{right}", first.factors + second.factors)
