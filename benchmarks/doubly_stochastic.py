"""Balancing, denoising and clustering with stochastic matrices, beside CVXPY, POT, SciPy and scikit-learn.

Each part rewrites its own section of docs/benchmarks/doubly_stochastic.md, and leaves the others as they are.
"""

from __future__ import annotations

import re

from threadpoolctl import threadpool_limits

from benchmarks import doubly_stochastic_accuracy as accuracy
from benchmarks import doubly_stochastic_page as beside_cvxpy
from benchmarks import doubly_stochastic_paper as paper
from benchmarks import harness

CVXPY = ["cvxpy", "scs", "clarabel"]
# The heading of each part, the function that measures and writes it, and the packages that it is compared with.
PARTS = {
    "transport": ("Transport and assignment", accuracy.transport, ["pot"]),
    "sparse": ("Sparse balancing", accuracy.sparse_balancing, []),
    "denoising": ("Denoising", beside_cvxpy.denoising, CVXPY),
    "plain": ("The plain optimisers", beside_cvxpy.plain, CVXPY),
    "large": ("Large matrices", beside_cvxpy.large, []),
    "clustering": ("Clustering", accuracy.clustering, ["scikit-learn"]),
    "programme": ("The convex programme", beside_cvxpy.programme, CVXPY),
    "routes": ("Retractions and manifolds", paper.routes, ["scikit-learn"]),
    "square": ("The square low-rank problem", paper.square, []),
}
INTRODUCTION = """# Stochastic matrices: benchmark

This page measures `rmixed.doubly_stochastic` beside CVXPY, POT, SciPy and scikit-learn, and repeats the experiments of
Douik and Hassibi. Every solver has one thread. Each section ends with the command that wrote it.
"""


def section(part, options):
    """The text of a part, and its figures."""
    heading, measure, packages = PARTS[part]
    with threadpool_limits(1):
        text, figures = measure(options)
        hardware = harness.hardware(packages)
    command = f"python -m benchmarks.doubly_stochastic {part}{' --untimed' if options.untimed else ''}"
    return f"## {heading}\n\n{text.strip()}\n\n*Written by `{command}`. {hardware}*\n", figures


def with_section(page, text):
    sections = {found.partition("\n")[0]: found for found in [*re.split(r"(?m)^(?=## )", page), text]}
    kept = [sections[title].strip() for heading, *_ in PARTS.values() if (title := f"## {heading}") in sections]
    return "\n\n".join([INTRODUCTION.strip(), *kept])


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

    path = harness.output_root(options.quick) / "docs/benchmarks/doubly_stochastic.md"
    for part in options.parts or PARTS:
        if PARTS[part][2] is CVXPY:
            import cvxpy  # noqa: F401
        text, figures = section(part, options)
        harness.write_page(path, with_section(path.read_text() if path.exists() else "", text), figures)


if __name__ == "__main__":
    main()
