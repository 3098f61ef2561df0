"""rmixed against scikit-learn's EM, from the same starts."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture as Peer

from benchmarks import harness
from benchmarks.mixture_workloads import load
from rmixed._typing import Array
from rmixed.mixture import GaussianMixture

TOL, MAX_ITER = 1e-10, 3000
# scikit-learn may take the longer of so many seconds, and this multiple of rmixed's time.
CAP_SECONDS, CAP_MULTIPLE = 20.0, 12.0
TRUE_RAND_INDEX = 0.99
_PROBE = 10


def race(name: str, seeds: list[int], path: str | None, quick: bool) -> list[dict[str, Any]]:
    """One record for each start."""
    points, count = load(name, path, quick)
    return [_race(points, count, seed, quick) for seed in seeds]


def _race(points: Array, count: int, seed: int, quick: bool) -> dict[str, Any]:
    start = _as_start(Peer(count, max_iter=0, random_state=seed).fit(points))
    ours = _timed(GaussianMixture(count, tol=TOL, max_iter=MAX_ITER, **start), points)
    peer = _timed(Peer(count, tol=TOL, max_iter=_PROBE, **start), points, repeats=2)
    if not peer.value.converged_:
        allowed = 0.1 if quick else max(CAP_SECONDS, CAP_MULTIPLE * ours.cpu_seconds)
        limit = int(np.clip(allowed / peer.cpu_seconds * (_PROBE + 1), _PROBE, MAX_ITER))
        peer = _timed(Peer(count, tol=TOL, max_iter=limit, **start), points, repeats=1)
    end, iterations = peer.value, peer.value.n_iter_
    if capped := not end.converged_ and iterations < MAX_ITER:
        options = {"tol": TOL, "max_iter": MAX_ITER - iterations, "reg_covar": end.reg_covar}
        end = GaussianMixture(count, "em", **options, **_as_start(end)).fit(points)
        iterations += end.n_iter_
    return {
        "seed": seed,
        "seconds": ours.cpu_seconds,
        "iterations": ours.value.n_iter_,
        "score": ours.value.score(points),
        "converged": ours.value.converged_,
        "peer_seconds": peer.cpu_seconds,
        "peer_iterations": iterations,
        "peer_score": end.score(points),
        "capped": capped,
    }


def _timed(model: Any, points: Array, repeats: int = 3) -> harness.Timing:
    return harness.best_time(lambda: model.fit(points), repeats=repeats, budget=1.0)


def _as_start(model: Any) -> dict[str, Array]:
    return {"weights_init": model.weights_, "means_init": model.means_, "precisions_init": model.precisions_}


def recovery(quick: bool) -> list[dict[str, Any]]:
    """Whether each package's defaults find the true components of ``separated``, seed by seed."""
    points, count = load("separated", None, quick)
    truth, records = np.repeat(np.arange(count), len(points) // count), []
    for seed in range(2 if quick else 20):
        for package, kind in {"rmixed": GaussianMixture, "scikit-learn": Peer}.items():
            timing = _timed(kind(count, random_state=seed), points, repeats=1)
            found = adjusted_rand_score(truth, timing.value.predict(points)) > TRUE_RAND_INDEX
            records.append({"package": package, "found": found, "seconds": timing.cpu_seconds})
    return records
