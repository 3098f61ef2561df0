"""Where the search begins: at clusterings of what the one-class fit predicts for each subject, and near a good end."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.mixed.classes.geometry import Classes, Cost, Models

# A subject's coefficients are drawn towards the mean, as if by this share of an average subject's information.
_SHRINKAGE = 0.1
# Added to a start's factors, as a share of σ, so that no start is singular.
_FLOOR = 0.05
_MOST_SWEEPS = 3


class Starts:
    """`places` has each subject's deviation in the coefficients that differ by class, and `scores` has the same in
    units of its spread."""

    def __init__(self, cost: Cost, single: Models, rng: np.random.Generator) -> None:
        self.layout, self.single, self.rng = cost.layout, single.classes, rng
        own = cost.layout.own
        information, score = cost.likelihood.own_coefficients(single.classes.beta[0, 0], single.theta[0, 0])
        information, score = information[:, :own, :own], score[:, :own, None]
        typical = information.mean(0)
        self.places = (1 + _SHRINKAGE) * np.linalg.solve(information + _SHRINKAGE * typical, score)[..., 0]
        self.scores = self.places @ np.linalg.cholesky(typical)
        # The coefficients that add one to every subject's log-odds, since the predictors are orthonormal.
        self.constant = cost.likelihood.predictors.mean(1)
        self.deviations = cost.likelihood.predictors.T - self.constant

    def clustered(self, count: int) -> list[Array]:
        """Each start has its own metric, its own first centres, and from none to a few sweeps of k-means."""
        rng, classes = self.rng, self.layout.classes
        members = np.array([self._partition(start % (_MOST_SWEEPS + 1)) for start in range(count)])
        sizes = members.sum(-1, keepdims=True) + 0.5
        beta = np.tile(self.single.beta, (count, classes, 1))
        beta[..., : self.layout.own] += members @ self.places / sizes
        log_variance = self.single.log_variance + rng.normal(0, 0.3, (count, classes, 1))
        factors = [self._varied(own, rng.uniform(0.3, 1.0, (count, classes, 1, 1))) for own in self.single.factors]
        return self.layout.pack(Classes(beta, log_variance, np.log(sizes) * self.constant, factors))

    def _partition(self, sweeps: int) -> Array:
        rng, classes, own = self.rng, self.layout.classes, self.layout.own
        scores = self.scores @ (np.eye(own) + rng.normal(0, 0.5, (own, own)))
        centres = scores[rng.choice(len(scores), classes, replace=False)]
        for _ in range(sweeps + 1):
            nearest = ((centres**2).sum(1) - 2 * scores @ centres.T).argmin(1)
            members = (nearest == np.arange(classes)[:, None]).astype(float)
            centres = members @ scores / np.maximum(members.sum(1, keepdims=True), 1)
        return members

    def _varied(self, factor: Array, scale: Array) -> Array:
        order = factor.shape[-1]
        floor = _FLOOR * np.exp(self.single.log_variance.item() / 2)
        return factor * scale + floor * self.rng.normal(size=(*scale.shape[:2], order, order))

    def moved(self, point: list[Array], count: int) -> list[Array]:
        """Copies of one end, in each of which one class begins again, small and tight, at some subject."""
        rng, own, each = self.rng, self.layout.own, np.arange(count)
        beta, log_variance, alpha, factors = self.layout.unpack([part[None].repeat(count, 0) for part in point])
        moved, subjects = each % self.layout.classes, self._subjects(count)
        beta[each, moved, :own] = self.single.beta[0, 0, :own] + self.places[subjects]
        log_variance[each, moved] = self.single.log_variance[0, 0] + rng.normal(0, 0.5, (count, 1))
        # A class that was small must be able to take over the subjects of the one that has left.
        alpha = np.log(rng.uniform(0.5, 1.0, alpha.shape[:2]))[..., None] * self.constant
        alpha[each, moved] += rng.uniform(-3, 0, (count, 1)) * self.constant
        # Half of the moved classes favour subjects whose predictors of membership lie beyond that subject's.
        toward = self.deviations[subjects]
        steepness = rng.uniform(0, 4, (count, 1)) * rng.integers(2, size=(count, 1))
        alpha[each, moved] += steepness * (toward - 0.7 * (toward**2).sum(1, keepdims=True) * self.constant)
        scales = np.ones((*alpha.shape[:2], 1, 1))
        scales[each, moved] = rng.uniform(0.0, 0.6, (count, 1, 1)) if self.layout.own_effects else 1.0
        for factor, whole in zip(factors, self.single.factors, strict=True):
            factor[each, moved] = whole[0, 0] if self.layout.own_effects else factor[each, moved]
        return self.layout.pack(Classes(beta, log_variance, alpha, [self._varied(own, scales) for own in factors]))

    def _subjects(self, count: int) -> Indices:
        """Those far from the centre are likelier, since small classes are found there."""
        chances = 1 + (self.scores**2).sum(1) + (self.deviations**2).sum(1)
        return self.rng.choice(len(chances), count, p=chances / chances.sum())
