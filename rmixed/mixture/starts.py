"""Starting mixtures, from k-means++ seeds (Arthur and Vassilvitskii).

One run of k-means often merges two clusters and splits another, which no local solver undoes. The default therefore
tries several on a subsample, and keeps the one that is likeliest after a few steps of EM. Some of them look for
twice as many clusters and then merge pairs, which suits clusters of unequal size.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

from rmixed._typing import Array, Indices
from rmixed.mixture.em import em_steps
from rmixed.mixture.likelihood import Likelihood
from rmixed.mixture.merging import merged
from rmixed.mixture.parameters import Mixture, root_of
from rmixed.mixture.prior import Prior
from rmixed.mixture.sample import Sample

_TRIAL_STEPS, _LLOYD_STEPS = 4, 10
_LEAST_SUBSAMPLE, _POINTS_PER_COORDINATE = 2000, 20
# Keeps a collapsed component from winning the trial, and is too weak to blur narrow clusters.
_TRIAL_PRIOR = Prior(scatter=1e-4, strength=0.0, concentration=1.0)


def screened(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    """The likeliest of several k-means starts."""
    if count == 1:
        return _from_labels(sample, np.zeros(sample.weights.size, dtype=int), np.zeros((1, sample.n_features)))
    part = _subsample(sample, max(_LEAST_SUBSAMPLE, _POINTS_PER_COORDINATE * count * len(sample.columns)), rng)
    likelihood = Likelihood.of(replace(part, weights=part.weights / part.weights.mean()), count, _TRIAL_PRIOR)
    surplus, starts = min(2 * count + 2, part.weights.size), []
    # Standard deviations hide the gaps between clusters that they include; local scales overrate discrete columns.
    for units in (sample.spreads, sample.scales):
        starts += [merged(_clustered(part, size, rng, units, _LLOYD_STEPS), count) for size in (count, count, surplus)]
    return min(starts, key=lambda start: next(islice(em_steps(likelihood, start), _TRIAL_STEPS, None))[1].value)


def _kmeans(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    return _clustered(sample, count, rng, sample.spreads, 10 * _LLOYD_STEPS)


def _seeds_only(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    return _clustered(sample, count, rng, sample.spreads, 0)


def _random_points(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    rows = rng.choice(sample.weights.size, count, replace=False, p=sample.weights / sample.weights.sum())
    return around(sample, sample.columns[:-1, rows].T)


STARTS: dict[str, Callable[[Sample, int, np.random.Generator], Mixture]] = {
    "auto": screened,
    "kmeans": _kmeans,
    "k-means++": _seeds_only,
    "random_from_data": _random_points,
}


def around(sample: Sample, means: Array) -> Mixture:
    """The mixture with the given whitened means, each with the points that are nearest to it."""
    scaling = sample.root.T / sample.spreads
    labels = _nearest(sample.columns[:-1].T @ scaling, means @ scaling)
    return replace(_from_labels(sample, labels, means), means=means)


def _subsample(sample: Sample, size: int, rng: np.random.Generator) -> Sample:
    """An importance sample, which favours distant points so that a small, remote cluster is not missed."""
    if sample.weights.size <= size:
        return sample
    pull = sample.weights * np.einsum("pn,pn->n", sample.columns, sample.columns)
    chances = (sample.weights / sample.weights.sum() + pull / pull.sum() + 1 / pull.size) / 3
    draws = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(size) + rng.random()) / size)
    rows, repeats = np.unique(draws, return_counts=True)
    weights = sample.weights[rows] * repeats / (size * chances[rows])
    return replace(sample, columns=sample.columns[:, rows], weights=weights)


def _clustered(sample: Sample, count: int, rng: np.random.Generator, units: Array, steps: int) -> Mixture:
    points, shares = sample.columns[:-1].T @ (sample.root.T / units), sample.weights / sample.weights.sum()
    centres, seeds = kmeans_plusplus(points, count, sample_weight=shares, random_state=int(rng.integers(2**31)))
    labels = _nearest(points, centres)
    for _ in range(steps):
        centres = _means(points, shares, labels, centres)
        before, labels = labels, _nearest(points, centres)
        if np.array_equal(before, labels):
            break
    return _from_labels(sample, labels, sample.columns[:-1, seeds].T)


def _nearest(points: Array, centres: Array) -> Indices:
    return cdist(points, centres, "sqeuclidean").argmin(axis=1)


def _means(points: Array, shares: Array, labels: Indices, if_empty: Array) -> Array:
    members = (labels == np.arange(len(if_empty))[:, None]) * shares
    masses = members.sum(axis=1, keepdims=True)
    return np.divide(members @ points, masses, out=if_empty.copy(), where=masses > 0)


def _from_labels(sample: Sample, labels: Indices, if_empty: Array) -> Mixture:
    """Each cluster's moments, with one more point's worth of the pooled covariance, so that none starts collapsed."""
    points, shares = sample.columns[:-1].T, sample.weights / sample.weights.sum()
    means = _means(points, shares, labels, if_empty)
    residuals = (points - means[labels]) * np.sqrt(shares)[:, None]
    scatters = np.array([part.T @ part for part in (residuals[labels == k] for k in range(len(means)))])
    masses = np.bincount(labels, shares, len(means)) + 1 / shares.size
    covariances = (scatters + scatters.sum(axis=0) / shares.size) / masses[:, None, None]
    return Mixture(masses / masses.sum(), means, root_of(covariances + sample.floor_root @ sample.floor_root.T))
