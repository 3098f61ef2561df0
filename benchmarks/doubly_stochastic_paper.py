"""The parts of the doubly stochastic benchmark that set Douik and Hassibi's own choices beside the alternatives."""

from __future__ import annotations

import time
import warnings
from functools import partial

import numpy as np

from benchmarks import harness
from benchmarks.doubly_stochastic_runs import noisy, three_blocks
from rmixed import OptionError
from rmixed.doubly_stochastic import cluster, nearest
from rmixed.doubly_stochastic.clustering.labelling import starting_labels
from rmixed.doubly_stochastic.clustering.low_rank import Decomposition
from rmixed.doubly_stochastic.clustering.square import decompose_square, square_start
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.manifolds import Multinomial
from rmixed.optimize import Stopping, minimize

LIMIT = 500
ALPHA = 1.01
# Costs are judged by the share of Relaxed MM's whole decrease that is still missing.
CLOSE = 1e-3
CHOICES = [
    {},
    *({"retraction": name} for name in ("clip", "square", "balance", "canonical", "expm")),
    {"manifold": "definite"},
    {"manifold": "definite", "retraction": "expm"},
    {"manifold": "doubly"},
]


def cell(iterations, seconds, options, note=""):
    return f"{iterations:,}{'' if options.untimed else f' ({harness.number(seconds, 2)} s)'}{note}"


def route_cell(call, choice, options):
    limit = 5 if options.quick else LIMIT
    try:
        with warnings.catch_warnings(action="ignore"):
            timing = harness.best_time(
                lambda: call(**choice, max_iterations=limit),
                budget=0.2,
                repeats=1 if options.untimed or options.quick else 20,
            )
    except OptionError:
        return "–"
    return cell(timing.value.iterations, timing.seconds, options, "" if timing.value.converged else " ‡")


def routes(options):
    order = 9 if options.quick else 60
    similarity = three_blocks(order, 0)[0]
    calls = {
        "Nearest doubly, boundary": partial(nearest, noisy("doubly", order, "boundary")),
        "Nearest definite, interior": partial(nearest, noisy("definite", order, "interior"), "definite"),
        "Nearest definite, boundary": partial(nearest, noisy("definite", order, "boundary"), "definite"),
        "Convex clustering": partial(cluster, similarity, 3, normalize=False),
        "Low-rank clustering": partial(cluster, similarity, 3, "low-rank", normalize=False),
    }
    rows = [
        [
            ", ".join(f'`{key}="{value}"`' for key, value in choice.items()) or "default",
            *(route_cell(call, choice, options) for call in calls.values()),
        ]
        for choice in CHOICES
    ]
    return {"routes": harness.table(["Choice", *calls], rows)}, {}


def relaxed_mm(similarity, memberships, alpha):
    """The matrix after each multiplicative update, which draws the rows' sums to 1 without fixing them."""
    while True:
        sizes = memberships.sum(0)
        pull = (similarity / (memberships / sizes @ memberships.T)) @ memberships
        down, up = 2 * pull / sizes + alpha / memberships, (memberships * pull).sum(0) / sizes**2 + 1 / memberships
        a, b = (memberships / up).sum(1, keepdims=True), (memberships * down / up).sum(1, keepdims=True)
        memberships = memberships * (down * a + 1) / (up * a + b)
        yield memberships


def low_rank_cost(similarity, memberships, alpha):
    memberships = memberships / memberships.sum(1, keepdims=True)
    fitted = memberships / memberships.sum(0) @ memberships.T
    return float(-np.vdot(similarity, np.log(fitted)) - (alpha - 1) * np.log(memberships).sum())


def mm_history(similarity, start, alpha):
    """Updates, seconds and cost, until an update gains under 1e-7 of the decrease so far. Costs are not timed."""
    history, seconds, updates = (
        [(0, 0.0, low_rank_cost(similarity, start, alpha))],
        0.0,
        relaxed_mm(similarity, start, alpha),
    )
    for count in range(1, 5001):
        began = time.perf_counter()
        memberships = next(updates)
        seconds += time.perf_counter() - began
        history.append((count, seconds, low_rank_cost(similarity, memberships, alpha)))
        if abs(history[-2][2] - history[-1][2]) < 1e-7 * (history[0][2] - history[-1][2]):
            break
    return history


def manifold_history(run):
    """The same for an optimiser, whose cost includes any penalty."""
    history, began = [], time.perf_counter()

    def record(iteration, _):
        if iteration.iteration > 0:
            history.append((len(history) + 1, time.perf_counter() - began, iteration.value))

    run(record)
    return history


def race_row(first, last, histories, options):
    """When each history comes close to the cost ``last``."""
    cells = []
    for history in histories:
        shares = [(value - last) / (first - last) for *_, value in history]
        close = next((entry for entry, share in zip(history, shares, strict=True) if share <= CLOSE), None)
        cells.append(cell(*close[:2], options) if close else f"never: {shares[-1]:.1%} short")
    return cells


def square_row(order, options):
    similarity = three_blocks(order, 0)[0]
    reference = mm_history(similarity, square_start(similarity), ALPHA)
    ways = [Route(method, None, manifold) for manifold in ("symmetric", "definite") for method in ("cg", "ntr")]
    histories = [manifold_history(partial(decompose_square, similarity, ALPHA, way, 1e-4, LIMIT)) for way in ways]
    first, last = reference[0][2], min(history[-1][2] for history in histories)
    short = (last - reference[-1][2]) / (first - reference[-1][2])
    return [order, f"{short:.1%}", *race_row(first, last, [reference, *histories], options)]


def narrow_row(order, options):
    similarity, manifold = three_blocks(order, 0)[0], Multinomial(order, 3)
    labels = starting_labels(similarity, 3, 1, np.random.default_rng(0))[0]
    start, cost = 0.8 * np.eye(3)[labels] + 0.2 / 3, Decomposition(similarity, manifold, ALPHA - 1)
    stopping = Stopping(LIMIT, 1e-7 * cost.gradient_unit)
    histories = [manifold_history(partial(minimize, cost, start, method, stopping)) for method in ("cg", "ntr")]
    reference = mm_history(similarity, start, ALPHA)
    return [order, *race_row(reference[0][2], reference[-1][2], [reference, *histories], options)]


def square(options):
    orders = [12] if options.quick else [30, 90, 150]
    ways = [f"{manifold}, {method}" for manifold in ("Symmetric", "Definite") for method in ("CG", "trust region")]
    return {
        "square": harness.table(["Order", "Short by", "Relaxed MM", *ways], [square_row(n, options) for n in orders]),
        "narrow": harness.table(
            ["Order", "Relaxed MM", "CG", "Trust region"], [narrow_row(n, options) for n in orders]
        ),
    }, {}
