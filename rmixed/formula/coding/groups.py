"""Grouping factors. An interaction has only the combinations that occur, the first factor varying slowest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.levels import Levels, labels, recode
from rmixed.formula.variables.values import Factor, Logical, Matrix, Value, as_factor, combine


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of each factor and, for several factors, the code that each has in each combination."""

    levels: tuple[Levels, ...]
    combinations: tuple[Indices, ...] = ()

    def __len__(self) -> int:
        return len((self.combinations or self.levels)[0])

    def index(self) -> pd.Index:
        """The labels of the groups. Two combinations can share a label, and are still two groups."""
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
    if isinstance(value, Matrix) and len(value.names) != 1:
        raise node.error(f"{node.text} has {len(value.names)} columns, so it cannot be a grouping factor.")
    return as_factor(value)


def learn_groupings(bars: Iterable[Bar], values: Mapping[str, Value]) -> tuple[dict[str, Grouping], dict[str, Indices]]:
    """The groups of each grouping factor, and each row's group, by the factor's text."""
    groups = {bar.group.text: bar.group for bar in bars}
    nodes = {node.text: node for group in groups.values() for node in group.factors}
    factors = {text: group_factor(node, values[text]) for text, node in nodes.items()}
    factors |= {text: factors[text].without_unused() for text in nodes if isinstance(values[text], Factor | Logical)}
    groupings, codes = {}, {}
    for text, group in groups.items():
        own = [factors[node.text] for node in group.factors]
        codes[text], combinations = combine(own) if len(own) > 1 else (own[0].codes, [])
        groupings[text] = Grouping(tuple(factor.levels for factor in own), tuple(combinations))
    return groupings, codes
