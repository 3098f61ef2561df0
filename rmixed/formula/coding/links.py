"""Grouping factors that a label links, as in ``(1 | p | animal) + (1 | p | dam)``. They name the same levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rmixed.errors import DataError, OptionError, listing
from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.variables.values import Factor, pooled


def linked_groups(bars: Sequence[Bar]) -> Iterator[list[Group]]:
    """For each label that has several grouping factors, those."""
    for label in dict.fromkeys(bar.label for bar in bars if bar.label):
        if len(groups := {bar.group.text: bar.group for bar in bars if bar.label == label}) > 1:
            _check_bars(label, bars, next(iter(groups.values())))
            yield list(groups.values())


def _check_bars(label: str, bars: Sequence[Bar], first: Group) -> None:
    for bar in bars:
        if bar.label == label and len(bar.group.factors) != 1:
            raise bar.written.error(
                f"the label {label} links the levels of several factors, so {bar.group.text} must be one column."
            )
        if bar.label != label and bar.group.name == first.name:
            raise bar.written.error(
                f"{first.name} names the term that the label {label} makes, so it can have no other term. Give this "
                f"term the label too, or group it by a copy of {first.name} under another name."
            )


def with_shared_levels(
    bars: Sequence[Bar], factors: dict[str, Factor], related: Mapping[str, Relatedness]
) -> dict[str, Factor]:
    """The factors by their text. Linked ones that have no relationship get all of each other's levels."""
    for groups in linked_groups(bars):
        names, texts = [group.name for group in groups], [group.factors[0].text for group in groups]
        if any(name in related for name in names):
            _check_one_relationship(names, related)
            continue
        own = pooled([factors[text] for text in texts])
        if len(own[0].levels) == sum(len(factors[text].without_unused().levels) for text in texts):
            raise DataError(
                f"{listing(names)} have no level in common, so the covariance that their label asks for cannot be "
                "estimated. Check that they use the same labels, or give their relationships as related=."
            )
        factors = factors | dict(zip(texts, own, strict=True))
    return factors


def _check_one_relationship(names: Sequence[str], related: Mapping[str, Relatedness]) -> None:
    first, *rest = (related.get(name) for name in names)
    if first is None or not all(other is not None and _are_equal(first, other) for other in rest):
        raise OptionError(
            f"a label links {listing(names)}, so related= must give them one and the same relationship, as in "
            f"related=dict.fromkeys({list(names)!r}, pedigree)."
        )


def _are_equal(one: Relatedness, other: Relatedness) -> bool:
    """Judged by one product with a random vector."""
    if one is other or not np.array_equal(one.levels, other.levels):
        return one is other
    probe = np.random.default_rng(0).normal(size=len(one.levels))
    ours, theirs = (own.relation.correlate(own.relation.adjoint(probe)) for own in (one, other))
    return bool(np.abs(ours - theirs).max() <= 1e-9 * np.abs(ours).max())
