"""The arguments of ``s()``, ``te()`` and ``ti()``, with mgcv's names and defaults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import did_you_mean
from rmixed.formula.language.syntax import Node
from rmixed.formula.terms.smooths.basis import Basis, Wanted
from rmixed.formula.terms.smooths.splines import Cubic, Cyclic, PSpline
from rmixed.formula.terms.smooths.thin_plate import ThinPlate
from rmixed.formula.variables.evaluate import constant

BASES: dict[str, type[Basis]] = {"tp": ThinPlate, "cr": Cubic, "cc": Cyclic, "ps": PSpline}
_OPTIONS = ("k", "bs", "m", "by", "knots", "fx")
_MARGIN_SIZE = 5


class Margin(NamedTuple):
    """One basis: its variables, its name in `BASES`, and what is wanted of it."""

    variables: tuple[Node, ...]
    kind: str
    wanted: Wanted


@dataclass(frozen=True)
class Arguments:
    """``s()`` has one margin. With ``bs = "fs"``, each level of the `subject` has a curve."""

    label: str
    margins: tuple[Margin, ...]
    by: Node | None
    subject: Node | None
    is_penalised: bool

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(node for margin in self.margins for node in margin.variables)


def read_arguments(call: Node) -> Arguments:
    variables = [node for tag, node in zip(call.tags, call.args, strict=True) if not tag]
    named = _named(call, (*_OPTIONS, "d") if call.value != "s" else _OPTIONS)
    if not variables or len({node.text for node in variables}) < len(variables):
        raise call.error(f"{call.value}() needs one or more different variables, as in {call.value}(x).")
    label, subject = f"{call.value}({','.join(node.text for node in variables)})", None
    is_fixed = _values(named, "fx", (False,))
    if is_fixed not in ((False,), (True,)):
        raise named["fx"].error("fx must be TRUE or FALSE.")
    if call.value != "s":
        margins = _tensor_margins(call, variables, named)
    elif _values(named, "bs") == ("fs",):
        if len(variables) < 2 or "by" in named or is_fixed[0]:
            raise call.error('bs = "fs" takes a variable and then a factor, as in s(x, g, bs = "fs"), and no by or fx.')
        subject = variables.pop()
        margins = (_margin(call, variables, "tp", _size(named, 1, 0), _whole(named, "m"), named),)
    else:
        kind = _each(named, "bs", _values(named, "bs", ("tp",)), 1)[0]
        margins = (_margin(call, variables, kind, _size(named, 1, 0), _whole(named, "m"), named),)
    return Arguments(label, margins, named.get("by"), subject, not is_fixed[0])


def _named(call: Node, known: tuple[str, ...]) -> dict[str, Node]:
    named: dict[str, Node] = {}
    for tag, node in zip(call.tags, call.args, strict=True):
        if tag and tag not in known:
            advice = did_you_mean(tag, known)
            raise node.error(f"{call.value}() has no argument {tag!r} here. It takes {', '.join(known)}.{advice}")
        if tag in named:
            raise node.error(f"{tag} is given twice.")
        named |= {tag: node} if tag and node.text not in ("NA", "NULL") else {}
    return named


def _tensor_margins(call: Node, variables: list[Node], named: dict[str, Node]) -> tuple[Margin, ...]:
    widths = _whole(named, "d") or (1,) * len(variables)
    if sum(widths) != len(variables) or min(widths) < 1:
        raise named["d"].error(f"d must part the {len(variables)} variables among the margins, as in d = c(2, 1).")
    kinds = _each(named, "bs", _values(named, "bs", ("cr",)), len(widths))
    orders = _each(named, "m", _whole(named, "m") or (None,), len(widths))
    margins = []
    for j, (width, kind, order) in enumerate(zip(widths, kinds, orders, strict=True)):
        own = variables[sum(widths[:j]) :][:width]
        kind = "tp" if width > 1 and kind in ("cr", "ps") else kind
        taken = () if order is None or kind in ("cr", "cc") else (order,)
        margin = _margin(call, own, kind, _size(named, len(widths), j), taken, named)
        knots = margin.wanted.knots
        if margin.wanted.size is None and (knots is None or len(knots) == 2 or kind == "tp"):
            margin = margin._replace(wanted=margin.wanted._replace(size=_MARGIN_SIZE**width))
        margins.append(margin)
    return tuple(margins)


def _margin(
    call: Node, variables: list[Node], kind: Any, size: int | None, orders: tuple[int, ...], named: dict[str, Node]
) -> Margin:
    if kind not in BASES:
        known = ", ".join(f'"{name}"' for name in BASES)
        raise named["bs"].error(f'unknown basis {kind!r}. The bases are {known}, and in s() also "re" and "fs".')
    if len(variables) > 1 and kind != "tp":
        raise call.error(f'bs = "{kind}" is for one variable. For several, use bs = "tp" or te().')
    return Margin(tuple(variables), kind, Wanted(size, orders, _knots(call, named.get("knots"), variables)))


def _knots(call: Node, node: Node | None, variables: list[Node]) -> Array | None:
    """From ``c(...)``, or from ``list(x = c(...))``, which names the variable."""
    every = [own.text for tag, own in zip(call.tags, call.args, strict=True) if not tag]
    if node is None:
        return None
    if node.is_call("list") and set(node.tags) <= set(every):
        given = dict(zip(node.tags, node.args, strict=True))
        if (node := next((given[own.text] for own in variables if own.text in given), None)) is None:
            return None
    elif node.is_call("list") or (call.value != "s" and len(every) > 1):
        raise node.error(f"name the variable of each set of knots, as in knots = list({every[0]} = c(0, 24)).")
    knots = _values({"knots": node}, "knots")
    if not all(isinstance(own, float) and np.isfinite(own) for own in knots) or not 1 < len(knots) == len(set(knots)):
        raise node.error("knots must be two or more different numbers, as in knots = c(0, 24).")
    return np.sort(knots)


def _values(named: dict[str, Node], name: str, default: tuple[Any, ...] = ()) -> tuple[Any, ...]:
    if name not in named:
        return default
    value = constant(named[name])
    return value if isinstance(value, tuple) else (value,)


def _whole(named: dict[str, Node], name: str) -> tuple[int, ...]:
    values = _values(named, name)
    if name == "k" and values == (-1,):  # mgcv's way to ask for the default
        return ()
    if not all(isinstance(own, float) and own.is_integer() and own >= (name != "m") for own in values):
        raise named[name].error(f"{name} must be a positive whole number, not {named[name].text}.")
    return tuple(map(int, values))


def _size(named: dict[str, Node], count: int, place: int) -> int | None:
    return _each(named, "k", _whole(named, "k") or (None,), count)[place]


def _each(named: dict[str, Node], name: str, values: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    if len(values) not in (1, count):
        raise named[name].error(f"{name} needs one value{f', or one for each of the {count} margins' * (count > 1)}.")
    return values * (count // len(values))
