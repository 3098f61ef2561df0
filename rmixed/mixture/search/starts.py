"""Starting mixtures from one partition of the points. ``screening`` has the default, which compares many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.factors import leading_factors, noise_beside
from rmixed.mixture.covariance.forms import FactorForm
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample

_LLOYD_STEPS = 100


def _kmeans(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    return _clustered(sample, count, rng, _LLOYD_STEPS)


def _seeds_only(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    return _clustered(sample, count, rng, 0)


def _random_points(sample: Sample, count: int, rng: np.random.Generator) -> Mixture:
    rows = rng.choice(sample.weights.size, count, replace=False, p=sample.weights / sample.weights.sum())
    return around(sample, sample.columns[:-1, rows].T)


STARTS: dict[str, Callable[[Sample, int, np.random.Generator], Mixture]] = {
    "kmeans": _kmeans,
    "k-means++": _seeds_only,
    "random_from_data": _random_points,
}


def around(sample: Sample, means: Array) -> Mixture:
    """The mixture with the given whitened means, each with the points that are nearest to it."""
    labels = _nearest(sample.in_units(sample.spreads).T, sample.in_units(sample.spreads, means.T).T)
    return replace(restricted(sample, cluster_moments(sample, labels, len(means))), means=means)


def cluster_moments(sample: Sample, labels: Indices, count: int) -> Mixture:
    """Each cluster's moments, with one more point's worth of the pooled covariance, so that none starts collapsed."""
    algebra, points, shares = sample.form.algebra, sample.columns[:-1].T, sample.weights / sample.weights.sum()
    means = _means(points, shares, labels, np.zeros((count, sample.n_features)))
    residuals = (points - means[labels]) * np.sqrt(shares)[:, None]
    scatters = np.array([algebra.cross(part, part) for part in (residuals[labels == k].T for k in range(count))])
    masses = np.bincount(labels, shares, count) + 1 / shares.size
    covariances = (scatters + scatters.sum(axis=0) / shares.size) / algebra.each(masses)
    roots = algebra.root(covariances + algebra.square(sample.floor_root))
    return sample.form.mixture(masses / masses.sum(), means, roots)


def restricted(sample: Sample, mixture: Mixture) -> Mixture:
    """The mixture with its covariances pooled, or given factors, as the sample's form asks."""
    form, weights = sample.form, mixture.weights
    if form.shared_axis is not None:
        pooled = form.covariances(form.algebra.each(weights) * mixture.covariances, weights, weights.size)
        mixture = form.mixture(weights, mixture.means, form.algebra.root(pooled))
    return _with_factors(sample, mixture, form.rank) if isinstance(form, FactorForm) else mixture


def _with_factors(sample: Sample, mixture: Mixture, rank: int) -> Mixture:
    """Each diagonal component takes the principal directions of the points that are likeliest under it."""
    points, found = sample.columns[:-1].T, []
    labels = mixture.log_joint(points).argmax(axis=1)
    for k, (mean, spreads) in enumerate(zip(mixture.means, mixture.roots, strict=True)):
        weights = sample.weights[labels == k]
        found.append(
            leading_factors(((points[labels == k] - mean) / spreads).T * np.sqrt(weights / weights.sum()), rank)
        )
    loadings = np.array(found)
    roots = mixture.roots * np.sqrt(sample.form.pooled(noise_beside(loadings), len(found)))
    roots = np.maximum(roots, sample.floor_root)
    return sample.form.mixture(mixture.weights, mixture.means, roots, mixture.roots[..., None] * loadings)


def _clustered(sample: Sample, count: int, rng: np.random.Generator, steps: int) -> Mixture:
    """By k-means on standardised columns, from k-means++ seeds."""
    points, shares = sample.in_units(sample.spreads).T, sample.weights / sample.weights.sum()
    centres, _ = kmeans_plusplus(points, count, sample_weight=shares, random_state=int(rng.integers(2**31)))
    labels = _nearest(points, centres)
    for _ in range(steps):
        centres = _means(points, shares, labels, centres)
        before, labels = labels, _nearest(points, centres)
        if np.array_equal(before, labels):
            break
    return restricted(sample, cluster_moments(sample, labels, count))


def _nearest(points: Array, centres: Array) -> Indices:
    return cdist(points, centres, "sqeuclidean").argmin(axis=1)


def _means(points: Array, shares: Array, labels: Indices, if_empty: Array) -> Array:
    members = (labels == np.arange(len(if_empty))[:, None]) * shares
    masses = members.sum(axis=1, keepdims=True)
    return np.divide(members @ points, masses, out=if_empty.copy(), where=masses > 0)
