"""The blocks of R, in stacks of one size, so that each step of the algebra is one call for many subjects.

Subjects with the same visits share a pattern, which is factored once. Where the structure has parameters by visit,
every block has a place for each visit, and those that the subject lacks are left empty.

A long Markov series is never held as a block. Its density is the product of those of its neighbouring pairs, over
those of its inner rows. So it counts as overlapping blocks of two rows, and blocks of one row with the sign −1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.formula.coding.visits import GROUP, POSITION, SUBJECT, VisitCoding
from rmixed.formula.limits import check_memory

LONGEST_BLOCK = 100


@dataclass(frozen=True, eq=False)
class Blocks:
    """(blocks, size) `rows`, with −1 in an empty place. Each block has a pattern, and they are sorted by it.

    `present` is (patterns, size). `positions` has one entry for each pattern, or a single one that all share.
    """

    group: int
    rows: Indices
    patterns: Indices
    present: Any
    positions: Array
    sign: float = 1.0
    overlap: bool = False

    @lazy
    def counts(self) -> Indices:
        return np.bincount(self.patterns)

    @lazy
    def pairs(self) -> Any:
        """(patterns, size, size): which entries are there."""
        return self.present[:, :, None] & self.present[:, None]

    @lazy
    def entries(self) -> Any:
        """The same by block."""
        return self.pairs[self.patterns]

    def unshared(self) -> Blocks:
        """With a pattern for each block, for a structure without parameters by visit."""
        own = np.arange(len(self.rows))
        return replace(self, patterns=own, present=self.present[self.patterns], positions=self.positions[self.patterns])

    def thinned(self, count: int) -> Blocks:
        """With only the first so many places of each block, and about as many of the others."""
        every = np.arange(self.rows.shape[1])
        kept = (every < count) | (every % (1 + len(every) // count) == 0)
        return replace(self, rows=self.rows[:, kept], present=self.present[:, kept], positions=self.positions[:, kept])

    def by_pattern(self, stack: Array) -> Array:
        """The sums over each pattern's blocks."""
        return stack if len(stack) == len(self.counts) else np.add.reduceat(stack, self.counts.cumsum() - self.counts)

    def by_positions(self, by_pattern: Array) -> Array:
        """The sums over the patterns that share their positions."""
        return by_pattern.sum(0, keepdims=True) if len(self.positions) == 1 else by_pattern


def lay_out(coding: VisitCoding, visits: Array, is_markov: bool, is_dense: bool = True) -> list[Blocks]:
    """Only beside a nugget may two rows have the same subject and position."""
    order = np.lexsort([*visits[:, POSITION].T[::-1], visits[:, SUBJECT]])
    found: list[Blocks] = []
    for group in np.unique(visits[:, GROUP]).astype(int).tolist():
        rows = order[visits[order, GROUP] == group]
        subjects = np.cumsum(np.diff(visits[rows, SUBJECT], prepend=np.nan) != 0) - 1
        positions, sizes = visits[:, POSITION], np.bincount(subjects)
        if coding.term.by_visit:
            found.append(_by_visit(group, rows, subjects, positions[rows, 0], coding.steps))
        elif is_markov and positions.shape[1] == 1 and sizes.max() > LONGEST_BLOCK:
            found += _chained(group, rows, subjects, positions)
        else:
            held = 12 * int(sizes @ sizes) * is_dense
            check_memory(f"{coding.term.text}, with up to {sizes.max():,} rows for a subject,", held)
            for size in np.unique(sizes).tolist():
                own = rows[sizes[subjects] == size].reshape(-1, size)
                found.append(_by_position(group, own, positions * (coding.term.is_spatial or coding.term.is_ordered)))
    return found


def _by_visit(group: int, rows: Indices, subjects: Indices, positions: Array, steps: Array) -> Blocks:
    table = np.full((subjects[-1] + 1, len(steps)), -1)
    table[subjects, np.searchsorted(steps, positions)] = rows
    _, first, patterns = np.unique((table >= 0) @ (1 << np.arange(len(steps))), return_index=True, return_inverse=True)
    order = np.argsort(patterns, kind="stable")
    return Blocks(group, table[order], patterns[order], table[first] >= 0, steps[None, :, None])


def _by_position(group: int, rows: Indices, positions: Array, sign: float = 1.0, overlap: bool = False) -> Blocks:
    relative = (positions[rows] - positions[rows[:, :1]]).reshape(len(rows), -1)
    order = np.lexsort(relative.T)
    is_new = np.append(True, (np.diff(relative[order], axis=0) != 0).any(axis=1))
    own = relative[order[is_new]].reshape(-1, rows.shape[1], positions.shape[1])
    return Blocks(group, rows[order], is_new.cumsum() - 1, np.ones(own.shape[:2], bool), own, sign, overlap)


def _chained(group: int, rows: Indices, subjects: Indices, positions: Array) -> Iterator[Blocks]:
    linked = np.diff(subjects) == 0
    before, after = np.append(False, linked), np.append(linked, False)
    yield _by_position(group, np.column_stack([rows[after], rows[before]]), positions, overlap=True)
    for chosen, sign in ((before & after, -1.0), (~before & ~after, 1.0)):
        if chosen.any():
            yield _by_position(group, rows[chosen, None], positions, sign)
