"""The default start: a tournament of candidates on a subsample.

One run of k-means often merges two clusters and splits another, which no local solver undoes, and which distances it
should use depends on the data. Candidates therefore come from k-means under several scalings of the columns. Some look
for twice as many clusters and then merge pairs, which suits clusters of unequal size. All take steps of EM together,
and after each round the less likely ones, and those that have collapsed, drop out. Small data afford more candidates.

If the winner collapses, further tournaments look for a proper fit. They cost many times the first, so larger data do
not get them where most components of every candidate collapsed at once: the cause is then the data, not the start.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.algebra import Dense
from rmixed.mixture.covariance.degeneracy import collapsed_components
from rmixed.mixture.covariance.forms import FULL, FactorForm
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample, subsample
from rmixed.mixture.likelihood import likelihood_of
from rmixed.mixture.likelihood.expectation import Likelihood
from rmixed.mixture.prior import Prior
from rmixed.mixture.search.kmeans import partitions
from rmixed.mixture.search.starts import cluster_moments, restricted

_LEAST_SUBSAMPLE, _POINTS_PER_COORDINATE = 2000, 20
# The candidates together may have so many points times components times columns, within these limits on their number.
_BUDGET, _FEWEST, _MOST = 400_000, 6, 24
# The steps of EM in each round, and the further steps at its last pace in which a candidate must catch the leader.
_ROUNDS, _HORIZON = (6, 10, 20), 100
# The share of the candidates that each round keeps at most, and the number that may get a whole fit.
_KEPT, _FINALISTS = 0.4, 4
# By how much a subsample may misjudge a difference of costs per point.
_NOISE = 0.005
# The further tournaments if the winner collapses, their steps, and the starts that each may offer.
_RETRIES, _RETRY_STEPS, _RETRY_OFFERS = 3, 80, 4
# Costs per point that differ by less belong to the same candidate, or to one that has arrived.
_SAME, _ARRIVED = 1e-7, 1e-6


class _Entrant(NamedTuple):
    """A candidate, its place in the field, its collapsed share, its cost, and what its last step of EM gained."""

    position: int
    mixture: Mixture
    collapsed: float
    value: float
    gain: float


def proposals(sample: Sample, count: int, prior: Prior, rng: np.random.Generator) -> Iterator[list[Mixture]]:
    """The starts that are worth a whole fit, and then others for as long as all fits end in a collapse."""
    if count == 1:
        yield [restricted(sample, cluster_moments(sample, np.zeros(sample.weights.size, dtype=int), 1))]
        return
    part = subsample(sample, max(_LEAST_SUBSAMPLE, _POINTS_PER_COORDINATE * count * _coordinates(sample)), rng)
    size = int(np.clip(_BUDGET // (part.columns.size * count), _FEWEST, _MOST))
    likelihood = likelihood_of(part, count, prior, size)
    finalists, hopeless = _tournament(part, likelihood, _candidates(part, count, size, rng), part is not sample)
    # A whole fit with full covariances or factors costs too much to repeat, unless the data are small.
    yield finalists[:1] if (sample.form is FULL or isinstance(sample.form, FactorForm)) and size < _MOST else finalists
    for _ in range(0 if hopeless and size < _MOST else _RETRIES):
        field = _candidates(part, count, max(size // 2, _FEWEST), rng) + _overlapping(part, count, size // 2, rng)
        proper = [each for each in _ranked(part, likelihood, field, _RETRY_STEPS) if not each.collapsed]
        yield from ([each.mixture] for each in proper[:_RETRY_OFFERS])


def _tournament(
    sample: Sample, likelihood: Likelihood, field: list[Mixture], subsampled: bool
) -> tuple[list[Mixture], bool]:
    """The leader and those that may still overtake it, and whether most components of every candidate collapse.

    EM can rest on a plateau for long, so on small data the plainest candidate is kept however far behind it seems.
    """
    size, noise, spare = likelihood.together, _NOISE * subsampled, []
    for steps in _ROUNDS:
        leader, *others = _ranked(sample, likelihood, field, steps)
        if all(each.collapsed > 0.5 for each in (leader, *others)) and steps == _ROUNDS[0]:
            return [leader.mixture], True
        moving = [each for each in others if each.gain > _ARRIVED and not each.collapsed]
        rivals = [each for each in moving if each.value - leader.value < _HORIZON * each.gain + noise]
        if steps == _ROUNDS[0] and not subsampled:
            spare = [each.mixture for each in moving if each.position == 0 and each.value - leader.value > _NOISE]
        size = max(round(_KEPT * size), _FINALISTS)
        field = [each.mixture for each in (leader, *rivals)][:size]
        if len(field) == 1:
            break
    return field[:_FINALISTS] + spare, False


def _coordinates(sample: Sample) -> int:
    """The points that a component needs grow with the directions in which its covariance can follow them."""
    return sample.form.span(sample.n_features) + 1


def _ranked(sample: Sample, likelihood: Likelihood, field: list[Mixture], steps: int) -> list[_Entrant]:
    """The distinct candidates after some steps of EM: the likeliest first, but those that have collapsed last."""
    together, count = Mixture.joined(field), likelihood.count
    expectation = likelihood.at(together)
    for _ in range(steps):
        together, before = expectation.maximised(together), expectation.values
        expectation = likelihood.at(together)
        if np.all(before - expectation.values < _ARRIVED):
            break
    # Rounding must not choose between equals, or the order of the components would depend on the units.
    values = expectation.values
    distinct = np.flatnonzero(~np.tril(np.abs(values[:, None] - values) < _SAME, -1).any(axis=1))
    collapsed = collapsed_components(sample, together, count).reshape(-1, count).mean(axis=1).tolist()
    mixtures = [together.part(slice(first, first + count)) for first in range(0, together.weights.size, count)]
    entrants = [_Entrant(i, mixtures[i], collapsed[i], values[i], before[i] - values[i]) for i in distinct.tolist()]
    return sorted(entrants, key=lambda each: (each.collapsed > 0, each.value))


def _candidates(sample: Sample, count: int, size: int, rng: np.random.Generator) -> list[Mixture]:
    shares, surplus = sample.weights / sample.weights.sum(), min(2 * count + 2, sample.weights.size)
    views = _views(sample, size, rng)
    plain = _distinct(partitions(views[: size - 2], shares, count, rng))
    fine = partitions(views[:2], shares, surplus, rng)
    found = [cluster_moments(sample, labels, count) for labels in plain]
    found += [_merged(cluster_moments(sample, labels, surplus), count) for labels in fine]
    return [restricted(sample, mixture) for mixture in found]


def _views(sample: Sample, size: int, rng: np.random.Generator) -> Array:
    """The points under several scalings, none of which depends on units unless the model does.

    Standard deviations hide the gaps between clusters that they include, local scales overrate discrete columns, and
    whitening overrates noise. Later views also weight the columns at random, since a few often carry the clusters.
    """
    plain = [sample.in_units(sample.spreads), sample.in_units(sample.scales), sample.columns[:-1]]
    views = np.array([plain[i % 3] for i in range(size)])
    views[3:] *= np.exp(rng.normal(size=(*views[3:].shape[:2], 1)))
    if sample.form.is_spherical:
        views[::2] = sample.columns[:-1]  # the model's own distances
    return views


def _distinct(partitions: Indices) -> list[Indices]:
    """Those that differ by more than the names of their clusters."""
    found: dict[bytes, Indices] = {}
    for labels in partitions:
        first_rows = np.empty(labels.max() + 1, dtype=int)
        first_rows[labels[::-1]] = np.arange(labels.size)[::-1]
        found.setdefault(first_rows[labels].tobytes(), labels)
    return list(found.values())


def _overlapping(sample: Sample, count: int, size: int, rng: np.random.Generator) -> list[Mixture]:
    """Wide components from random labels. Unlike those of k-means, they do not begin on the tied values of a column."""
    labels = rng.integers(count, size=(size, sample.weights.size))
    return [restricted(sample, cluster_moments(sample, each, count)) for each in labels]


_Parts = tuple[Array, Array, Array]  # weights, means and covariances


def _merged(mixture: Mixture, count: int) -> Mixture:
    """The mixture with pairs merged until ``count`` components are left.

    If each point belongs to one component, the log-likelihood per point is −Σₖ αₖ(log det Σₖ/2 − log αₖ) and a
    constant. The pair whose merger lowers it least goes first, so the parts of a large cluster rejoin before a small
    one is absorbed.
    """
    algebra, parts = mixture.algebra, (mixture.weights.copy(), mixture.means.copy(), mixture.covariances)
    costs, alive = _costs(algebra, parts), np.ones(mixture.weights.size, dtype=bool)
    unions = np.array([_costs(algebra, _unions(algebra, parts, k)) for k in range(alive.size)])
    while alive.sum() > count:
        losses = np.where(np.triu(alive & alive[:, None], 1), unions - costs - costs[:, None], np.inf)
        kept, gone = divmod(int(losses.argmin()), alive.size)
        for field, joined in zip(parts, _unions(algebra, parts, kept), strict=True):
            field[kept] = joined[gone]
        costs[kept], alive[gone] = unions[kept, gone], False
        unions[kept] = unions[:, kept] = _costs(algebra, _unions(algebra, parts, kept))
    return Mixture(parts[0][alive], parts[1][alive], algebra.root(parts[2][alive]), algebra=algebra)


def _unions(algebra: Dense, parts: _Parts, k: int) -> _Parts:
    """Component k merged with each of the components in turn."""
    weights, means, covariances = parts
    shares, gaps = weights / (weights + weights[k]), means - means[k]
    share = algebra.each(shares)
    joined = share * covariances + (1 - share) * (covariances[k] + share * algebra.outer(gaps, gaps))
    return weights + weights[k], means[k] + shares[:, None] * gaps, joined


def _costs(algebra: Dense, parts: _Parts) -> Array:
    weights, _, covariances = parts
    return weights * (0.5 * algebra.logdets(covariances) - np.log(weights))
