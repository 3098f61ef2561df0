"""Douik and Hassibi's denoising and clustering experiments, beside CVXPY and scikit-learn.

Writes docs/benchmarks/doubly_stochastic.md.
"""

from __future__ import annotations

import itertools
import time

from threadpoolctl import threadpool_limits

from benchmarks import doubly_stochastic_runs as runs
from benchmarks import harness
from benchmarks.doubly_stochastic_page import Results, chart, page


def plan(quick):
    """The arguments of each experiment."""
    middle, big, blocks = (20, 80, 18) if quick else (300, 2000, 150)
    kinds = list(runs.MANIFOLDS)
    return {
        runs.denoising: list(itertools.product(kinds, [middle], runs.NOISES)),
        runs.paper_table: list(itertools.product(kinds[1:], [10] if quick else [60, 100])),
        runs.convergence: [(kind, middle * 2 // 3) for kind in kinds[1:]],
        runs.large: [
            *[("doubly", order, "boundary", method) for method in ("auto", "ntr") for order in (big // 4, big)],
            *[(kind, big, "boundary", "auto") for kind in ("row", "symmetric")],
            ("definite", big, "interior", "auto"),
            ("definite", big // 4, "boundary", "auto"),
        ],
        runs.block_model: [(blocks, seed) for seed in range(2 if quick else 5)],
        runs.iris: [(similarity, 5 if quick else 1) for similarity in ("Gaussian kernel", "10 nearest neighbours")],
        runs.convex_programme: [(blocks * 2 // 5,), (blocks,)],
    }


def measure(quick):
    results = Results()
    for experiment, cases in plan(quick).items():
        name = experiment.__name__
        for case in cases:
            began = time.perf_counter()
            try:
                results.found[name][case] = experiment(*case)
            except Exception as error:
                results.failures.append((name, case, f"{type(error).__name__}: {error}"))
            print(f"{name} {case}: {time.perf_counter() - began:.1f} s", flush=True)
    return results


def main():
    options = harness.parser(__doc__).parse_args()
    # Loaded now, so that the limit on threads reaches their libraries and no timing includes an import.
    import cvxpy  # noqa: F401
    import sklearn.cluster  # noqa: F401

    with threadpool_limits(1):
        results = measure(options.quick)
        hardware = harness.hardware(["cvxpy", "scs", "clarabel", "scikit-learn"])
    path = harness.output_root(options.quick) / "docs/benchmarks/doubly_stochastic.md"
    harness.write_page(path, page(results, hardware), {"figures/doubly-stochastic-convergence.png": chart(results)})


if __name__ == "__main__":
    main()
