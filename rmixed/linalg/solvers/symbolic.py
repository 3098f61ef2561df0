"""The pattern of L in PSPᵀ = LLᵀ, from the pattern of S alone, so that it never shrinks when a value is zero.

The parent of column j in the elimination tree is the first row below the diagonal in that column of L.
Row i of L is the union of the tree's paths to i from the entries in row i of S. Once the tree is in
postorder, runs of columns with nearly the same rows form supernodes, which are stored as dense panels.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Indices
from rmixed.linalg.compiled import kernel

# Wide enough for matrix products at full speed, narrow enough to invert a diagonal block by plain loops.
_MAX_WIDTH = 128


@dataclass(frozen=True)
class Tree:
    """An elimination tree, with its columns numbered in postorder."""

    rank: Indices  # the new number of each of S's columns
    parent: Indices  # the order of the matrix, at a root
    counts: Indices  # entries in each column of L
    entries: int
    work: float


class Supernodes(NamedTuple):
    """Panel s holds columns first[s]:first[s + 1] one after the other, each over all of the panel's rows."""

    first: Indices
    owner: Indices  # the supernode of each column
    row_start: Indices
    rows: Indices  # of each supernode in turn, ascending, starting with its own columns
    start: Indices  # of each panel in the storage


def elimination_tree(rows: Indices, cols: Indices, rank: Indices) -> Tree:
    """The tree when column j is eliminated as number rank[j], renumbered without changing the fill."""
    order = len(rank)
    by_column = lower_triangle(rows, cols, rank)
    parent, ancestor = np.full((2, order), order)
    _find_parents(*compressed(by_column.tocsr()), parent, ancestor)
    post, size = np.zeros(order + 1, np.int64), np.ones(order + 1, np.int64)
    _number_in_postorder(parent, size, np.zeros_like(post), post)
    visit = np.argsort(post)[:-1]
    counts, last_column = np.zeros(order + 1, np.int64), np.full(order, -1)
    _count_columns(*compressed(by_column), parent, visit, np.arange(order + 1), last_column, counts)
    counts = counts[visit]
    return Tree(post[rank], post[parent[visit]], counts, int(counts.sum()), float(np.square(counts, dtype=float).sum()))


def lower_triangle(rows: Indices, cols: Indices, rank: Indices) -> sparse.csc_matrix:
    """The renumbered lower triangle. Its values say which of the pattern's entries each one is."""
    rank = rank.astype(np.int32)
    i, j = rank[rows], rank[cols]
    return sparse.csc_matrix((np.arange(len(i)), (np.maximum(i, j), np.minimum(i, j))), shape=(len(rank), len(rank)))


def find_supernodes(tree: Tree, lower: sparse.csc_matrix) -> Supernodes:
    owner = np.zeros(len(tree.rank), np.int64)
    _group_columns(tree.parent, tree.counts, owner)
    first = _offsets(np.bincount(owner))
    widths, last = np.diff(first), first[1:] - 1
    heights = widths + tree.counts[last] - 1
    row_start = _offsets(heights)
    rows = np.empty(row_start[-1], np.int64)
    above = np.append(owner, -1)[tree.parent[last]]
    _list_rows(*compressed(lower.tocsr()), owner, above, np.full(len(last), -1), row_start[:-1].copy(), rows)
    return Supernodes(first, owner, row_start, rows, _offsets(widths * heights))


def _offsets(sizes: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(sizes)])


def compressed(matrix: sparse.spmatrix) -> tuple[Indices, Indices]:
    """Pointers and indices in fixed types, so that each kernel is compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


@kernel
def _find_parents(pointers: Indices, columns: Indices, parent: Indices, ancestor: Indices) -> None:
    """Row i adopts the roots of the subtrees that it touches; ``ancestor`` shortens later climbs."""
    order = len(parent)
    for i in range(order):
        for entry in range(pointers[i], pointers[i + 1]):
            j = columns[entry]
            while j < i:
                above = ancestor[j]
                ancestor[j] = i
                if above == order:
                    parent[j] = i
                j = above


@kernel
def _number_in_postorder(parent: Indices, size: Indices, free: Indices, post: Indices) -> None:
    """Each subtree takes a range of numbers, with its root last; free[j] is the end of what j has left to give."""
    order = len(parent)
    for j in range(order):
        size[parent[j]] += size[j]
    post[order] = free[order] = order
    for j in range(order - 1, -1, -1):
        post[j] = free[j] = free[parent[j]] - 1
        free[parent[j]] -= size[j]


@kernel
def _count_columns(
    pointers: Indices, rows: Indices, parent: Indices, visit: Indices, link: Indices, last: Indices, counts: Indices
) -> None:
    """Count the rows of L that pass through each column, in time that grows with S rather than with L.

    Each row marks +1 at its entries, −1 where the paths from successive entries meet, and −1 above itself.
    The marks in a subtree then sum to 1 if the row passes through its root (Gilbert, Ng and Peyton, 1994).
    """
    for step in range(len(visit)):
        j = visit[step]
        for entry in range(pointers[j], pointers[j + 1]):
            meeting = last[rows[entry]]
            last[rows[entry]] = j
            counts[j] += 1
            if meeting >= 0:
                while link[meeting] != meeting:
                    link[meeting] = link[link[meeting]]
                    meeting = link[meeting]
                counts[meeting] -= 1
        link[j] = parent[j]
        counts[parent[j]] += counts[j] - 1


@kernel
def _group_columns(parent: Indices, counts: Indices, owner: Indices) -> None:
    """A column joins its child's supernode unless too much of the panel would then be padding."""
    width, entries = 1, counts[0]
    for j in range(1, len(parent)):
        width, entries = width + 1, entries + counts[j]
        stored = width * counts[j] + width * (width - 1) // 2
        padding = 0.5 if width <= 16 else 0.25 if width <= 48 else 0.1
        owner[j] = owner[j - 1]
        if parent[j - 1] != j or width > _MAX_WIDTH or stored - entries > padding * stored:
            owner[j] += 1
            width, entries = 1, counts[j]


@kernel
def _list_rows(
    pointers: Indices, columns: Indices, owner: Indices, above: Indices, seen: Indices, end: Indices, rows: Indices
) -> None:
    """Append each row to the supernodes on the paths from its entries up to its own."""
    for i in range(len(owner)):
        for entry in range(pointers[i], pointers[i + 1]):
            node = owner[columns[entry]]
            while 0 <= node <= owner[i] and seen[node] != i:
                seen[node] = i
                rows[end[node]] = i
                end[node] += 1
                node = above[node]
