"""The parts of the doubly stochastic benchmark that time rmixed beside CVXPY, or on large matrices."""

from __future__ import annotations

from itertools import product

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks import doubly_stochastic_runs as runs
from benchmarks.harness import megabytes, number, table

OURS = ("auto", "ntr")
KINDS = list(runs.MANIFOLDS)


def measured(experiment, cases):
    return {case: experiment(*case) for case in cases}


def speedup(run, method):
    return run["peer"]["seconds"] / run[method]["seconds"]


def peer_time(run):
    return f"{number(run['peer']['seconds'])} ({run['peer']['solver']})"


def denoising_table(found):
    header = ["Kind", "Order", "Optimum", "Zero entries", "Zero eigenvalues", "CVXPY, s", "Default, s", "Times as fast"]
    rows = [
        [
            *case,
            f"{run['zeros']:.0%}",
            "–" if run["null"] is None else run["null"],
            peer_time(run),
            *[text for method in OURS for text in (number(run[method]["seconds"]), number(speedup(run, method)))],
            f"{max(run[method]['difference'] for method in OURS):.0e}",
        ]
        for case, run in found.items()
    ]
    return table([*header, '`"ntr"`, s', "Times as fast", "Objective differs by"], rows)


def paper_table(found):
    def cells(run):
        difference = max(run[method]["difference"] for method in ("cg", "ntr"))
        return peer_time(run), number(run["cg"]["seconds"]), number(run["ntr"]["seconds"]), f"{difference:.0e}"

    header = ["Manifold", "Order", "CVXPY, s", "Conjugate gradients, s", "Trust region, s", "Objective differs by"]
    return table(header, [[*case, *cells(run)] for case, run in found.items()])


def large_table(found):
    def cells(run):
        usage = number(run["seconds"]), megabytes(run["bytes"]), number(run["matrices"], 2)
        return *usage, f"{run['sums']:.0e}", "yes" if run["converged"] else "**no**"

    header = ["Kind", "Order", "Optimum", "Method", "Seconds", "Peak MB", "In n × n arrays", "Sums off by", "Converged"]
    return table(header, [[*case, *cells(run)] for case, run in found.items()])


def programme_table(found):
    def cells(run):
        seconds = number(run["seconds"]) + ("" if run.get("finished", True) else " (stopped)")
        return seconds, f"{run['value']:.5f}", f"{run['violation']:.0e}"

    header = ["Order", "Solver", "Seconds", "Objective", "Constraints off by"]
    solvers = {"ours": "rmixed", "peer": "CVXPY (SCS)"}
    return table(
        header, [[*case, name, *cells(run[key])] for case, run in found.items() for key, name in solvers.items()]
    )


def chart(found):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    titles = {"cg": "Conjugate gradients", "ntr": "Trust region"}
    for axes, (method, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        for ((kind, order), run), marker in zip(found.items(), "os^", strict=False):
            axes.semilogy(
                run[method],
                marker=marker,
                markersize=4,
                markevery=1 + len(run[method]) // 20,
                label=f"{kind}, order {order}",
            )
        axes.set(title=title, xlabel="Steps taken")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("Norm of the Riemannian gradient")
    figure.axes[0].legend(frameon=False)
    return figure


def denoising(options):
    found = measured(runs.denoising, product(KINDS, [20 if options.quick else 300], runs.NOISES))
    return {"denoising": denoising_table(found)}, {}


def plain(options):
    found = measured(runs.paper_table, product(KINDS[1:], [10] if options.quick else [60, 100]))
    traces = measured(runs.convergence, product(KINDS[1:], [13 if options.quick else 200]))
    return {"plain": paper_table(found)}, {"figures/doubly-stochastic-convergence.png": chart(traces)}


def large(options):
    big = 80 if options.quick else 2000
    cases = [
        *[("doubly", order, "boundary", method) for method in OURS for order in (big // 4, big)],
        *[(kind, big, "boundary", "auto") for kind in ("row", "symmetric")],
        ("definite", big, "interior", "auto"),
        ("definite", big // 4, "boundary", "auto"),
    ]
    found = measured(runs.large, cases)
    return {"large": large_table(found)}, {}


def programme(options):
    found = measured(runs.convex_programme, [(9,)] if options.quick else [(60,), (150,)])
    return {"programme": programme_table(found)}, {}
