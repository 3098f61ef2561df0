"""A smooth as terms of a mixed model: fixed columns for what its penalties do not see, and a random term for the rest.

A factor in ``by`` gives each of its levels both. All smooths of the population are terms of one group of one level.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError, listing
from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.language.structures import SMOOTH
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import Terms
from rmixed.formula.limits import MAX_SMOOTH_COLUMNS
from rmixed.formula.records import RandomTerm
from rmixed.formula.terms.builder import TermBuilder
from rmixed.formula.terms.smooths.arguments import BASES, Arguments, read_arguments
from rmixed.formula.terms.smooths.basis import Basis
from rmixed.formula.terms.smooths.mixed_form import MixedForm, Penalised, mixed_form, row_products
from rmixed.formula.terms.smooths.points import Points, numbers_of
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Factor, Logical, Matrix, Unsuitable, as_factor
from rmixed.linalg.z.random_design import TermColumns

_POPULATION = Group("(smooths)", ())
# A frame's basis functions serve to learn a smooth, for its fixed columns and for its random ones.
_EVALUATED: WeakKeyDictionary[Frame, dict[str, tuple[Points, Array]]] = WeakKeyDictionary()


class Smooth(TermBuilder):
    """The state has the `bases`, the fields of a `MixedForm`, the variables' `ranges`, and the `levels` of ``by`` if
    that is a factor. As in mgcv, the first level of an ordered factor is `skipped`."""

    @cached_property
    def arguments(self) -> Arguments:
        return read_arguments(self.written)

    @cached_property
    def bar(self) -> Bar:
        subject = self.arguments.subject
        return Bar(Terms(True), Group(subject.text, (subject,)) if subject else _POPULATION, "us", False, self.written)

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (*self.arguments.variables, *filter(None, [self.arguments.by]))

    @property
    def factors(self) -> tuple[Node, ...]:
        return self.inputs[-1:] if self.state["levels"] else ()

    @property
    def levels(self) -> list[str]:
        """Those of ``by`` that have a curve."""
        return self.state["levels"][self.state["skipped"] :]

    @property
    def labels(self) -> list[str]:
        """mgcv's name of each curve."""
        label, by = self.arguments.label, self.arguments.by
        return [f"{label}:{by.text}{level}" for level in self.levels or [""]] if by else [label]

    def learn(self, frame: Frame) -> dict[str, Any]:
        points, by = self.points(frame), self._learn_levels(frame)
        bases = self._learn_bases(points, max(len(by["levels"]), 1))
        margins, shares = self._margins(bases, points.distinct), points.shares
        columns = row_products(margins)
        _EVALUATED.setdefault(frame, {})[self.written.text] = points, columns
        ranges = np.array([points.distinct.min(axis=0), points.distinct.max(axis=0)])
        is_free = self.arguments.subject or self.written.value == "ti" or (self.arguments.by and not by["levels"])
        penalised = self._penalised(bases, [shares @ own for own in margins], ranges)
        form, moments = mixed_form(penalised, None if is_free else shares @ columns), (columns.T * shares) @ columns
        form = (form.orthogonal(moments) if self.arguments.subject else form).scaled(moments)
        if not self.arguments.is_penalised:
            form = MixedForm(np.hstack(form[:2]), form.random[:, :0], form.shares[:, :0]).scaled(moments)
        return {"bases": [dict(vars(basis)) for basis in bases], "ranges": ranges, **form._asdict(), **by}

    def _learn_levels(self, frame: Frame) -> dict[str, Any]:
        by = self.arguments.by
        if by is None or not isinstance(frame.values[by.text], Factor | Logical):
            return {"levels": [], "skipped": 0}
        factor = as_factor(frame.values[by.text]).without_unused()
        return {"levels": list(labels(factor.levels)), "skipped": int(factor.ordered and len(factor.levels) > 1)}

    def _learn_bases(self, points: Points, curves: int) -> list[Basis]:
        margins, centre, bases = self.arguments.margins, points.shares @ points.distinct, []
        if (size := curves * math.prod(margin.wanted.size or 10 for margin in margins)) > MAX_SMOOTH_COLUMNS:
            raise DataError(
                f"{self.written.text} would have about {size:,} columns, and the limit is {MAX_SMOOTH_COLUMNS:,}. "
                'Lower k, or for a curve in each of many levels, use s(x, g, bs = "fs").'
            )
        for margin, at in zip(margins, self._places, strict=True):
            try:
                bases.append(BASES[margin.kind].learn(points.sorted_in(at), centre[at], margin.wanted))
            except Unsuitable as error:
                names = " and ".join(node.text for node in margin.variables)
                raise DataError(f"{self.written.text} cannot smooth {names}: {error}.") from None
        return bases

    def _penalised(self, bases: list[Basis], means: list[Array], ranges: Array) -> list[Penalised]:
        found = []
        for basis, mean, at in zip(bases, means, self._places, strict=True):
            own = Penalised.of(basis).summing_to_zero(mean) if self.written.value == "ti" else Penalised.of(basis)
            is_margin = self.written.value != "s" and not basis.interpolates and at.stop == at.start + 1
            found.append(own.by_values(basis, *ranges[:, at.start]) if is_margin else own)
        return found

    @cached_property
    def _places(self) -> list[slice]:
        """Of each margin's variables among all."""
        ends = accumulate((len(margin.variables) for margin in self.arguments.margins), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    def _margins(self, bases: list[Basis], points: Array) -> list[Array]:
        return [basis.columns(points[:, at]) for basis, at in zip(bases, self._places, strict=True)]

    def points(self, frame: Frame) -> Points:
        advice = 'For a curve in each level of a factor g, write s(x, by = g) or s(x, g, bs = "fs").'
        return Points.of([numbers_of(node, frame, self.written, advice) for node in self.arguments.variables])

    def basis_at(self, points: Array) -> Array:
        """All the basis functions, which the state's `fixed` and `random` combine."""
        pairs = zip(self.arguments.margins, self.state["bases"], strict=True)
        return row_products(self._margins([BASES[margin.kind](**own) for margin, own in pairs], points))

    def multipliers(self, frame: Frame) -> list[Array | None]:
        """What each curve is multiplied by in each row."""
        if (by := self.arguments.by) is None:
            return [None]
        if not (levels := self.state["levels"]):
            return [numbers_of(by, frame, self.written, "It was numeric in the fit.")]
        factor = as_factor(frame.values[by.text])
        names = np.array(labels(factor.levels), dtype=object)
        codes = pd.Index(levels).get_indexer(names)[factor.codes]
        if (codes < 0).any():
            raise DataError(
                f"{by.text} has a level that the fit has not seen, and {self.written.text} has no curve for: "
                f"{listing(names[np.unique(factor.codes[codes < 0])])}. Its levels are {listing(levels)}."
            )
        return [1.0 * (codes == code) for code in range(self.state["skipped"], len(levels))]

    def _columns(self, frame: Frame, part: str) -> list[Array]:
        """The "fixed" or the "random" ones of each curve."""
        known = _EVALUATED.setdefault(frame, {})
        if self.written.text not in known:
            known[self.written.text] = (points := self.points(frame)), self.basis_at(points.distinct)
        points, columns = known[self.written.text]
        values = points.by_row((self.state[part].T @ columns.T).T)
        return [values if own is None else values * own[:, None] for own in self.multipliers(frame)]

    def fixed_columns(self, frame: Frame) -> Matrix | None:
        if self.arguments.subject or not (count := self.state["fixed"].shape[1]):
            return None
        endings = _numbered(".fixed", count) if count > 1 else (".fixed",)
        names = [f"{level and ':'}{level}{ending}" for level in self.levels or [""] for ending in endings]
        return Matrix(np.hstack(self._columns(frame, "fixed")), tuple(names))

    def describe(self, term: RandomTerm) -> tuple[RandomTerm, ...]:
        shares, label = self.state["shares"], self.arguments.label
        if not shares.size:
            return ()
        columns, positions = _numbered("curve", shares.shape[1]), tuple(shares.ravel().tolist())
        curved = replace(term, columns=columns, structure=SMOOTH, homogeneous=True, positions=positions)
        if not self.arguments.subject:
            return tuple(replace(curved, name=own, text=own, population=True) for own in self.labels)
        columns = ("level", *_numbered("trend", self.state["fixed"].shape[1] - 1))
        positions, name = tuple(np.eye(len(columns)).ravel().tolist()), f"{label}.line"  # a penalty for each
        flat = replace(term, name=name, text=name, columns=columns, structure=SMOOTH, positions=positions)
        return replace(curved, name=label, text=label), flat

    def encode(self, frame: Frame, columns: TermColumns) -> tuple[TermColumns, ...]:
        parts = ("random", "fixed") if self.arguments.subject else ("random",)
        return tuple(columns.with_values(values) for part in parts for values in self._columns(frame, part))


def _numbered(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}{j + 1}" for j in range(count))
