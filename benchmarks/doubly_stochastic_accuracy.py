"""The parts of the doubly stochastic benchmark that measure accuracy and memory, and so need no quiet machine."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks import harness
from benchmarks.doubly_stochastic_runs import three_blocks
from rmixed.doubly_stochastic import cluster, dad, sinkhorn, solve
from rmixed.manifolds import DoublyStochastic
from rmixed.optimize import Problem

METHODS = ("convex", "low-rank", "square")


def histograms(bins):
    grid, rng = np.linspace(0, 99, bins), np.random.default_rng(0)
    uneven = rng.random((2, bins))
    pairs = {
        "Two bells": [np.exp(-((grid - 20) ** 2) / 50), np.exp(-((grid - 60) ** 2) / 200)],
        "Two narrow bells": [np.exp(-((grid - 20) ** 2) / 10), np.exp(-((grid - 60) ** 2) / 10)],
        "A third of the bins empty": uneven * (rng.random((2, bins)) > 1 / 3),
        "Single precision": uneven.astype(np.float32),
    }
    return {name: [side / side.sum() for side in pair] for name, pair in pairs.items()}


def transport_row(source, target):
    import ot

    cost, epsilon = np.subtract.outer(*[np.linspace(0, 1, source.size)] * 2) ** 2, 1e-3
    found = sinkhorn(-cost / epsilon, log=True, row_sums=source, column_sums=target)
    source, target = source.astype(float), target.astype(float)
    target *= source.sum() / target.sum()
    with warnings.catch_warnings(action="ignore"):
        plan, log = ot.sinkhorn(source, target, cost, epsilon, "sinkhorn_log", 20_000, 1e-13, log=True)
    least = min(masses[masses > 0].min() for masses in (source, target))
    return f"{least:.0e}", found.iterations, f"{log['niter']:,}", f"{np.abs(found.matrix - plan).max():.0e}"


def assignment_row(order, huge):
    rng = np.random.default_rng(order)
    price = np.where(rng.random((order, order)) < 0.1, huge, rng.random((order, order)))
    found = solve(Problem(DoublyStochastic(order), lambda x: np.sum(price * x), lambda x: price))
    excess = found.value / price[linear_sum_assignment(price)].sum() - 1
    return order, f"{huge:.0e}", found.iterations, f"{excess:.0e}", "yes" if found.converged else "**no**"


def transport(options):
    bins, orders = (20, [8]) if options.quick else (100, [15, 100])
    plans = [[name, *transport_row(*pair)] for name, pair in histograms(bins).items()]
    prices = [assignment_row(order, huge) for order in orders for huge in (1.0, 1e9, 1e15)]
    return {
        "transport": harness.table(["Masses", "Least mass", "rmixed's steps", "POT's steps", "Plans differ by"], plans),
        "assignment": harness.table(["Order", "High price", "Iterations", "Excess", "Converged"], prices),
    }, {}


def sparse_matrix(pattern, order):
    rng, rows, width = np.random.default_rng(0), np.arange(order), int(order**0.5)
    if pattern == "band":
        columns = [rows + step for step in range(-4, 6)]
    elif pattern == "grid":
        columns = [rows + across + width * down for across in (-1, 0, 1) for down in (-1, 0, 1)]
    else:
        columns = [rng.permutation(order) for _ in range(10)]
    rows, columns = np.tile(rows, len(columns)), np.concatenate(columns)
    inside = (columns >= 0) & (columns < order)
    values = rng.lognormal(sigma=5, size=inside.sum()) if pattern == "random, wide" else rng.random(inside.sum())
    return sparse.csr_array((values, (rows[inside], columns[inside])), (order, order))


def balance_sparse(pattern, order, function):
    matrix = sparse_matrix(pattern, order)
    found = sinkhorn(matrix, keep_sparse=True) if function == "sinkhorn" else dad(matrix + matrix.T, keep_sparse=True)
    error = max(np.abs(found.matrix.sum(axis) - 1).max() for axis in (0, 1))
    return [f"{found.matrix.nnz:,}", found.iterations, f"{error:.0e}"]


def sparse_balancing(options):
    order, rows = 400 if options.quick else 100_000, []
    cases = [(pattern, "sinkhorn") for pattern in ("random", "random, wide", "band", "grid")] + [("random", "dad")]
    for pattern, function in cases:
        outcome = harness.run_python(balance_sparse, pattern, order, function)
        cells = outcome.value if outcome.ok else ["–", "–", f"failed: {outcome.message}"]
        rows.append([pattern, f"`{function}`", *cells, harness.megabytes(outcome.peak_bytes)])
    return {
        "sparse": harness.table(["Pattern", "Function", "Entries", "Steps", "Sums off by", "Peak MB"], rows, "llrrrr")
    }, {}


def real_data(step):
    """scikit-learn's bundled data, with the last rows of each class."""
    from sklearn import datasets
    from sklearn.preprocessing import scale

    for name, load, standardise, sizes in [
        ("Iris", datasets.load_iris, False, [50, 50, 50]),
        ("Iris", datasets.load_iris, False, [8, 50, 20]),
        ("Wine", datasets.load_wine, True, [59, 71, 48]),
        ("Wine", datasets.load_wine, True, [59, 20, 10]),
        ("Breast cancer", datasets.load_breast_cancer, True, [60, 100]),
        ("Breast cancer", datasets.load_breast_cancer, True, [20, 120]),
        ("Digits 0 to 4", datasets.load_digits, False, [30] * 5),
        ("Digits 0 to 4", datasets.load_digits, False, [70, 40, 20, 12, 8]),
    ][::step]:
        points, classes = load(return_X_y=True)
        rows = np.concatenate([np.flatnonzero(classes == label)[-size:][::step] for label, size in enumerate(sizes)])
        yield f"{name} ({', '.join(map(str, sizes))})", (scale(points) if standardise else points)[rows], classes[rows]


