"""Grouping factors whose levels seem to be the parents of the individuals that were measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmixed.formula.related.columns import role_of
from rmixed.mixed.core.fit import Fit

# Few individuals have this many records of their own, and few sires have fewer offspring.
_FAMILY = 10


def parent_factors(fit: Fit, groups: Sequence[str]) -> list[str]:
    """None of them if the model also has the individuals' own effects: a dam's is then maternal."""
    found = [group for group in dict.fromkeys([*groups, *fit.schema.related]) if _holds_parents(fit, group)]
    return [] if set(fit.schema.related) - set(found) else [group for group in found if group in groups]


def _holds_parents(fit: Fit, group: str) -> bool:
    roles = {role_of(name) for name in group.removeprefix("mm(").split(",")}
    if roles & {"sire", "dam"} or "id" in roles or group not in fit.groups:
        return bool(roles & {"sire", "dam"})
    columns, related = fit.design.rows.random[fit.groups[group][0]], fit.schema.related.get(group)
    if related is None or related.kind != "pedigree" or fit.schema.responses or len(columns.pieces) > 1:
        return False
    return not columns.has_one_level_a_row or len(columns.values) >= _FAMILY * len(np.unique(columns.membership))
