"""The rows whitened at one value of Σ, and the criterion's derivatives by Σ.

With Q a block's inverse, C = (ZᵀQZ + G⁻¹)⁻¹, and T = Q(M − Zb)L⁻ᵀ the scores of the rows for MᵀH⁻¹M = LLᵀ, let
U = QZCZᵀQ + Σⱼ ωⱼ tⱼtⱼᵀ, with the weights ω of `likelihood`. Summing over the blocks, for changes ξ and ζ of Σ,

    ∂f/∂Σ = Σ Q − U            Pξ = Σ TᵀξT
    D²f[ξ, ζ] = Σ tr(ξQζ(2U − Q)) − Σᵢⱼ ωᵢⱼ Pξ[i, j] Pζ[i, j]

The second derivatives are exact without random terms. With them they leave out what passes between subjects through C.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.stacks import transposed
from rmixed.linalg.z.paired_design import PairedDesign
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.residuals.base import Prepared, Whitened
from rmixed.mixed.linear.residuals.within_subject.forms import Form
from rmixed.mixed.linear.residuals.within_subject.layout import Blocks
from rmixed.mixed.linear.residuals.within_subject.nugget import Moved
from rmixed.mixed.linear.sums import Anchor, Sums

# A visit with less than this share of its variance left, given the subject's earlier ones, has none.
SINGULAR = 1e-6


class Factored:
    """A stack's Σ with its `changes`, and for each pattern the inverse W of its Cholesky factor, and Q = WᵀW.

    Any `noise` is a variance for each row that is added to Σ's first. It is the same in all the blocks of a pattern.
    """

    def __init__(self, blocks: Blocks, form: Form, theta: Array, noise: Array | None = None) -> None:
        self.blocks, self.form, self.theta = blocks, form, theta
        self.covariance, self.changes = form.matrices(theta, blocks.positions)
        total, identity = self.covariance, np.eye(blocks.rows.shape[1])
        if noise is not None:
            total = total + noise[blocks.rows[blocks.counts.cumsum() - 1], None] * identity
        whole = np.linalg.cholesky(total)
        self.least_share = float((whole.diagonal(0, 1, 2) ** 2 / total.diagonal(0, 1, 2)).min())
        filled = np.where(blocks.pairs, total, identity)
        self.roots = whole if blocks.present.all() else np.linalg.cholesky(filled)
        self.whiteners = np.tril(np.linalg.inv(self.roots)) * blocks.pairs
        self.inverses = transposed(self.whiteners) @ self.whiteners
        self.logdet = 2 * blocks.sign * float(blocks.counts @ np.log(self.roots.diagonal(0, 1, 2)).sum(1))

    def times(self, by_pattern: Array, stack: Array) -> Array:
        """Each block's columns, multiplied by its pattern's matrix."""
        return (by_pattern if len(by_pattern) == 1 else by_pattern[self.blocks.patterns]) @ stack

    def moments(self, scores: Array) -> Array:
        """Pξ along each coordinate."""
        count, size, width = scores.shape
        if len(self.covariance) > 1 or len(self.changes) < max(3, size):
            flat = scores.reshape(-1, width).T
            return np.array([flat @ self.times(change, scores).reshape(-1, width) for change in self.changes])
        flat = scores.reshape(count, -1)
        return np.tensordot(self.changes[:, 0], (flat.T @ flat).reshape(size, width, size, width), ((1, 2), (0, 2)))

    def contracted(self, other: Array) -> Array:
        """Σ tr(ξQζ·other) over the patterns, for each two coordinates."""
        count, size = len(self.changes), other.shape[-1]
        if len(self.covariance) > 1 or count < max(3, size):
            left, right = self.changes @ self.inverses, other @ self.changes
            return left.reshape(count, -1) @ right.reshape(count, -1).T
        products = self.inverses.reshape(-1, size**2).T @ other.reshape(-1, size**2)
        flat = self.changes.reshape(count, -1)
        return flat @ products.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1) @ flat.T


class _Scores(NamedTuple):
    """Of one stack: T by block with y's times √ω, by pattern U, and diag QZCZᵀ."""

    scores: Array
    counted: Array
    leverages: Array | float


