"""Reads ``related=``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from rmixed.errors import OptionError, did_you_mean, listing
from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.related.matrices import Precision, from_covariance
from rmixed.formula.related.neighbours import Neighbours
from rmixed.formula.related.pedigree import Pedigree
from rmixed.formula.related.relatedness import Relatedness


def read_related(related: Any, bars: Sequence[Bar]) -> dict[str, Relatedness]:
    """By the name of the grouping factor. A matrix that is given for two factors is decomposed once.

    What an earlier design read is kept even while the formula lacks its factor, which `update` may bring back.
    """
    if not isinstance(related, Mapping):
        raise OptionError(
            "related must map grouping factors to their relationships, as in related={'animal': Pedigree(table)}."
        )
    names = [key if isinstance(related[key], Relatedness) else _group_named(str(key), bars).name for key in related]
    read = {key: _relatedness(value) for key, value in {id(value): value for value in related.values()}.items()}
    return {name: read[id(value)] for name, value in zip(names, related.values(), strict=True)}


def _group_named(name: str, bars: Sequence[Bar]) -> Group:
    groups = [bar.group for bar in bars if bar.group.factors]
    for group in groups:
        if name.replace(" ", "") in (group.name.replace(" ", ""), group.text.replace(" ", "")):
            if len(group.factors) > 1:
                raise OptionError(
                    f"related names the interaction {name!r}. Make one column that has the labels of its levels, and "
                    "group by that."
                )
            return group
    known = list(dict.fromkeys(group.name for group in groups))
    advice = did_you_mean(name, known) or f" Its grouping factors are {listing(known) or 'none'}."
    raise OptionError(f"related names {name!r}, which is not a grouping factor of the formula.{advice}")


def _relatedness(value: Any) -> Relatedness:
    if isinstance(value, Pedigree | Precision | Neighbours):
        return value._relatedness
    if isinstance(value, pd.DataFrame):
        return from_covariance(value)
    if isinstance(value, Relatedness):
        return value
    raise OptionError(
        "a relationship is matched to the data by label, so it is a rmixed.Pedigree, a rmixed.Precision, "
        "rmixed.Neighbours, or a pandas DataFrame such as pd.DataFrame(K, index=levels, columns=levels), "
        f"not {type(value).__name__}."
    )
