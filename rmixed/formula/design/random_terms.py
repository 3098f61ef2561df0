"""The order and the names of a model's random terms, over all its predictors.

A term is usually one piece: what one builder gives one predictor. Bars that share a label, as in ``(1 | p | g)``, are
the pieces of one term, and so have one covariance matrix. So do the copies of a term in the categories of a
response, or in several responses.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.coding.groups import Grouping
from rmixed.formula.coding.matrices import ColumnPlan, lay_out
from rmixed.formula.coding.naming import make_unique, term_names
from rmixed.formula.language.curve import term_text
from rmixed.formula.language.structures import SMOOTH
from rmixed.formula.records import MEAN, RandomTerm
from rmixed.formula.terms import BarTerm, TermBuilder


class Piece(NamedTuple):
    """The `place`-th `term` of a builder. `plan` has the columns of the builder's bar."""

    predictor: str
    builder: TermBuilder
    place: int
    plan: ColumnPlan
    term: RandomTerm


def arrange(
    builders: Mapping[str, Sequence[TermBuilder]], groupings: Mapping[str, Grouping], codings: Mapping[str, Coding]
) -> tuple[tuple[Piece, ...], ...]:
    """The pieces of each term, predictor by predictor."""
    terms: dict[object, list[Piece]] = {}
    levels = {text: grouping.index() for text, grouping in groupings.items()}
    for name, own in builders.items():
        for builder in _in_lme4s_order(own, groupings):
            bar, plan = builder.bar, lay_out(builder.bar.effects, codings)
            form = bar.structure, bar.homogeneous, bar.text if isinstance(builder, BarTerm) else bar.written.text
            plain = RandomTerm(
                bar.group.name, bar.group.name, plan.names(), levels[bar.group.text], *form, rank=bar.rank
            )
            for place, term in enumerate(builder.describe(plain)):
                # Categories share a formula, and each still has a smoothness of its own.
                key = bar.label or (builder, place, name if term.structure == SMOOTH else None)
                terms.setdefault(key, []).append(Piece(name, builder, place, plan, term))
    return tuple(_linked(pieces, [name for name, own in builders.items() if own]) for pieces in terms.values())


def for_each_response(pieces: Sequence[Piece], responses: Sequence[str]) -> tuple[Piece, ...]:
    return tuple(_prefixed(piece, response) for response in responses for piece in pieces)


def _prefixed(piece: Piece, name: str) -> Piece:
    return piece._replace(term=replace(piece.term, columns=tuple(f"{name}.{column}" for column in piece.term.columns)))


def _in_lme4s_order(builders: Sequence[TermBuilder], groupings: Mapping[str, Grouping]) -> list[TermBuilder]:
    """Bars are as written if no later one has more groups, else sorted and reversed. Other terms follow them."""
    bars: list[TermBuilder] = [own for own in builders if isinstance(own, BarTerm)]
    sizes = [len(groupings[own.bar.group.text]) for own in bars]
    if sizes != sorted(sizes, reverse=True):
        bars = [bars[i] for i in sorted(range(len(bars)), key=sizes.__getitem__)[::-1]]
    return bars + [own for own in builders if not isinstance(own, BarTerm)]


def _linked(pieces: list[Piece], predictors: Sequence[str]) -> tuple[Piece, ...]:
    """`predictors` are those that have random terms. Pieces of several factors are in the order written."""
    first, *rest = (piece.builder.bar for piece in pieces)
    for bar in rest:
        joins = f"the label {bar.label} makes one term of {first.text} and {bar.text}, so they need the same"
        if (bar.structure, bar.homogeneous, bar.rank) != (first.structure, first.homogeneous, first.rank):
            raise bar.written.error(f"{joins} covariance structure.")
        if bar.group.text != first.group.text and (bar.rank or list(predictors) != [MEAN]):
            unless = "" if bar.rank else ", unless only the mean has random terms"
            raise bar.written.error(f"{joins} grouping factor{unless}.")
    if all(bar.group.text == first.group.text for bar in rest):
        return tuple(pieces)
    return tuple(_prefixed(own, own.term.group) for own in sorted(pieces, key=lambda own: own.builder.written.start))


def named_terms(terms: Sequence[Sequence[Piece]], main: str) -> tuple[RandomTerm, ...]:
    """The main predictor's terms have lme4's names. Another's begin with its own name, as in ``dispersion.g``."""
    names = [pieces[0].term.name for pieces in terms]
    for predictor in dict.fromkeys(pieces[0].predictor for pieces in terms):
        own = [t for t, pieces in enumerate(terms) if pieces[0].predictor == predictor]
        bars = [t for t in own if isinstance(terms[t][0].builder, BarTerm)]
        spelled = dict(zip(bars, term_names([names[t] for t in bars]), strict=True))
        for t in own:
            names[t] = ("" if predictor == main else f"{predictor}.") + spelled.get(t, names[t])
    return tuple(map(_joined, make_unique(names), terms))


def terms_of_curve(terms: Sequence[Sequence[Piece]]) -> tuple[RandomTerm, ...]:
    """Named after their groups, and written as in a three-part formula."""
    usual = zip(term_names([pieces[0].term.name for pieces in terms]), (pieces[0] for pieces in terms), strict=True)
    names = [f"{own.predictor}.{own.term.name}" if own.term.structure == SMOOTH else name for name, own in usual]
    joined = map(_joined, make_unique(names), terms)
    return tuple(
        replace(term, text=term_text([(piece.predictor, piece.builder.bar) for piece in pieces]))
        if isinstance(pieces[0].builder, BarTerm)
        else term
        for term, pieces in zip(joined, terms, strict=True)
    )


def _joined(name: str, pieces: Sequence[Piece]) -> RandomTerm:
    feeds = tuple(piece.predictor for piece in pieces for _ in piece.term.columns)
    if len(pieces) == 1 and (name, feeds) == (pieces[0].term.name, pieces[0].term.feeds):
        return pieces[0].term
    columns = [column for piece in pieces for column in piece.term.columns]
    if len(set(feeds)) > 1:
        columns = [f"{predictor}.{column}" for predictor, column in zip(feeds, columns, strict=True)]
    text = " + ".join({piece.builder: piece.term.text for piece in pieces}.values())
    named = tuple(make_unique(columns) if len(pieces) > 1 else columns)
    return replace(pieces[0].term, name=name, columns=named, feeds=feeds, text=text)
