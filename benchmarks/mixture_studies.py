"""The experiments of Sembach (2023, section 5.4) and of Hosseini and Sra (2015), with rmixed's solvers."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from benchmarks import harness
from benchmarks.mixture_workloads import beta_gamma, beta_gamma_density, overlapping, power_plant
from rmixed._typing import Array
from rmixed.manifolds import SPD, Euclidean, Product, ProductSpace
from rmixed.mixture import GaussianMixture, Prior
from rmixed.mixture.covariance.algebra import DENSE, transposed
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample, prepare
from rmixed.mixture.likelihood.augmented import AugmentedLikelihood, AugmentedObjective
from rmixed.mixture.prior import FLAT
from rmixed.mixture.search.starts import STARTS
from rmixed.optimize import Evaluation, Stopping, minimize

SOLVERS = {"em": "EM", "ntr": "NTR", "lbfgs": "L-BFGS"}
Records = list[dict[str, Any]]


def _fits(
    points: Array, count: int, seed: int, limit: int, error: Callable[[Any], float] | None = None, **labels: Any
) -> Records:
    """Each solver alone from one start, with the thesis's penalty and tolerance."""
    records = []
    for solver, name in SOLVERS.items():
        options = {"prior": Prior(), "init_params": "k-means++", "warmup": False, "max_iter": limit}
        model = GaussianMixture(count, solver, random_state=seed, **options)
        seconds = harness.best_time(lambda model=model: model.fit(points), repeats=1).cpu_seconds
        record = {"solver": name, "iterations": model.n_iter_, "seconds": seconds, "score": model.score(points)}
        records.append({**labels, "K": count, "seed": seed, **record, "error": error(model) if error else None})
    return records


def table_5_3(path: str | None, quick: bool) -> Records:
    """The power-plant data with 2 to 15 components."""
    points, runs = power_plant(path, quick), product((2, 5, 10, 15), range(1 if quick else 5))
    return [record for count, seed in runs for record in _fits(points, count, seed, 20 if quick else 1500)]


def simulation(quick: bool) -> Records:
    """Five components in 1,000 points, over dimension, eccentricity and separation."""
    records = []
    for (d, e), c, seed in product([(20, 1), (20, 10), (40, 1)], (0.2, 1, 5), range(1 if quick else 10)):
        points = overlapping(*((100, 2) if quick else (1000, d)), 5, c, e, seed)
        records += _fits(points, 5, seed, 10 if quick else 1500, d=d, e=e, c=c)
    return records


def density(quick: bool) -> Records:
    """The thesis's approximate root mean integrated squared error, on the midpoints of 128 × 128 cells."""
    cells = 16 if quick else 128
    grid = (np.indices((cells, cells)).reshape(2, -1).T + 0.5) * [5 / cells, 10 / cells]
    truth, area = beta_gamma_density(grid), 50 / cells**2

    def error(model: GaussianMixture) -> float:
        return float(np.sqrt(np.mean((np.exp(model.score_samples(grid)) - truth) ** 2) * area))

    records = []
    for count, seed in product((2, 5, 10, 15, 20), range(1 if quick else 20)):
        records += _fits(beta_gamma(1000, seed), count, seed, 10 if quick else 3000, error)
    return records


class _Usual:
    """The likelihood in covariances, means and log-odds, as it is without the reparametrisation."""

    def __init__(self, likelihood: AugmentedLikelihood, sample: Sample, white: Mixture) -> None:
        self._likelihood, self._sample, start = likelihood, sample, sample.restore(white)
        count, order = start.means.shape
        self.manifold = Product(SPD(order, "affine", count), Euclidean(count, order), Euclidean(count - 1))
        self.start = self.manifold.at((start.covariances, start.means, np.log(start.weights[:-1] / start.weights[-1])))

    def evaluate(self, space: ProductSpace) -> Evaluation:
        covariances, means, logits = space.point
        mixture = Mixture(np.maximum(softmax(np.append(logits, 0.0)), 1e-300), means, DENSE.root(covariances))
        here, back = self._likelihood.at(self._sample.whiten(mixture)), transposed(mixture.inverse_roots)
        excess = here.counts[:, None, None] * np.eye(means.shape[1]) - here.moments[:, :-1, :-1]
        of_means = -(back @ here.moments[:, :-1, -1:])[..., 0]
        evaluation = Evaluation(space, here.value)
        slopes = 0.5 * back @ excess @ mixture.inverse_roots, of_means, (mixture.weights - here.counts)[:-1]
        evaluation.gradient = space.gradient(slopes)
        return evaluation


class _Unpreconditioned(AugmentedObjective):
    def evaluate(self, space: ProductSpace) -> Evaluation:
        full = super().evaluate(space)
        evaluation = Evaluation(space, full.value)
        evaluation.gradient = full.gradient
        return evaluation


def reparametrisation(path: str | None, quick: bool) -> Records:
    """CG and L-BFGS in both parametrisations, stopped as Hosseini and Sra stop them."""
    size, records = 200 if quick else 5000, []
    data = {f"c = {c}, e = {e}": overlapping(size, 10, 5, c, e) for c, e in [(0.2, 10), (1, 10), (1, 1)]}
    if path is not None:
        data["power plant"] = power_plant(path, quick)
    for (name, points), seed in product(data.items(), range(1 if quick else 3)):
        sample = prepare(points, np.ones(len(points)), "auto")
        likelihood, start = (
            AugmentedLikelihood.of(sample, 5, FLAT),
            STARTS["k-means++"](sample, 5, np.random.default_rng(seed)),
        )
        forms = {
            "usual": _Usual(likelihood, sample, start),
            "reparametrised": _Unpreconditioned(likelihood, start),
            "also preconditioned": AugmentedObjective(likelihood, start),
        }
        stopping = Stopping(5 if quick else 1500, value_tolerance=1e-6 / max(1.0, abs(likelihood.at(start).value)))
        for (form, objective), method in product(forms.items(), ("cg", "lbfgs")):
            result = minimize(objective, objective.start, method, stopping)
            record = {"evaluations": result.evaluations, "score": -result.value - sample.log_volume}
            records.append({"data": name, "method": SOLVERS.get(method, "CG"), "form": form, **record})
    return records
