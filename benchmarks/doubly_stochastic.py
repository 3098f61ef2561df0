"""Balancing, denoising and clustering with stochastic matrices, beside CVXPY, POT, SciPy and scikit-learn.

Each part fills its own tables in docs/benchmarks/doubly_stochastic.md, and leaves the others as they are.
"""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from benchmarks import doubly_stochastic_accuracy as accuracy
from benchmarks import doubly_stochastic_page as beside_cvxpy
from benchmarks import doubly_stochastic_paper as paper
from benchmarks import harness, results

CVXPY = ["cvxpy", "scs", "clarabel"]
# For each part, the function that measures it and the packages that it is compared with.
PARTS = {
    "transport": (accuracy.transport, ["pot"]),
    "sparse": (accuracy.sparse_balancing, []),
    "denoising": (beside_cvxpy.denoising, CVXPY),
    "plain": (beside_cvxpy.plain, CVXPY),
    "large": (beside_cvxpy.large, []),
    "clustering": (accuracy.clustering, ["scikit-learn"]),
    "programme": (beside_cvxpy.programme, CVXPY),
    "routes": (paper.routes, ["scikit-learn"]),
    "square": (paper.square, []),
}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--untimed", action="store_true", help="on a busy machine: leave times out of routes and square"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    # Loaded now, so that the limit on threads reaches its libraries and no timing includes an import.
    import sklearn.cluster  # noqa: F401

    for measure, packages in map(PARTS.__getitem__, options.parts or PARTS):
        if packages is CVXPY:
            import cvxpy  # noqa: F401
        with threadpool_limits(1):
            tables, figures = measure(options)
        results.publish("doubly_stochastic", tables, options.quick, figures, packages=packages)


if __name__ == "__main__":
    main()
