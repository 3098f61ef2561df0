"""Contrasts of marginal means with the user's own weights, labelled or bare."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, RmixedWarning, listing, warn
from rmixed.formula.variables.levels import label
from rmixed.inference.means.comparisons import compared, member_names, place_of
from rmixed.inference.means.estimates import Means
from rmixed.inference.testing.contrasts import numbers


def custom_contrasts(means: Means, given: Any, adjust: str) -> Means:
    """Labelled weights are matched to the means, and those left out are zero. Bare ones follow the rows in order."""
    if not isinstance(given, Mapping | pd.DataFrame) or not len(columns := dict(given.items())):
        raise OptionError(
            "contrast() takes the name of a family, such as 'pairwise', or a dict that gives each contrast its "
            "weights, such as {'a - b': {'a': 1, 'b': -1}}."
        )
    members = [means.labels.iloc[rows][means.factors] for rows in means.families]

    def contrasts(labels: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
        rows = [(_labelled if _has_labels(own, labels) else _bare)(own, labels) for own in columns.values()]
        return np.array(rows), pd.DataFrame({"contrast": [str(name) for name in columns]})

    result = compared(means, contrasts, adjust)
    if not all(_has_labels(own, members[0]) for own in columns.values()):
        _check_order(members)
    return result


def _has_labels(weights: Any, labels: pd.DataFrame) -> bool:
    """A Series that merely numbers its rows has none, unless those numbers are the levels."""
    if isinstance(weights, pd.Series) and weights.index.equals(pd.RangeIndex(len(labels))):
        return labels.shape[1] == 1 and set(map(label, labels.iloc[:, 0])) == set(map(label, weights.index))
    return isinstance(weights, Mapping | pd.Series)


def _labelled(weights: Any, labels: pd.DataFrame) -> Array:
    if isinstance(weights, pd.Series) and weights.index.nlevels > 1 and set(weights.index.names) == set(labels):
        weights = weights.reorder_levels(list(labels))
    places = [place_of(key, labels, "a contrast") for key, _ in weights.items()]
    values = numbers("weights", [value for _, value in weights.items()])
    if len(set(places)) < len(places) or values.shape != (len(places),) or not places:
        raise OptionError("a contrast must name one or more means, each once and with one number.")
    row = np.zeros(len(labels))
    row[places] = values
    return row


def _bare(weights: Any, labels: pd.DataFrame) -> Array:
    if (values := numbers("weights", weights)).shape != (len(labels),):
        raise OptionError(
            f"weights must be a dict that gives each contrast {len(labels)} numbers, one for each of "
            f"{listing(member_names(labels), 20)}. For all differences, use pairs()."
        )
    return values


def _check_order(members: list[pd.DataFrame]) -> None:
    names = member_names(members[0])
    if any(member_names(own) != names for own in members):
        raise OptionError(
            "bare weights need the same means in the same order within each level of by. Label the weights, as in "
            f"{{{names[0]!r}: 1, ...}}."
        )
    if (members[0].nunique() > 1).sum() > 1:
        warn(
            f"The weights are taken in the order of the table's rows: {listing(names, 4)}. R's emmeans varies the "
            f"first factor fastest, and rmixed the last. To be sure, label them: {{{names[0]!r}: 1, ...}}.",
            RmixedWarning,
        )