def similarities(points):
    squares = cdist(points, points, "sqeuclidean")
    graph = squares <= np.sort(squares, axis=1)[:, [9]]
    width = np.median(np.sort(squares, axis=1)[:, 9])
    return {"kernel": np.exp(-squares / width), "graph": 0.5 * graph + 0.5 * graph.T}


def distant_groups(sizes):
    truth = np.repeat(range(len(sizes)), sizes)
    points = np.random.default_rng(100).normal(size=(truth.size, 2)) + np.array([[0, 0], [12, 0], [0, 12]])[truth]
    return np.exp(-cdist(points, points, "sqeuclidean")), truth


def indices(similarity, truth):
    """The adjusted Rand index of each method and of spectral clustering, with a mark for a normalised fit."""
    from sklearn.cluster import SpectralClustering
    from sklearn.metrics import adjusted_rand_score

    count = np.unique(truth).size
    with warnings.catch_warnings(action="ignore"):
        fits = [cluster(similarity, count, method) for method in METHODS]
        spectral = SpectralClustering(count, affinity="precomputed", random_state=0).fit_predict(similarity)
    marks = [("†" if fit.normalized else "") + ("" if fit.converged else "‡") for fit in fits]
    scores = [adjusted_rand_score(truth, labels) for labels in [*(fit.labels for fit in fits), spectral]]
    return list(zip(scores, [*marks, ""], strict=True))


def index_table(found):
    rows = [[name, *(f"{score:.3f}{mark}" for score, mark in row)] for name, row in found.items()]
    means = np.mean([[score for score, _ in row] for row in found.values()], axis=0)
    header = ["Data (sizes of the groups)", "Convex", "Low-rank", "Square", "`SpectralClustering`"]
    return harness.table(header, [*rows, ["**Mean**", *(f"**{mean:.3f}**" for mean in means)]])


def clustering(options):
    real = {
        f"{name}, {kind}": indices(similarity, truth)
        for name, points, truth in real_data(8 if options.quick else 1)
        for kind, similarity in similarities(points).items()
    }
    order, groups = (18, [(14, 4)]) if options.quick else (150, [(70, 10), (100, 5), (80, 20, 5)])
    simulated = {f"Distant groups {sizes}": indices(*distant_groups(sizes)) for sizes in groups}
    simulated |= {
        f"Three blocks of {order // 3}, seed {seed}": indices(*three_blocks(order, seed)) for seed in range(3)
    }
    return {"real clusters": index_table(real), "simulated clusters": index_table(simulated)}, {}
