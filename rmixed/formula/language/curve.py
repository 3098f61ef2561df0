"""lme4's three-part formula, ``response ~ curve ~ random terms``.

Each parameter of the curve is a linear predictor. A term such as ``(a + b:x | g)`` gives ``(1 | g)`` to a and
``(0 + x | g)`` to b, under one label, so that they stay one term.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rmixed.errors import FormulaError, did_you_mean, listing
from rmixed.formula.language.bars import Bar, expand_bar
from rmixed.formula.language.formula import distinct, merge_bars, parse_formula, split_parts
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node, name_node
from rmixed.formula.language.terms import Terms

PI, _SCALE = "pi", "dispersion"
_EXAMPLE = "as in 'size ~ SSlogis(age, Asym, xmid, scal) ~ (Asym | tree)'"


@dataclass(frozen=True, eq=False)
class Curve:
    """The whole formula's `text`, and the names in it that are `parameters`."""

    text: str
    parameters: tuple[str, ...]

    @classmethod
    def of(cls, text: str | None, predictors: Iterable[str]) -> Curve | None:
        """The parameters are those of a design's predictors that the curve names."""
        if text is None:
            return None
        return cls(text, tuple(name for name in predictors if name in three_parts(text)[1].names() and name != _SCALE))

    @cached_property
    def mean(self) -> Node:
        return three_parts(self.text)[1]

    @cached_property
    def inputs(self) -> tuple[Node, ...]:
        """The largest parts of the curve that read the data and no parameter."""
        return distinct(self._inputs(self.mean))

    def _inputs(self, node: Node) -> Iterator[Node]:
        if not set(node.names()).isdisjoint(self.parameters):
            yield from (found for part in node.args for found in self._inputs(part))
        elif set(node.names()) - {PI}:
            yield node

    @cached_property
    def calls(self) -> set[str]:
        return {node.value for node in self.mean.walk() if node.kind == "call"}

    def pieces(self, bar: Bar) -> Iterator[tuple[str, Bar]]:
        """What one random term gives each of the parameters that it names."""
        effects: dict[str, list[tuple[Node, ...]]] = {}
        for term in bar.effects.terms:
            own = [node for node in term if node.kind == "name" and node.value in self.parameters]
            if len(own) != 1:
                raise term[0].error(
                    f"each effect in a random term names one of the curve's parameters: {listing(self.parameters, 20)}."
                    f"{did_you_mean(term[0].text, self.parameters) if not own else ''} A random slope of a parameter "
                    f"is written as {self.parameters[0]}:x."
                )
            effects.setdefault(own[0].value, []).append(tuple(node for node in term if node is not own[0]))
        for name, terms in effects.items():
            yield name, replace(bar, effects=Terms(() in terms, tuple(filter(None, terms))))

    def formulas(self, fixed: Mapping[str, str]) -> dict[str, str]:
        """For each parameter, from the right sides in `fixed`. The first has the response."""
        response, _, random = three_parts(self.text)
        parts = {name: [fixed.get(name, "1")] for name in self.parameters}
        for place, bar in enumerate(random_terms(random, self.parameters)):
            pieces = dict(self.pieces(bar))
            label = bar.label or f"`term {place}`" * (len(pieces) > 1)
            for name, piece in pieces.items():
                parts[name].append(replace(piece, label=label).text)
        lefts = [f"{response.text} ", *[""] * len(parts)]
        return {name: f"{left}~ {' + '.join(own)}" for left, (name, own) in zip(lefts, parts.items(), strict=False)}


def is_three_part(text: str) -> bool:
    tree = parse(text).unbracketed()
    return tree.is_operator("~") and len(tree.args) == 2 and tree.args[0].is_operator("~")


def three_parts(text: str) -> tuple[Node, Node, Node]:
    """The response, the curve and the random terms."""
    tree = parse(text).unbracketed() if isinstance(text, str) and is_three_part(text) else parse_formula(text)
    first = tree.args[0]
    if not first.is_operator("~") or len(first.args) != 2 or first.args[0].is_operator("~"):
        raise tree.error(f"a nonlinear formula has three parts, the response, the curve and the terms, {_EXAMPLE}.")
    return first.args[0], first.args[1], tree.args[1]


def random_terms(node: Node, parameters: Sequence[str] = ()) -> list[Bar]:
    """Those of a formula's third part, which has none if it is 1. As in lme4, they have no intercept, and the
    `parameters` may be listed beside them, which changes nothing."""
    parts = split_parts(node)
    for _, other in (*parts.fixed, *parts.offsets):
        if other.text not in ("0", "1", *parameters):
            raise other.error(
                f"the formula's third part has only random terms, {_EXAMPLE}. Give the predictors of a parameter as "
                "fixed='Asym ~ x'."
            )
    for _, written in parts.random:
        if not any(bar.effects.terms for bar in expand_bar(written)):
            raise written.error(f"a random term names the parameters that vary, {_EXAMPLE}.")
    return [bar for bar in merge_bars((), parts.random) if bar.effects.terms]


def term_text(pieces: Sequence[tuple[str, Bar]]) -> str:
    """The inverse of `Curve.pieces`."""
    each = ((name_node(name), bar.effects) for name, bar in pieces)
    terms = [(name, *term) for name, own in each for term in (*[()] * own.intercept, *own.terms)]
    return _without_intercept(replace(pieces[0][1], effects=Terms(True, tuple(terms)), label=""))


def _without_intercept(bar: Bar) -> str:
    return bar.text.replace(f"({int(bar.effects.intercept)} + ", "(", 1)


def update_three_parts(old: str, new: str) -> str:
    """The formula `new`, in which a dot stands for the same part of `old`."""
    if isinstance(new, str) and not is_three_part(new):
        raise FormulaError(
            "a nonlinear model is updated by three parts, as in '. ~ . ~ (Asym + xmid | tree)'. To change the "
            "predictors of its parameters, give fixed=."
        )
    before, after = three_parts(old), three_parts(new)
    response, mean = map(_with_dots, after[:2], before)
    if "." not in after[2].names() or after[2].text == ".":
        return f"{response} ~ {mean} ~ {_with_dots(after[2], before[2])}"
    bars = _plain(random_terms(before[2], before[1].names()))
    for added, written in split_parts(after[2]).random:
        for bar in _plain(random_terms(written)):
            bars = merge_bars(bars, [(added, parse(bar.text))])
    return f"{response} ~ {mean} ~ {' + '.join(map(_without_intercept, bars)) or '1'}"


def _plain(bars: Iterable[Bar]) -> tuple[Bar, ...]:
    """So that two spellings of a term have one meaning."""
    return tuple(replace(bar, effects=replace(bar.effects, intercept=True)) for bar in bars)


def _with_dots(new: Node, old: Node) -> str:
    if new.text == ".":
        return old.text
    text = new.source[: new.end]
    for dot in reversed([node for node in new.walk() if node.text == "."]):
        text = text[: dot.start] + (old.text if old.kind in ("name", "call") else f"({old.text})") + text[dot.end :]
    return text[new.start :]
