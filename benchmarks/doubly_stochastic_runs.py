"""The timed experiments of the doubly stochastic benchmark. Each returns a dictionary of plain measurements."""

from __future__ import annotations

import tracemalloc
import warnings

import numpy as np

from benchmarks import harness
from rmixed.doubly_stochastic import cluster, nearest
from rmixed.manifolds import DefiniteStochastic, DoublyStochastic, Multinomial, SymmetricStochastic
from rmixed.optimize import Problem, Stopping, minimize

MANIFOLDS = {
    "row": Multinomial,
    "doubly": DoublyStochastic,
    "symmetric": SymmetricStochastic,
    "definite": DefiniteStochastic,
}
NOISES = {"interior": 0.05, "boundary": 1.0}
ACCURACY, PEER_SLACK, PEER_SECONDS = 1e-6, 1e-7, 20.0
# Clarabel holds a dense matrix of (n²/2)² numbers for a semidefinite constraint.
CLARABEL_CONE_ORDER = 60


def noisy(kind, order, regime):
    """A random point of the manifold plus Gaussian noise, which is symmetric if the manifold is."""
    rng = np.random.default_rng(0)
    point, noise = MANIFOLDS[kind](order).random_point(rng), rng.standard_normal((order, order))
    if kind in ("symmetric", "definite"):
        noise = np.triu(noise) + np.triu(noise, 1).T
    return point + NOISES[regime] / order * noise


def three_blocks(order, seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(order) % 3)
    links = rng.random((order, order)) < np.where(labels[:, None] == labels, 0.7, 0.2)
    upper = np.triu(np.maximum(links + np.sqrt(0.2) * rng.standard_normal((order, order)), 0), 1)
    return upper + upper.T, labels


def sum_error(matrix, kind):
    return max(np.abs(matrix.sum(axis) - 1).max() for axis in ((1,) if kind == "row" else (0, 1)))


def violation(matrix, kind):
    lowest = np.linalg.eigvalsh(matrix)[0] if kind == "definite" else 0.0
    return max(sum_error(matrix, kind), -matrix.min(), -lowest)


def cost(matrix, target, penalty=0.0):
    return float(np.sum((matrix - target) ** 2) + penalty * np.trace(matrix))


def by_cvxpy(target, kind, penalty, solver, tolerance):
    import cvxpy as cp

    def solve():
        x = cp.Variable(target.shape, symmetric=kind in ("symmetric", "definite"))
        rules = [x >= 0, cp.sum(x, axis=1) == 1]
        rules += [cp.sum(x, axis=0) == 1] if kind == "doubly" else [x >> 0] if kind == "definite" else []
        goal = cp.sum_squares(x - target) + penalty * cp.trace(x) if penalty else cp.sum_squares(x - target)
        if solver == "SCS":
            options = {"eps": tolerance, "time_limit_secs": PEER_SECONDS}
        else:
            options = {"tol_gap_abs": tolerance**2, "tol_gap_rel": tolerance, "time_limit": PEER_SECONDS}
        problem = cp.Problem(cp.Minimize(goal), rules)
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver.upper(), **options)
        return x.value, problem.status == "optimal"

    timing = harness.best_time(solve, repeats=3, budget=0.3)
    matrix, finished = timing.value
    quality = {"value": cost(matrix, target, penalty), "violation": violation(matrix, kind), "finished": finished}
    return {"solver": solver, "seconds": timing.seconds, **quality}


def peer(target, kind):
    """A tight reference value, and the fastest of the solvers' runs that come as close to it as is asked of rmixed."""
    reference = by_cvxpy(target, kind, 0.0, "SCS", 1e-10)
    runs = [reference]
    for solver in ("SCS", "Clarabel"):
        if solver == "Clarabel" and kind == "definite" and len(target) > CLARABEL_CONE_ORDER:
            continue
        for tolerance in (1e-6, 1e-8):
            run = by_cvxpy(target, kind, 0.0, solver, tolerance)
            if abs(run["value"] / reference["value"] - 1) <= ACCURACY and run["violation"] <= PEER_SLACK:
                runs.append(run)
                break
            if run["seconds"] > min(other["seconds"] for other in runs):
                break
    return {**min(runs, key=lambda run: run["seconds"]), "value": reference["value"]}


def denoising(kind, order, regime):
    target = noisy(kind, order, regime)
    result = {"peer": peer(target, kind)}
    for method in ("auto", "ntr"):
        timing = harness.best_time(lambda method=method: nearest(target, kind, method=method), budget=0.5)
        matrix = timing.value.matrix
        difference = abs(cost(matrix, target) / result["peer"]["value"] - 1)
        result[method] = {"seconds": timing.seconds, "difference": difference, "sums": sum_error(matrix, kind)}
    null = int((np.linalg.eigvalsh(matrix) < 1e-7).sum()) if kind == "definite" else None
    return {**result, "zeros": float((matrix == 0).mean()), "null": null}


def plain_run(kind, target, method, tolerance):
    """As a user with a cost of their own would do it: from the centre, with no preconditioner and no finish."""
    manifold = MANIFOLDS[kind](len(target))
    problem = Problem(manifold, lambda x: cost(x, target), lambda x: 2 * (x - target), lambda x, change: 2 * change)
    return minimize(problem, manifold.center(), method, Stopping(gradient_tolerance=tolerance))


def paper_table(kind, order):
    target = noisy(kind, order, "interior")
    result = {"peer": peer(target, kind)}
    for method in ("cg", "ntr"):
        timing = harness.best_time(lambda method=method: plain_run(kind, target, method, 1e-8), budget=0.3)
        result[method] = {
            "seconds": timing.seconds,
            "difference": abs(timing.value.value / result["peer"]["value"] - 1),
        }
    return result


def convergence(kind, order):
    target = noisy(kind, order, "interior")
    traces = {method: plain_run(kind, target, method, 1e-13).trace for method in ("cg", "ntr")}
    return {method: [entry.gradient_norm for entry in trace if entry.accepted] for method, trace in traces.items()}


def large(kind, order, regime, method):
    target = noisy(kind, order, regime)
    tracemalloc.start()
    try:
        timing = harness.best_time(lambda: nearest(target, kind, method=method), repeats=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    found = timing.value
    quality = {"converged": found.converged, "sums": sum_error(found.matrix, kind)}
    return {"seconds": timing.seconds, "bytes": peak, "matrices": peak / target.nbytes, **quality}


def convex_programme(order):
    """Both solve the programme at the λ that rmixed chooses, which CVXPY is given for nothing."""
    similarity = three_blocks(order, 0)[0]
    timing = harness.best_time(lambda: cluster(similarity, 3, normalize=False), budget=0.3)
    found = timing.value
    other = by_cvxpy(similarity / found.scale, "definite", found.penalty, "SCS", 1e-6)
    ours = {"seconds": timing.seconds, "value": found.value, "violation": violation(found.matrix, "definite")}
    return {"ours": ours, "peer": other}
