"""Each package from its own default start: how often it finds the best fit, how likely its fits are, and how fast."""

from __future__ import annotations

import warnings
from itertools import product
from typing import Any

import numpy as np
from sklearn.mixture import GaussianMixture as Peer

from benchmarks import harness
from benchmarks.mixture_data import SMALL, small
from benchmarks.mixture_workloads import overlapping
from rmixed._typing import Array
from rmixed.mixture import GaussianMixture

PEER_TOL, PEER_MAX_ITER = 1e-8, 5000
RELIABILITY_SEEDS, TYPE_SEEDS = 20, 5
TYPES = ("full", "tied", "diag", "spherical")
# n, d, K, separation and eccentricity.
LARGE = {"overlapping": (5000, 10, 5, 0.2, 3), "separated": (20_000, 10, 8, 3, 3), "wide": (2000, 100, 5, 0.1, 2)}
Records = list[dict[str, Any]]


def reliability(names: list[str], quick: bool) -> Records:
    """Full covariances on the small real data sets."""
    runs = product(names[: 1 if quick else None], range(2 if quick else RELIABILITY_SEEDS))
    data = {name: small(name) for name in names}
    return [record for name, seed in runs for record in _both(name, *data[name], "full", seed)]


def types(names: list[str], quick: bool) -> Records:
    """Every type of covariance on those data sets, and all but "full" on larger simulated ones."""
    data = {name: small(name) for name in SMALL} | {name: (overlapping(*each), each[2]) for name, each in LARGE.items()}
    runs = product(names[: 1 if quick else None], TYPES, range(1 if quick else TYPE_SEEDS))
    wanted = [(name, kind, seed) for name, kind, seed in runs if name in SMALL or kind != "full"]
    return [record for name, kind, seed in wanted for record in _both(name, *data[name], kind, seed)]


def _both(name: str, points: Array, count: int, kind: str, seed: int) -> Records:
    models = {
        "rmixed": GaussianMixture(count, covariance_type=kind, random_state=seed, verbose=False),
        "scikit-learn": Peer(count, covariance_type=kind, random_state=seed, tol=PEER_TOL, max_iter=PEER_MAX_ITER),
    }
    labels = {"data": name, "shape": f"{len(points):,} × {points.shape[1]}", "K": count, "type": kind, "seed": seed}
    return [{**labels, "package": package, **_measure(model, points)} for package, model in models.items()]


def _measure(model: Any, points: Array) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        seconds = harness.best_time(lambda: model.fit(points), repeats=1).cpu_seconds
    return {"seconds": seconds, "log_likelihood": len(points) * model.score(points), "collapsed": _collapsed(model)}


def _collapsed(model: Any) -> bool:
    """scikit-learn does not say, so it is judged by a variance that is next to nothing but ``reg_covar``."""
    if isinstance(model, GaussianMixture):
        return bool(model.collapsed_.any())
    dense = model.covariance_type in ("full", "tied")
    return bool(np.min(np.linalg.eigvalsh(model.covariances_) if dense else model.covariances_) < 1.1 * model.reg_covar)
