"""The page of the mixture benchmark. Each section takes a table of records, and gives its text."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from benchmarks import harness
from benchmarks.harness import number
from benchmarks.mixture_defaults_page import reliability, types
from benchmarks.mixture_race import CAP_MULTIPLE, CAP_SECONDS, MAX_ITER, TOL, TRUE_RAND_INDEX
from benchmarks.mixture_workloads import COPULA_CORRELATION

STARTS = 5
_ORDER = ("power-plant-10", "power-plant-15", "overlap-d20", "overlap-d40", "separated")
# From the thesis. Table 5.3: the score, and the iterations of EM, NTR and L-BFGS. Table 5.6: NTR's error.
_TABLE_5_3 = {2: (-4.24, 56, 19, 34), 5: (-4.01, 239, 48, 70), 10: (-3.83, 1097, 58, 110), 15: (-3.75, 677, 67, 111)}
_TABLE_5_6 = {2: 0.00453, 5: 0.00565, 10: 0.00643, 15: 0.00669, 20: 0.00683}
_FORMATS = {"iterations": "{:.0f}", "evaluations": "{:.0f}", "seconds": "{:.3f}", "score": "{:.3f}", "error": "{:.5f}"}


_INTRODUCTION = """# Gaussian mixtures

`python -m benchmarks.mixture PART` measures one section of this page, and leaves the others as they are. Times are CPU
seconds of one thread, with two jobs side by side. A score is the log-likelihood per point; higher is better.

The power-plant data are the UCI Combined Cycle Power Plant set (Tüfekci and Kaya, CC BY 4.0), standardised; pass their
file as `--power-plant PATH`. `benchmarks/mixture_data.py` names the small real data sets, which come with scikit-learn,
statsmodels and rmixed. `benchmarks/mixture_workloads.py` simulates the others."""


def page(results: dict[str, pd.DataFrame], old: str) -> str:
    """The old page, with new sections for the parts that have records."""
    bodies = dict(section.split("\n", 1) for section in old.split("\n## ")[1:])
    for part, records in results.items():
        title, write = SECTIONS[part]
        bodies[title] = f"{write(records)}\nPart `{part}`. {harness.hardware(['scikit-learn'])}"
    sections = (f"## {title}\n\n{bodies[title].strip()}" for title, _ in SECTIONS.values() if title in bodies)
    return "\n\n".join([_INTRODUCTION, *sections])


def _race(records: pd.DataFrame) -> str:
    rows, totals = [], []
    for name in _ORDER:
        part = records[records["workload"] == name].sort_values("seed")
        rows += [[name, *_race_row(run)] for run in part.itertuples()]
        totals.append(_race_totals(name, part))
    header = ["Workload", "Start", "EM, s", "rmixed, s", "EM, iterations", "rmixed, iterations", "EM, score"]
    text = (
        f"Both packages get scikit-learn's k-means start for each seed, `tol={TOL:g}` and `max_iter={MAX_ITER}`. "
        "rmixed uses its default solver, and its iterations include the warm-up. Short fits count their best time.\n\n"
        f"scikit-learn was stopped at about the longer of {CAP_SECONDS:g} s and {CAP_MULTIPLE:g} times rmixed's time. "
        "Such a time is marked ≥, and makes the ratio a lower bound. rmixed's own EM then finished that run off the "
        "clock, so EM's iterations and score are those of a whole run.\n\n"
        "The likelihood has many local optima, and two methods can reach different ones from one start. A difference "
        "of score is therefore partly chance, and other starts can change its sign.\n\n"
    )
    summary = harness.table(
        ["Workload", "EM's time / rmixed's, over all starts", "Mean of rmixed's score less EM's"], totals
    )
    return f"{text}{summary}\n" + harness.table([*header, "rmixed's score less EM's"], rows)


def _race_row(run: pd.Series) -> list[object]:
    times = "≥ " * run.capped + number(run.peer_seconds), number(run.seconds)
    iterations = run.peer_iterations, f"{run.iterations}{'' if run.converged else ', not converged'}"
    return [run.seed, *times, *iterations, f"{run.peer_score:.4f}", f"{run.score - run.peer_score:+z.4f}"]


def _race_totals(name: str, part: pd.DataFrame) -> list[str]:
    ratio, gap = part["peer_seconds"].sum() / part["seconds"].sum(), (part["score"] - part["peer_score"]).mean()
    return [name, "≥ " * bool(part["capped"].any()) + number(ratio, 2), f"{gap:+z.4f}"]


def _recovery(records: pd.DataFrame) -> str:
    groups = dict(list(records.groupby("package")))
    found = {name: f"{part['found'].sum()} of {len(part)}" for name, part in groups.items()}
    rows = [[name, found[name], number(part["seconds"].median())] for name, part in groups.items()]
    text = (
        "Each package with all its defaults, on `separated`. The true components count as found if the adjusted Rand "
        f"index of the labels is above {TRUE_RAND_INDEX}.\n\n"
    )
    return text + harness.table(["Package", "Seeds that found them", "Median seconds"], rows)


def _means(records: pd.DataFrame, keys: list[str], across: str, values: list[str]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a cell for each value that lists its mean for every level of ``across``."""
    rows = []
    for key, part in records.groupby(keys, sort=False):
        means = part.groupby(across, sort=False)[values].mean()
        rows.append([*key, *(" / ".join(map(_FORMATS[value].format, means[value])) for value in values)])
    return [name[0].upper() + name[1:] if len(name) > 1 else name for name in keys + values], rows


