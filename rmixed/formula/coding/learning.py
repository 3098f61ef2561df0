"""Learns the codings and the groups of a model frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from rmixed._typing import Indices
from rmixed.errors import OptionError, did_you_mean, listing
from rmixed.formula.coding.contrasts import Coding, learn_coding
from rmixed.formula.coding.groups import Grouping, learn_grouping
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.values import Factor, Logical, Matrix, Times, Value, as_factor, as_numbers


def as_predictor(value: Value) -> Value:
    """Numbers or a factor. As in R, truth values are a factor that keeps both its levels."""
    if isinstance(value, Factor):
        return value.without_unused()
    if isinstance(value, Logical):
        return as_factor(value)
    return as_numbers(value) if isinstance(value, Times) else value


def learn_codings(variables: Iterable[Node], values: Mapping[str, Value], contrasts: Any = None) -> dict[str, Coding]:
    """``contrasts`` maps factors to their contrasts, or is the name of one contrast for them all."""
    nodes = list(variables)
    factors = [node for node in nodes if isinstance(values[node.text], Factor)]
    if isinstance(contrasts, str):
        contrasts = dict.fromkeys((node.text for node in factors), contrasts)
    choices = {_factor_named(str(name), factors, nodes): choice for name, choice in (contrasts or {}).items()}
    return {node.text: learn_coding(node.text, values[node.text], choices.get(node.text)) for node in nodes}


def is_named(node: Node, name: str) -> bool:
    """Whether a key of ``contrasts=`` spells this variable."""
    return name == node.value if node.kind == "name" and name != node.text else _bare(name) == _bare(node.text)


def _bare(text: str) -> str:
    return text.replace(" ", "").replace("'", '"')


def _factor_named(name: str, factors: list[Node], variables: list[Node]) -> str:
    """The factor with that text, or else the only one that is made from that column."""
    matches = [node for node in factors if is_named(node, name)] or [n for n in factors if n.names() == [name]]
    if len(matches) == 1:
        return matches[0].text
    if not matches and any(is_named(node, name) for node in variables):
        raise OptionError(f"contrasts names {name!r}, which is numeric. Write factor({name}) in the formula.")
    known = [node.text for node in factors]
    advice = did_you_mean(name, known) or f" Its factors are {listing(known) or 'none'}."
    raise OptionError(f"contrasts names {name!r}, which is not a factor of the fixed part.{advice}")


def group_factor(node: Node, value: Value) -> Factor:
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise node.error(f"{node.text} has {len(value.names)} columns, so it cannot be a grouping factor.")
    return as_factor(value)


def learn_groupings(bars: Iterable[Bar], values: Mapping[str, Value]) -> tuple[dict[str, Grouping], dict[str, Indices]]:
    """The groups of each grouping factor, and each row's group, by the factor's text."""
    groups = {bar.group.text: bar.group for bar in bars}
    nodes = {node.text: node for group in groups.values() for node in group.factors}
    factors = {text: _used_levels(node, values[text]) for text, node in nodes.items()}
    groupings, codes = {}, {}
    for text, group in groups.items():
        groupings[text], codes[text] = learn_grouping([factors[node.text] for node in group.factors])
    return groupings, codes


def _used_levels(node: Node, value: Value) -> Factor:
    factor = group_factor(node, value)
    return factor.without_unused() if isinstance(value, Factor | Logical) else factor
