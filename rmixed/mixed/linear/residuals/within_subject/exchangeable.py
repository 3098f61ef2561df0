"""Compound symmetry in time proportional to the rows, for large clusters.

A cluster of m rows has Σ = a(I − M) + bM, where M takes the mean, a = s²(1 − ρ) and b = s²(1 + (m − 1)ρ). Every power
and every derivative of Σ has that form too, and so is a pair of numbers for each cluster. The derivatives are those of
`whitened`. ZᵀMZ needs Z only as its sums over `Cells`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.formula.coding.visits import GROUP, SUBJECT
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.paired_design import PairedDesign
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.residuals.base import Prepared, Whitened
from rmixed.mixed.linear.residuals.within_subject.forms import Form
from rmixed.mixed.linear.residuals.within_subject.whitened import SINGULAR, weighted_root
from rmixed.mixed.linear.sums import Anchor, Sums


class Clusters:
    """Each row's cluster, and each cluster's size and group. A pair is (2, clusters): its a and its b."""

    def __init__(self, visits: Array, random: RandomDesign) -> None:
        _, first, self.codes = np.unique(visits[:, SUBJECT], return_index=True, return_inverse=True)
        self.sizes, self.groups = np.bincount(self.codes), visits[first, GROUP].astype(np.intp)
        self._means = _by_row(self.codes, 1 / self.sizes[self.codes])
        self.cells = Cells(self.codes, random) if len(random) else None

    def times(self, pair: Array, columns: Array) -> Array:
        """Of (k, n) columns."""
        means = (columns @ self._means)[:, self.codes]
        return pair[0, self.codes] * (columns - means) + pair[1, self.codes] * means


class Cells:
    """Z's rows, and then its sums over each level of each factor in each cluster, with every two sums of a cluster."""

    def __init__(self, clusters: Indices, random: RandomDesign) -> None:
        count, self._sizes = len(clusters), np.bincount(clusters)
        keys = [clusters * np.int64(term.n_levels) + term.row_levels("residual=") for term in random]
        found = [np.unique(own, return_index=True, return_inverse=True)[1:] for own in keys]
        firsts = np.concatenate([first for first, _ in found])
        terms, start = list(random.take(np.append(np.arange(count), firsts))), count
        for t, (first, cells) in enumerate(found):
            values = np.pad(random[t].values, ((0, len(firsts)), (0, 0)))
            values[start : (start := start + len(first))] = _by_row(cells, np.ones(count)).T @ random[t].values
            terms[t] = terms[t].with_values(values)
        members = _by_row(clusters[firsts], np.ones(len(firsts)))
        pairs, own = (members @ members.T).tocoo(), np.arange(count)
        rows, columns = np.append(own, count + pairs.row), np.append(own, count + pairs.col)
        self._paired = PairedDesign(RandomDesign(terms, count + len(firsts)), rows, columns)
        self._of_rows, self._of_pairs = clusters, clusters[firsts[pairs.row]]

    def gram(self, pair: Array) -> Gram:
        shared = (pair[1] - pair[0]) / self._sizes
        return self._paired.gram(np.append(pair[0, self._of_rows], shared[self._of_pairs]))

    def traces(self, matrix: Gram) -> Array:
        """Of (I − M)Z·matrix·Zᵀ and of MZ·matrix·Zᵀ, by cluster."""
        of_rows, of_pairs = np.split(self._paired.forms(matrix), [len(self._of_rows)])
        between = np.bincount(self._of_pairs, of_pairs) / self._sizes
        return np.array([np.bincount(self._of_rows, of_rows) - between, between])


def _by_row(codes: Indices, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, (np.arange(len(codes)), codes)))


class WhitenedClusters(Whitened):
    """The coordinates are those of `WhitenedSubjects`. `least_share` is that of a row's variance, given the others."""

    def __init__(self, clusters: Clusters, prepared: Prepared, forms: Sequence[Form], thetas: Array) -> None:
        self._clusters, self._random, self._forms, self._thetas = clusters, prepared.columns.random, forms, thetas
        self._counts = np.array([clusters.sizes - 1, np.ones(len(clusters.sizes))])
        self._pair, self._changes = self._eigenvalues()
        if not (self._pair > 0).all():
            raise np.linalg.LinAlgError
        total, inverse = (self._counts * self._pair).sum(0), (self._counts / self._pair).sum(0)
        self.least_share = float((clusters.sizes**2 / (total * inverse)).min())
        self.logdet = float((self._counts * np.log(self._pair)).sum())
        self._stacked = np.vstack([prepared.columns.orthonormal, prepared.response])
        self.sums, self.system = Sums(*self._sums(self._stacked), prepared.sums.origin), prepared.system
        if clusters.cells is not None:
            gram = replace(clusters.cells.gram(1 / self._pair), relations=self._random.layout.relations)
            self.system = prepared.system.reweighted(gram)

    def _eigenvalues(self) -> tuple[Array, Array]:
        """Σ's pair, and those of its derivatives."""
        groups, multiples = self._clusters.groups, np.array([-self._counts[1], self._counts[0]])
        each = [form.matrices(at, np.zeros((1, 2, 1))) for form, at in zip(self._forms, self._thetas, strict=True)]
        entries = np.array([np.concatenate([own, changes[:, 0]])[:, 0] for own, changes in each])[groups].T
        pairs = entries[0][:, None] + entries[1][:, None] * multiples
        return pairs[0], np.concatenate([pairs[1:] * (groups == group) for group in range(len(each))])[1:]

    def _sums(self, columns: Array) -> tuple[Array, Array]:
        """MᵀQZ and MᵀQM."""
        solved = self._clusters.times(1 / self._pair, columns)
        return self._random.project(solved), solved @ columns.T

    def anchored(self, effects: Array) -> Sums:
        return replace(self.sums, anchor=Anchor(effects, *self._sums(self._stacked - self._random.expand(effects))))

    def _scores(self, likelihood: Likelihood) -> Array:
        rest = self._stacked - self._random.expand(likelihood.effects)
        return self._clusters.times(1 / self._pair, weighted_root(likelihood) @ rest)

    def slopes(self, likelihood: Likelihood) -> Sequence[Array]:
        scores, by_pair = self._scores(likelihood)[0 if likelihood.reml else -1 :], self._counts / self._pair
        if (cells := self._clusters.cells) is not None:
            by_pair = by_pair - cells.traces(likelihood.factored.covariance()) / self._pair**2
        observed = [np.vdot(scores, self._clusters.times(change, scores)) for change in self._changes]
        return [np.tensordot(self._changes, by_pair, 2) - observed]

    def covariance_slopes(self, likelihood: Likelihood) -> Array:
        scores = self._scores(likelihood)[:-1]
        return np.array([scores @ self._clusters.times(change, scores).T for change in self._changes])

    def second_moment(self, likelihood: Likelihood, change: Array, effects: Array) -> Array:
        moved = self._clusters.times(np.tensordot(change, self._changes, 1), self._scores(likelihood)[:-1])
        projections, gram = self._sums(moved + self._random.expand(effects) if len(self._random) else moved)
        return gram - projections @ likelihood.factored.solve(projections)[0].T

    def boundaries(self, likelihood: Likelihood) -> tuple[str, ...]:
        if self.least_share < SINGULAR:
            return ("the residual covariance is singular",)
        return tuple({c for form, at in zip(self._forms, self._thetas, strict=True) for c in form.boundaries(at)})
