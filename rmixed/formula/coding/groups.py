"""Grouping factors. An interaction has only the combinations that occur, the first factor varying slowest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from rmixed._typing import Array, Indices
from rmixed.formula.coding.links import with_shared_levels
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.syntax import Node
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.levels import Levels, labels, match_levels, recode
from rmixed.formula.variables.values import Factor, Logical, Matrix, Members, Value, as_factor, combine


class Placement(NamedTuple):
    """Some rows' ``membership`` and ``unseen``, as `TermColumns` has them."""

    membership: Any
    unseen: Array | None = None


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of each factor and, for several factors, the code that each has in each combination.

    With ``related``, the levels are all that it has, whether or not they have rows. No factors make one group.
    """

    levels: tuple[Levels, ...]
    combinations: tuple[Indices, ...] = ()
    related: Relatedness | None = None

    def __len__(self) -> int:
        return len((self.combinations or self.levels)[0]) if self.levels else 1

    @property
    def lacking(self) -> str:
        """The end of the sentence "These are levels that"."""
        return f"the {self.related.kind} lacks" if self.related else "the fit has not seen"

    def index(self) -> pd.Index:
        """The labels of the groups. Two combinations can share a label, and are still two groups."""
        if not self.levels:
            return pd.Index(["all"], dtype=object)
        if not self.combinations:
            return pd.Index(self.levels[0], dtype=self.levels[0].dtype, copy=True)
        pairs = zip(self.levels, self.combinations, strict=True)
        parts = [np.array(labels(levels), dtype=object)[codes].tolist() for levels, codes in pairs]
        return pd.Index(list(map(":".join, zip(*parts, strict=True))), dtype=object)

    def codes(self, factors: Sequence[Factor]) -> Indices:
        """The group of each new row, or -1."""
        matched = [factor.with_levels(levels) for factor, levels in zip(factors, self.levels, strict=True)]
        if not self.combinations:
            return matched[0].codes
        n_groups = len(self.combinations[0])
        pairs = zip(self.combinations, matched, strict=True)
        codes, seen = combine([Factor(np.concatenate([known, new.codes]), new.levels) for known, new in pairs])
        group = np.full(len(seen[0]), -1)
        group[codes[:n_groups]] = np.arange(n_groups)
        return recode(codes[n_groups:], group)


def group_factor(node: Node, value: Value) -> Factor:
    """Several members a row give a factor of all the members, row by row."""
    if isinstance(value, Members):
        return Factor(value.codes.ravel(), value.levels)
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise node.error(f"{node.text} has {len(value.names)} columns, so it cannot be a grouping factor.")
    return as_factor(value)


def learn_groupings(
    bars: Sequence[Bar], frame: Frame, related: Mapping[str, Relatedness] | None = None
) -> tuple[dict[str, Grouping], dict[str, Placement]]:
    """The groups of each grouping factor, and the rows' places among them, by the factor's text."""
    groups, values = {bar.group.text: bar.group for bar in bars}, frame.values
    nodes = {node.text: node for group in groups.values() for node in group.factors}
    factors = {text: group_factor(node, values[text]) for text, node in nodes.items()}
    factors |= {t: factors[t].without_unused() for t in nodes if isinstance(values[t], Factor | Logical | Members)}
    factors = with_shared_levels(bars, factors, related or {})
    groupings, placements = {}, {}
    for text, group in groups.items():
        if not group.factors:
            groupings[text], placements[text] = Grouping(()), Placement(np.zeros(len(frame), np.intp))
            continue
        own, known = [factors[node.text] for node in group.factors], (related or {}).get(group.name)
        if known:
            places = known.places(own[0].levels, f"the grouping factor {group.name}")
            own = [Factor(recode(own[0].codes, places), known.levels)]
        codes, combinations = combine(own) if len(own) > 1 else (own[0].codes, [])
        groupings[text] = Grouping(tuple(factor.levels for factor in own), tuple(combinations), known)
        value = values[group.factors[0].text]
        placements[text] = Placement(_shares(value, codes, len(own[0].levels)) if isinstance(value, Members) else codes)
    return groupings, placements


def place_members(members: Members, levels: Levels, all_new: bool) -> Placement:
    """New rows among the levels of a fit. A row with a gap is at one level that the fit has not seen."""
    places, gaps = match_levels(members.levels, levels[:0] if all_new else levels), np.isnan(members.values.sum(axis=1))
    places[places < 0] = len(levels) + np.arange((places < 0).sum())
    members = replace(members, values=np.where(gaps[:, None], 0.0, members.values))
    shares = _shares(members, recode(members.codes.ravel(), places), len(levels) + len(places))
    return Placement(shares[:, : len(levels)], shares[:, len(levels) :].power(2).sum(axis=1) + gaps)


def _shares(members: Members, codes: Indices, n_levels: int) -> csr_array:
    """Each level's weight in each row, from the members' codes row by row. A level that is named twice has the sum."""
    (n_rows, width), held = members.values.shape, members.values.ravel() != 0
    rows = np.repeat(np.arange(n_rows), width)
    return csr_array((members.values.ravel()[held], (rows[held], codes[held])), shape=(n_rows, n_levels))
