"""The order of a pedigree's individuals, and their inbreeding.

Individuals are numbered from 0 to n − 1, and the parent n is unknown. With M holding ½ at each known parent,

    A = (I − M)⁻¹ D (I − M)⁻ᵀ,     Dᵢ = ½ − ¼ (F_sire + F_dam),     Fᵢ = ½ A[sire, dam],

where an unknown parent has F = −1. One sire's column of A takes a pass up the pedigree and a pass down (Colleau 2002),
and only the ancestors of that sire and its mates take part (Sargolzaei, Iwaisaki and Colleau 2005).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.compiled import kernel

# Fewer individuals than this are done before numba could be imported.
_FEWEST_COMPILED = 2000


def order_and_inbreeding(sires: Indices, dams: Indices) -> tuple[Indices, Array]:
    """An order in which parents precede their offspring, and F with a last entry of −1. There must be no cycle."""
    size = len(sires)
    walk, relate = _loops(size >= _FEWEST_COMPILED)
    seen, order, stack = np.full((3, size + 1), -1, dtype=np.intp)
    walk(np.arange(size), sires, dams, size, seen, order, stack)
    whole = order[:size].copy()
    rank = np.argsort(whole)
    offspring = np.flatnonzero((sires < size) & (dams < size))
    offspring = offspring[np.argsort(rank[sires[offspring]], kind="stable")]
    inbreeding, column = np.append(np.zeros(size), -1.0), np.zeros(size + 1)
    # A sire's ancestors have sires that come before it, so their F is known by then.
    for family in np.split(offspring, np.flatnonzero(np.diff(sires[offspring])) + 1) if len(offspring) else ():
        sire, mates = sires[family[0]], dams[family]
        count = walk(np.append(sire, mates), sires, dams, sire, seen, order, stack)
        relate(sire, order[:count], sires, dams, inbreeding, column)
        inbreeding[family] = column[mates] / 2
    return whole, inbreeding


@cache
def _loops(compiled: bool) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (kernel(_walk), kernel(_relate)) if compiled else (_walk, _relate)


def _walk(
    roots: Indices, sires: Indices, dams: Indices, stamp: int, seen: Indices, order: Indices, stack: Indices
) -> int:
    """Put the roots and their ancestors in `order`, each after its parents, and count them. `stamp` must be new."""
    count, seen[-1] = 0, stamp
    for root in roots:
        top, stack[0] = (-1 if seen[root] == stamp else 0), root
        while top >= 0:
            own = stack[top]
            parent = sires[own] if seen[sires[own]] != stamp else dams[own]
            if seen[parent] != stamp:
                top += 1
                stack[top] = parent
            else:
                seen[own], order[count] = stamp, own
                count, top = count + 1, top - 1
    return count


def _relate(sire: int, members: Indices, sires: Indices, dams: Indices, inbreeding: Array, column: Array) -> None:
    """Write A[member, sire] into `column`, for members that include all their ancestors and follow them."""
    for own in members:
        column[own] = 0.0
    column[sire] = 1.0
    for own in members[::-1]:
        if column[own] > 0:
            column[sires[own]] += 0.5 * column[own]
            column[dams[own]] += 0.5 * column[own]
    column[-1] = 0.0
    for own in members:
        mendelian = 0.5 - 0.25 * (inbreeding[sires[own]] + inbreeding[dams[own]])
        column[own] = mendelian * column[own] + 0.5 * (column[sires[own]] + column[dams[own]])
