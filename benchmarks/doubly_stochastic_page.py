"""The parts of the doubly stochastic benchmark that time rmixed beside CVXPY, or on large matrices."""

from __future__ import annotations

from itertools import product

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks import doubly_stochastic_runs as runs
from benchmarks.doubly_stochastic_runs import ACCURACY, CLARABEL_CONE_ORDER, PEER_SECONDS, PEER_SLACK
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
    text = f"""
`nearest` is given a random point of the manifold plus Gaussian noise, with a standard deviation of 0.05/n ("interior")
or 1/n ("boundary"); the noise is symmetric for the symmetric kinds. By default it takes Newton steps on the multipliers
of the sums, and turns to the manifold only if they are not enough, as when an eigenvalue must be held at zero. With
`method="ntr"` the Riemannian trust region runs from the centre first, except for the definite kind, where the two are
the same.

{denoising_table(found)}
The reference objective is that of SCS at a tolerance of 1e-10. CVXPY's time, which includes building the problem, is
that of the fastest run of SCS or Clarabel, over several tolerances, that comes within {ACCURACY:.0e} of the reference
and within {PEER_SLACK:.0e} of the constraints. Clarabel is not tried on the definite kind above order
{CLARABEL_CONE_ORDER}, since its memory grows as n⁴ there."""
    return text, {}


def plain(options):
    found = measured(runs.paper_table, product(KINDS[1:], [10] if options.quick else [60, 100]))
    traces = measured(runs.convergence, product(KINDS[1:], [13 if options.quick else 200]))
    text = f"""
The interior problems again, by `minimize` alone, as for a cost of one's own: from the centre, with no preconditioner
and no finishing steps.

{paper_table(found)}
![The gradient against the number of steps, on a logarithmic scale](figures/doubly-stochastic-convergence.png)

On this scale linear convergence is a straight line, and superlinear convergence bends downwards."""
    return text, {"figures/doubly-stochastic-convergence.png": chart(traces)}


def large(options):
    big = 80 if options.quick else 2000
    cases = [
        *[("doubly", order, "boundary", method) for method in OURS for order in (big // 4, big)],
        *[(kind, big, "boundary", "auto") for kind in ("row", "symmetric")],
        ("definite", big, "interior", "auto"),
        ("definite", big // 4, "boundary", "auto"),
    ]
    found = measured(runs.large, cases)
    text = f"""
Memory is the peak of the arrays allocated during the call, without LAPACK's workspace.

{large_table(found)}"""
    return text, {}


def programme(options):
    found = measured(runs.convex_programme, [(9,)] if options.quick else [(60,), (150,)])
    text = f"""
The convex programme itself, on the three-block model. rmixed's time includes choosing λ and finding labels. CVXPY is
given that λ, a tolerance of 1e-6 and at most {PEER_SECONDS:.0f} seconds. An objective can lie below the optimum if the
constraints are not quite met.

{programme_table(found)}"""
    return text, {}