class WhitenedSubjects(Whitened):
    """The coordinates are those of every group's form but the very first, for which σ stands.

    `scales` are the reciprocal standard deviations of a dispersion formula, whose `contrasts` give a last block.
    R includes the variance of a nugget that was `moved`.
    """

    def __init__(
        self,
        stacks: Sequence[Factored],
        prepared: Prepared,
        paired: PairedDesign | None,
        contrasts: Array,
        scales: Array | None,
        moved: Moved | None,
    ) -> None:
        self._moved = moved
        self.stacks, self._prepared, self._paired, self._contrasts, self._scales = (
            stacks,
            prepared,
            paired,
            contrasts,
            scales,
        )
        self.logdet = sum(stack.logdet for stack in stacks) - (
            0.0 if scales is None else 2 * float(np.log(scales).sum())
        )
        self._stacked = np.vstack([prepared.columns.orthonormal, prepared.response])
        self._white = self._whiten(self._stacked)
        self.sums = Sums(*self._sums(self._white), prepared.sums.origin)
        self.system = system = prepared.system
        if paired is not None:
            self.system = system.reweighted(
                replace(paired.gram(self._entries()), relations=prepared.columns.random.layout.relations)
            )
        self._kept: tuple[Array, list[_Scores]] | None = None

    def remaining(self, roots: Sequence[RelativeFactor]) -> Sequence[RelativeFactor]:
        return roots if self._moved is None else self._moved.remaining(roots)

    def modes(self, likelihood: Likelihood) -> Array:
        return likelihood.modes if self._moved is None else likelihood.modes + self._moved.modes(likelihood)

    def gathered(self, columns: Array) -> list[Array]:
        """(blocks, size, k) by stack, from (k, n) columns. An empty place takes the last row, and Q hides it."""
        rows = np.ascontiguousarray((columns if self._scales is None else columns * self._scales).T)
        return [rows.take(stack.blocks.rows, axis=0) for stack in self.stacks]

    def scattered(self, parts: Sequence[Array]) -> Array:
        """The adjoint of `gathered`, with each stack's sign, for parts that are zero in the empty places."""
        total = np.zeros((len(self._prepared.response) + 1, parts[0].shape[-1]))
        for stack, part in zip(self.stacks, parts, strict=True):
            for place, rows in enumerate(stack.blocks.rows.T):
                total[rows] += stack.blocks.sign * part[:, place]
        return total[:-1].T if self._scales is None else total[:-1].T * self._scales

    def _whiten(self, columns: Array) -> list[Array]:
        return [
            stack.times(stack.whiteners, part) for stack, part in zip(self.stacks, self.gathered(columns), strict=True)
        ]

    def _solved(self, white: Sequence[Array]) -> list[Array]:
        return [stack.times(transposed(stack.whiteners), part) for stack, part in zip(self.stacks, white, strict=True)]

    def _sums(self, white: Sequence[Array]) -> tuple[Array, Array]:
        """MᵀQZ and MᵀQM."""
        flats = [part.reshape(-1, part.shape[-1]) for part in white]
        gram = sum(stack.blocks.sign * (flat.T @ flat) for stack, flat in zip(self.stacks, flats, strict=True))
        if self._paired is None:
            return np.zeros((flats[0].shape[1], 0)), np.asarray(gram)
        return self._prepared.columns.random.project(self.scattered(self._solved(white))), np.asarray(gram)

    def _products(self, blocks: Blocks) -> Array | float:
        """Of the scales of each entry's two rows."""
        scales = self._scales
        return 1.0 if scales is None else scales[blocks.rows][:, :, None] * scales[blocks.rows][:, None]

    def _entries(self) -> Array:
        each = [(stack.blocks, stack.inverses) for stack in self.stacks]
        return np.concatenate([(b.sign * q[b.patterns] * self._products(b))[b.entries] for b, q in each])

    def anchored(self, effects: Array) -> Sums:
        rest = self._stacked - self._prepared.columns.random.expand(effects)
        return replace(self.sums, anchor=Anchor(effects, *self._sums(self._whiten(rest))))

    def _remainders(self, likelihood: Likelihood) -> Array:
        return self._stacked - self._prepared.columns.random.expand(likelihood.effects)

    def _scores(self, likelihood: Likelihood) -> list[_Scores]:
        if self._kept is None or self._kept[0] is not likelihood.inverse_root:
            self._kept = likelihood.inverse_root, list(self._all_scores(likelihood))
        return self._kept[1]

    def _all_scores(self, likelihood: Likelihood) -> Iterator[_Scores]:
        change = weighted_root(likelihood).T
        white = self._white if self._paired is None else self._whiten(self._remainders(likelihood))
        forms = np.zeros(0) if self._paired is None else self._paired.forms(likelihood.factored.covariance())
        for stack, solved in zip(self.stacks, self._solved(white), strict=True):
            blocks, scores = stack.blocks, (solved.reshape(-1, len(change)) @ change).reshape(solved.shape)
            columns = scores[..., 0 if likelihood.reml else -1 :]
            counted, leverages = blocks.by_pattern(columns @ transposed(columns)), np.zeros(())
            if self._paired is not None:
                spread = np.zeros(blocks.entries.shape)
                spread[blocks.entries], forms = np.split(forms, [int(blocks.entries.sum())])
                spread = (spread + transposed(spread)) / 2 * self._products(blocks)
                counted = counted + stack.inverses @ blocks.by_pattern(spread) @ stack.inverses
                leverages = (stack.inverses[blocks.patterns] * spread).sum(-1)
            yield _Scores(scores, counted, leverages)

    def _by_coordinate(self, parts: Sequence[Array], axes: int = 1) -> Array:
        """The sum of what each stack gives along its own group's coordinates, on the first so many axes."""
        count, groups = len(parts[0]), 1 + self.stacks[-1].blocks.group
        total = np.zeros((count * groups,) * axes + parts[0].shape[axes:])
        for stack, part in zip(self.stacks, parts, strict=True):
            total[(slice(count * stack.blocks.group, count * (stack.blocks.group + 1)),) * axes] += (
                stack.blocks.sign * part
            )
        return total[(slice(1, None),) * axes]

    def _by_covariance(self, stack: Factored, spread: Array) -> Array:
        """Σ Q − U, for each of the stack's positions."""
        return stack.blocks.by_positions(stack.blocks.counts[:, None, None] * stack.inverses - spread)

    def slopes(self, likelihood: Likelihood) -> Sequence[Array]:
        found = self._scores(likelihood)
        pairs = zip(self.stacks, found, strict=True)
        own = self._by_coordinate([np.tensordot(s.changes, self._by_covariance(s, f.counted), 3) for s, f in pairs])
        if not len(self._contrasts):
            return [own]
        rest, shares = self.gathered(weighted_root(likelihood) @ self._remainders(likelihood)), []
        for part, scores in zip(rest, found, strict=True):
            products = (part * scores.scores)[..., 0 if likelihood.reml else -1 :]
            shares.append((products.sum(-1) + scores.leverages)[..., None])
        by_row = 1 - self.scattered(shares)[0] / self._scales
        if self._moved is not None:  # a dispersion formula does not scale the nugget
            each = [
                self._by_covariance(s, f.counted).diagonal(0, 1, 2) for s, f in zip(self.stacks, found, strict=True)
            ]
            by_row -= self.scattered([part[..., None] for part in each])[0] * self._scales * self._moved.by_row
        return [own, self._contrasts @ by_row]

    def _moments(self, likelihood: Likelihood) -> Array:
        return self._by_coordinate(
            [s.moments(f.scores) for s, f in zip(self.stacks, self._scores(likelihood), strict=True)]
        )

    def covariance_slopes(self, likelihood: Likelihood) -> Array:
        own = self._moments(likelihood)[:, :-1, :-1]
        if not len(self._contrasts):
            return own
        rest = (likelihood.inverse_root @ self._remainders(likelihood))[:-1]
        scores = self.row_scores(likelihood)
        if self._moved is not None:
            rest = rest - self._moved.by_row * scores
        products = (self._contrasts[:, None] * rest) @ scores.T
        return np.concatenate([own, (products + transposed(products)) / 2])

    def row_scores(self, likelihood: Likelihood) -> Array:
        """(p, n): H⁻¹ times the columns of X that H⁻¹ makes orthonormal."""
        return self.scattered([found.scores for found in self._scores(likelihood)])[:-1]

    def second_derivatives(self, likelihood: Likelihood) -> tuple[Array, Array]:
        parts = []
        for stack, found in zip(self.stacks, self._scores(likelihood), strict=True):
            bent = stack.form.curvature(stack.theta, stack.blocks.positions, self._by_covariance(stack, found.counted))
            parts.append(
                stack.contracted(2 * found.counted - stack.blocks.counts[:, None, None] * stack.inverses) + bent
            )
        return likelihood.completed(self._by_coordinate(parts, 2), self._moments(likelihood))

    def changed_scores(self, likelihood: Likelihood) -> tuple[Array, Array, Array] | None:
        if len(self._contrasts) or any(stack.blocks.overlap for stack in self.stacks):
            return None
        groups, white = np.eye(1 + self.stacks[-1].blocks.group), []
        for stack, found in zip(self.stacks, self._scores(likelihood), strict=True):
            each = [stack.times(stack.whiteners @ change, found.scores[..., -1:]) for change in stack.changes]
            white.append(np.kron(groups[stack.blocks.group], np.concatenate(each, axis=-1))[..., 1:])
        return *self._sums(white), self._moments(likelihood)[:, -1]

    def second_moment(self, likelihood: Likelihood, change: Array, effects: Array) -> Array:
        """uᵀH⁻¹u for u = ṘT + Z·effects, where T has the scores of X and Ṙ is a `change` of the coordinates."""
        random, (own, shifts) = self._prepared.columns.random, np.split(change, [len(change) - len(self._contrasts)])
        shares, halves = np.append(0.0, own).reshape(-1, len(self.stacks[0].changes)), shifts @ self._contrasts / 2
        white = []
        for stack, found in zip(self.stacks, self._scores(likelihood), strict=True):
            scores, moved = found.scores[..., :-1], np.tensordot(shares[stack.blocks.group], stack.changes, 1)
            white.append(stack.times(stack.whiteners @ moved, scores))
            if len(shifts):  # a dispersion formula adds DR + RD to Ṙ, for the diagonal D of `halves`
                d, covariance = halves[stack.blocks.rows][..., None], stack.covariance
                both = d * stack.times(covariance, scores) + stack.times(covariance, d * scores)
                white[-1] += stack.times(stack.whiteners, both)
        if self._paired is not None:
            white = [a + b for a, b in zip(white, self._whiten(random.expand(effects)), strict=True)]
        projections, gram = self._sums(white)
        return gram - projections @ likelihood.factored.solve(projections)[0].T

    def boundaries(self, likelihood: Likelihood) -> tuple[str, ...]:
        # Beside a nugget, a smooth kernel's own Σ is singular at any range, and is at its limit only if it is constant.
        spreads = (np.ptp(stack.covariance) / stack.covariance.max() for stack in self.stacks)
        is_constant = self._moved is not None and max(spreads) < SINGULAR
        if is_constant or min(stack.least_share for stack in self.stacks) < SINGULAR:
            return ("the residual covariance is singular",)
        if clauses := {clause for stack in self.stacks for clause in stack.form.boundaries(stack.theta)}:
            return tuple(clauses)
        for group in {stack.blocks.group for stack in self.stacks if "range" in stack.form.names}:
            if min(stack.least_share for stack in self.stacks if stack.blocks.group == group) > 1 - SINGULAR**1.5:
                return ("the residuals' range is zero, so that they are independent",)
        scales = np.concatenate([stack.covariance.diagonal(0, 1, 2).ravel() for stack in self.stacks])
        vanished = self._paired is not None and scales.min() < SINGULAR * scales.max()
        return ("the residual variance is zero at some visits",) if vanished else ()


def weighted_root(likelihood: Likelihood) -> Array:
    """L⁻¹, with the row of y times √ω."""
    root = likelihood.inverse_root.copy()
    root[-1] *= np.sqrt(likelihood.misfit)
    return root