def _table_5_3(records: pd.DataFrame) -> str:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score"])
    best = records[records["solver"] == "NTR"].groupby("K")["score"].max()
    for row in rows:
        score, *iterations = _TABLE_5_3[row[0]]
        row += [f"{best[row[0]]:.4f}", " / ".join(map(str, iterations)), score]
    text = (
        "Table 5.3 of Sembach (2023). Here and in the next two sections a cell gives EM / NTR / L-BFGS, all rmixed's "
        "own, with `prior=Prior()`, `warmup=False` and the same k-means++ start. Scores leave out the penalty. These "
        f"are means over {records['seed'].nunique()} starts.\n\n"
    )
    return text + harness.table([*header, "Best score of NTR", "Thesis, iterations", "Thesis, score"], rows)


def _fastest(records: pd.DataFrame, keys: list[str]) -> str:
    wins = records.groupby([*keys, "solver"])["seconds"].mean().unstack().idxmin(axis=1).value_counts()
    return "Rows in which a solver takes least time: " + ", ".join(f"{k} {n}" for k, n in wins.items()) + ".\n\n"


def _simulation(records: pd.DataFrame) -> str:
    keys = ["d", "e", "c"]
    text = (
        "After tables 5.1 and 5.2a of the thesis: 1,000 points from five components in d dimensions, with eccentricity "
        f"e and separation c. Means over {records['seed'].nunique()} data sets. The generator follows the thesis's "
        "description and is not its code, so the scores cannot be compared with its own. "
    )
    table = harness.table(*_means(records, keys, "solver", ["iterations", "seconds", "score"]))
    return text + _fastest(records, keys) + table


def _density(records: pd.DataFrame) -> str:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score", "error"])
    text = (
        "After table 5.6 of the thesis: 1,000 points with Beta(0.5, 0.5) and Gamma(1, 1) margins. Means over "
        f"{records['seed'].nunique()} data sets. The error is the thesis's approximation of the root mean integrated "
        f"squared error. It does not give its copula's correlation ({COPULA_CORRELATION} here) or where its grid meets "
        "the density's poles, so only the size and trend of the errors can be compared. "
    )
    table = harness.table([*header, "Thesis, error"], [[*row, _TABLE_5_6[row[0]]] for row in rows])
    return text + _fastest(records, ["K"]) + table


def _reparametrisation(records: pd.DataFrame) -> str:
    means = records.groupby(["data", "method", "form"])["evaluations"].mean().unstack()
    ratios = means["usual"] / means["reparametrised"]
    text = (
        "After Hosseini and Sra (2015): five components by maximum likelihood, stopped at a gain of 1e-6 per point or "
        "1,500 iterations. The simulated sets have 5,000 points in 10 dimensions. A cell gives the mean over the "
        "starts for the usual parameters / the reparametrisation / that with rmixed's preconditioner. An evaluation is "
        f"one pass over the data. The usual parameters need {ratios.min():.1f} to {ratios.max():.1f} times as many as "
        "the reparametrisation.\n\n"
    )
    return text + harness.table(*_means(records, ["data", "method"], "form", ["evaluations", "score"]), "llrr")


SECTIONS: dict[str, tuple[str, Callable[[pd.DataFrame], str]]] = {
    "reliability": ("The default start on small real data", reliability),
    "types": ("Each type of covariance", types),
    "race": ("Against scikit-learn's EM", _race),
    "recovery": ("The default start on large, separated clusters", _recovery),
    "table_5_3": ("The thesis's power-plant table", _table_5_3),
    "simulation": ("Separation and eccentricity", _simulation),
    "density": ("Approximating a Beta-Gamma density", _density),
    "reparametrisation": ("With and without the reparametrisation", _reparametrisation),
}
