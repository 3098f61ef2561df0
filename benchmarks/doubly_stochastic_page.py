"""The page and the chart of the doubly stochastic benchmark."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.doubly_stochastic_runs import ACCURACY, CLARABEL_CONE_ORDER, PEER_SECONDS, PEER_SLACK
from benchmarks.harness import megabytes, number, table, verdict

OURS = ("auto", "ntr")
CLUSTERERS = ("convex", "low-rank", "spectral")
# Below this, the gradient is rounding or the solver has stopped trying.
GRADIENT_FLOOR = 1e-13


@dataclass
class Results:
    found: dict = field(default_factory=lambda: defaultdict(dict))  # by experiment, then by its arguments
    failures: list = field(default_factory=list)

    def target(self, text, experiment, judge):
        """A row of the table of targets; an experiment with a failed case is not judged."""
        if any(name == experiment for name, *_ in self.failures):
            return [text, "a case failed", verdict(None)]
        figure, met = judge(self.found[experiment])
        return [text, figure, verdict(bool(met))]


def speedup(run, method):
    return run["peer"]["seconds"] / run[method]["seconds"]


def rates(norms):
    norms = np.array([norm for norm in norms if norm > GRADIENT_FLOOR])
    return norms[1:] / norms[:-1]


def worst(key, limit):
    def judge(found):
        largest = max(run[method][key] for run in found.values() for method in OURS)
        return f"at most {largest:.0e}", largest <= limit

    return judge


def faster(regime, method, factor):
    def judge(found):
        ratios = [speedup(run, method) for case, run in found.items() if case[2] == regime]
        return f"{number(min(ratios))} to {number(max(ratios))} times", min(ratios) >= factor

    return judge


def memory(found):
    order = max(case[1] for case in found)
    small, big = (found["doubly", size, "boundary", "auto"] for size in (order // 4, order))
    power = np.log(big["bytes"] / small["bytes"]) / np.log(4)
    met = power < 2.1 and all(run["converged"] for run in found.values())
    return f"order {order:,} in {number(big['seconds'])} s; memory grows as n to the power {power:.2f}", met


def recovered(found):
    least = [min(run[method]["index"] for run in found.values()) for method in CLUSTERERS[:2]]
    return f"at least {least[0]:.3f} (convex) and {least[1]:.3f} (low-rank)", min(least) >= 0.95


def linear(found):
    factors = [np.exp(np.log(rates(run["cg"])).mean()) for run in found.values()]
    reached = all(run["cg"][-1] < 1e-10 for run in found.values())
    return f"mean factor {min(factors):.2f} to {max(factors):.2f} a step", reached and max(factors) < 0.99


def superlinear(found):
    last = np.array([rates(run["ntr"])[-3:] for run in found.values()])
    met = (np.diff(last) < 0).all() and last[:, -1].max() < 0.01
    return f"last factor at most {last[:, -1].max():.0e}", met


def targets(results):
    rows = [
        ("Every kind: objective within 1e-6 of CVXPY's", "denoising", worst("difference", ACCURACY)),
        ("Every kind: sums within 1e-9", "denoising", worst("sums", 1e-9)),
        ("Interior optimum: 10 times as fast, by default", "denoising", faster("interior", "auto", 10)),
        ('The same with `method="ntr"`', "denoising", faster("interior", "ntr", 10)),
        ("A fifth of the entries zero: no slower, by default", "denoising", faster("boundary", "auto", 1)),
        ('The same with `method="ntr"`', "denoising", faster("boundary", "ntr", 1)),
        ("Order 2,000 in O(n²) memory", "large", memory),
        ("Three blocks: adjusted Rand index of 0.95", "block_model", recovered),
        ("Conjugate gradients converge linearly", "convergence", linear),
        ("The trust region converges superlinearly", "convergence", superlinear),
    ]
    return table(["Target", "Measured", "Verdict"], [results.target(*row) for row in rows], "lll")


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


def clustering_table(found):
    named = [(f"Three blocks, order {order}, seed {seed}", run) for (order, seed), run in found["block_model"].items()]
    named += [(f"Iris, {case[0]}", run) for case, run in found["iris"].items()]
    rows = [
        [name, *[f"{run[m]['index']:.3f} ({number(run[m]['seconds'], 2)} s)" for m in CLUSTERERS]]
        for name, run in named
    ]
    return table(["Data", "Convex", "Low-rank", "scikit-learn's spectral"], rows)


def programme_table(found):
    def cells(run):
        seconds = number(run["seconds"]) + ("" if run.get("finished", True) else " (stopped)")
        return seconds, f"{run['value']:.5f}", f"{run['violation']:.0e}"

    header = ["Order", "Solver", "Seconds", "Objective", "Constraints off by"]
    solvers = {"ours": "rmixed", "peer": "CVXPY (SCS)"}
    return table(
        header, [[*case, name, *cells(run[key])] for case, run in found.items() for key, name in solvers.items()]
    )


def chart(results):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    titles = {"cg": "Conjugate gradients", "ntr": "Trust region"}
    for axes, (method, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        for ((kind, order), run), marker in zip(results.found["convergence"].items(), "os^", strict=False):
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


def page(results, hardware):
    found = results.found
    failures = "".join(f"- **Failed:** {name} {case}: {message}\n" for name, case, message in results.failures)
    return f"""# Stochastic matrices: benchmark

The experiments of Douik and Hassibi, beside CVXPY and scikit-learn. `python -m benchmarks.doubly_stochastic` writes
this page. Every solver has one thread.

{targets(results)}
{failures}
## Denoising

`nearest` is given a random point of the manifold plus Gaussian noise, with a standard deviation of 0.05/n ("interior")
or 1/n ("boundary"); the noise is symmetric for the symmetric kinds. By default it takes Newton steps on the multipliers
of the sums, and turns to the manifold only if they are not enough, as when an eigenvalue must be held at zero. With
`method="ntr"` the Riemannian trust region runs from the centre first, except for the definite kind, where the two are
the same.

{denoising_table(found["denoising"])}
The reference objective is that of SCS at a tolerance of 1e-10. CVXPY's time, which includes building the problem, is
that of the fastest run of SCS or Clarabel, over several tolerances, that comes within {ACCURACY:.0e} of the reference
and within {PEER_SLACK:.0e} of the constraints. Clarabel is not tried on the definite kind above order
{CLARABEL_CONE_ORDER}, since its memory grows as n⁴ there.

## The plain optimisers

The interior problems again, by `minimize` alone, as for a cost of one's own: from the centre, with no preconditioner
and no finishing steps.

{paper_table(found["paper_table"])}
![The gradient against the number of steps, on a logarithmic scale](figures/doubly-stochastic-convergence.png)

On this scale linear convergence is a straight line, and superlinear convergence bends downwards.

## Large matrices

Memory is the peak of the arrays allocated during the call, without LAPACK's workspace.

{large_table(found["large"])}
## Clustering

Adjusted Rand index against the true groups, with default settings. In the three-block model a link has probability 0.7
within a block and 0.2 between blocks; noise of variance 0.2 is added, and negative entries are set to zero. Iris is
unscaled, with scikit-learn's default kernel exp(−‖x − y‖²) or its default graph.

{clustering_table(found)}
The convex programme itself, on the three-block model. rmixed's time includes choosing λ and finding labels. CVXPY is
given that λ, a tolerance of 1e-6 and at most {PEER_SECONDS:.0f} seconds. An objective can lie below the optimum if the
constraints are not quite met.

{programme_table(found["convex_programme"])}
## Hardware

{hardware}
"""
