"""One draw of the linear predictor η from its distribution given the data.

Given the true η, the responses of a true model are independent and have their family's distribution. The same holds
given a draw of η from its conditional distribution (Waagepetersen 2006). It does not hold given the conditional modes,
which lie too near the data, nor with new effects, which leave the rows of a group dependent.

The coefficients take one normal step from their estimate. The random effects then walk from their modes by Metropolis
steps, all levels of a term at once. The walk needs to mix only in the directions that change η, and those are quick.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array
from rmixed.inference.parameters import separated
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit

_STEPS_PER_EFFECT = 40
# The length of a random walk's step, in conditional standard deviations, that mixes fastest in one dimension.
_STRIDE = 2.4


def drawn_predictor(fit: Fit, rng: np.random.Generator) -> Array | None:
    """None unless rows are independent given one η, and each term has independent levels, one in each row."""
    rows = fit.design.rows
    predictor = fit.linear_predictor(rows)
    if predictor.ndim > 1 or not all(term.is_plain for term in rows.random) or fit.row_losses(predictor) is None:
        return None
    precisions = (np.ones(len(predictor)) if fit.precisions is None else fit.precisions) / fit.effect_scale**2
    moved = predictor + _fixed_step(fit, precisions, rng)
    predictor = moved if np.isfinite(fit.row_losses(moved)).all() else predictor  # type: ignore[arg-type]
    pairs = zip(rows.random, fit.estimate.terms, strict=True)
    walks = [_Walk(term, fit.effect_scale * found.factor, found.modes, precisions) for term, found in pairs]
    losses = fit.row_losses(predictor)
    for _ in range(_STEPS_PER_EFFECT * max((walk.effects.shape[1] for walk in walks), default=0)):
        for walk in walks:
            predictor, losses = walk.step(fit, predictor, losses, rng)
    return predictor


def _fixed_step(fit: Fit, precisions: Array, rng: np.random.Generator) -> Array | float:
    """Xδ, where δ has the covariance (XᵀWX)⁻¹ of the coefficients given the random effects."""
    if separated(fit) or not fit.names:
        return 0.0
    columns, root = fit.design.rows.X[:, fit.main.kept], fit.main.beta_root
    gram: Any = (columns.T * precisions) @ columns
    values, axes = np.linalg.eigh(root.T @ (gram.toarray() if sparse.issparse(gram) else gram) @ root)
    # Knowing the effects cannot make a coefficient less certain, so a value below 1 is rounding.
    return columns @ (root @ (axes @ (rng.standard_normal(len(values)) / np.sqrt(np.maximum(values, 1.0)))))


class _Walk:
    """The standardised effects u of one term, whose effects are factor · u."""

    def __init__(self, term: TermColumns, factor: Array, modes: Array, precisions: Array) -> None:
        self._term, self._levels = term.with_values(term.values @ factor), term.clusters("a conditional draw")
        scales = np.maximum(np.linalg.norm(factor, axis=1), 1e-300)  # so that no effect's unit decides the rank
        self.effects = np.linalg.lstsq(factor / scales[:, None], (modes / scales).T, rcond=1e-8)[0].T
        width = self.effects.shape[1]
        information = RandomDesign([self._term], len(precisions)).gram(precisions).diagonal[0].transpose(2, 0, 1)
        self._strides = _STRIDE / np.sqrt(width) * np.linalg.cholesky(np.linalg.inv(information + np.eye(width)))

    def step(self, fit: Fit, predictor: Array, losses: Any, rng: np.random.Generator) -> tuple[Array, Array]:
        """Propose a move of every level, and accept each by its own rows' likelihood."""
        moves = np.einsum("lab,lb->la", self._strides, rng.standard_normal(self.effects.shape))
        proposed = predictor + self._term.contribution(moves)
        new_losses: Any = fit.row_losses(proposed)
        rises = np.bincount(self._levels, new_losses - losses, len(moves)) + (moves * (self.effects + moves / 2)).sum(1)
        accepted = rises < rng.standard_exponential(len(moves))
        self.effects[accepted] += moves[accepted]
        moved = accepted[self._levels]
        return np.where(moved, proposed, predictor), np.where(moved, new_losses, losses)
