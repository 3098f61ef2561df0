"""The page of the mixture benchmark. Each section takes a table of records, and gives its text and its targets."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from benchmarks import harness
from benchmarks.harness import number, verdict
from benchmarks.mixture_race import CAP_MULTIPLE, CAP_SECONDS, MAX_ITER, TOL, TRUE_RAND_INDEX
from benchmarks.mixture_workloads import COPULA_CORRELATION

Section = tuple[str, list[list[str]]]
STARTS = 5
_ORDER = ("power-plant-10", "power-plant-15", "overlap-d20", "overlap-d40", "separated")
# From the thesis. Table 5.3: the score, and the iterations of EM, NTR and L-BFGS. Table 5.6: NTR's error.
_TABLE_5_3 = {2: (-4.24, 56, 19, 34), 5: (-4.01, 239, 48, 70), 10: (-3.83, 1097, 58, 110), 15: (-3.75, 677, 67, 111)}
_TABLE_5_6 = {2: 0.00453, 5: 0.00565, 10: 0.00643, 15: 0.00669, 20: 0.00683}
_FORMATS = {"iterations": "{:.0f}", "evaluations": "{:.0f}", "seconds": "{:.3f}", "score": "{:.3f}", "error": "{:.5f}"}


def page(results: dict[str, pd.DataFrame], failures: list[str]) -> str:
    """The whole page, from the records of each kind of job."""
    texts, targets = [], []
    for kind, (title, write) in _SECTIONS.items():
        text, rows = write(results[kind]) if kind in results else ("Not measured.", [[title, "–", verdict(None)]])
        texts.append(f"## {title}\n\n{text}")
        targets += rows
    lines = "".join(f"- {failure}\n" for failure in failures)
    parts = [
        "# Gaussian mixtures\n\nWritten by `python -m benchmarks.mixture --power-plant PATH`. Times are CPU seconds of "
        "one thread, with two jobs side by side. A score is the log-likelihood per point; higher is better.",
        "## Targets\n\n" + harness.table(["Target", "Result", ""], targets, "lll"),
        *([f"## Not measured\n\n{lines}"] if failures else []),
        *texts,
        "## Data and hardware\n\nThe power-plant data are the UCI Combined Cycle Power Plant set (Tüfekci and Kaya, "
        "CC BY 4.0), standardised. `benchmarks/mixture_workloads.py` makes the others.",
        harness.hardware(["scikit-learn"]),
    ]
    return "\n\n".join(part.rstrip() for part in parts)


def _race(records: pd.DataFrame) -> Section:
    rows, targets = [], []
    for name in _ORDER:
        part = records[records["workload"] == name].sort_values("seed")
        rows += [[name, *_race_row(run)] for run in part.itertuples()]
        targets += _race_targets(name, part) if len(part) == STARTS else [[name, "–", verdict(None)]]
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
    return text + harness.table([*header, "rmixed's score less EM's"], rows), targets


def _race_row(run: pd.Series) -> list[object]:
    times = "≥ " * run.capped + number(run.peer_seconds), number(run.seconds)
    iterations = run.peer_iterations, f"{run.iterations}{'' if run.converged else ', not converged'}"
    return [run.seed, *times, *iterations, f"{run.peer_score:.4f}", f"{run.score - run.peer_score:+z.4f}"]


def _race_targets(name: str, part: pd.DataFrame) -> list[list[str]]:
    if name == "separated":
        worst = (part["seconds"] / part["peer_seconds"]).max()
        return [[f"{name}: at most 1.5 times EM's time", f"{worst:.2f} at the worst start", verdict(worst <= 1.5)]]
    ratio, gap = part["peer_seconds"].sum() / part["seconds"].sum(), (part["score"] - part["peer_score"]).mean()
    bound = "at least " * bool(part["capped"].any())
    return [
        [f"{name}: 8 times less time than EM", f"{bound}{ratio:.1f} over all starts", verdict(ratio >= 8)],
        [f"{name}: mean score at most 0.002 below EM's", f"{gap:+z.4f}", verdict(gap >= -0.002)],
    ]


def _recovery(records: pd.DataFrame) -> Section:
    groups = dict(list(records.groupby("package")))
    found = {name: f"{part['found'].sum()} of {len(part)}" for name, part in groups.items()}
    rows = [[name, found[name], number(part["seconds"].median())] for name, part in groups.items()]
    text = (
        "Each package with all its defaults, on `separated`. The true components count as found if the adjusted Rand "
        f"index of the labels is above {TRUE_RAND_INDEX}.\n\n"
    )
    met = verdict(groups["rmixed"]["found"].mean() >= 0.95)
    target = ["separated: the true components for 19 of 20 seeds", found["rmixed"], met]
    return text + harness.table(["Package", "Seeds that found them", "Median seconds"], rows), [target]


def _means(records: pd.DataFrame, keys: list[str], across: str, values: list[str]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a cell for each value that lists its mean for every level of ``across``."""
    rows = []
    for key, part in records.groupby(keys, sort=False):
        means = part.groupby(across, sort=False)[values].mean()
        rows.append([*key, *(" / ".join(map(_FORMATS[value].format, means[value])) for value in values)])
    return [name[0].upper() + name[1:] if len(name) > 1 else name for name in keys + values], rows


def _table_5_3(records: pd.DataFrame) -> Section:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score"])
    best, targets = records[records["solver"] == "NTR"].groupby("K")["score"].max(), []
    for row in rows:
        score, *iterations = _TABLE_5_3[row[0]]
        row += [" / ".join(map(str, iterations)), score]
        result = f"{best[row[0]]:.4f} by NTR, best start"
        targets.append(
            [f"Table 5.3, K = {row[0]}: {score} to two places", result, verdict(best[row[0]] >= score - 0.005)]
        )
    text = (
        "Table 5.3 of Sembach (2023). Here and in the next two sections a cell gives EM / NTR / L-BFGS, all rmixed's "
        "own, with `prior=Prior()`, `warmup=False` and the same k-means++ start. Scores leave out the penalty. These "
        f"are means over {records['seed'].nunique()} starts.\n\n"
    )
    return text + harness.table([*header, "Thesis, iterations", "Thesis, score"], rows), targets


def _fastest(records: pd.DataFrame, keys: list[str]) -> str:
    wins = records.groupby([*keys, "solver"])["seconds"].mean().unstack().idxmin(axis=1).value_counts()
    return "Rows in which a solver takes least time: " + ", ".join(f"{k} {n}" for k, n in wins.items()) + ".\n\n"


def _simulation(records: pd.DataFrame) -> Section:
    keys = ["d", "e", "c"]
    text = (
        "After tables 5.1 and 5.2a of the thesis: 1,000 points from five components in d dimensions, with eccentricity "
        f"e and separation c. Means over {records['seed'].nunique()} data sets. The generator follows the thesis's "
        "description and is not its code, so the scores cannot be compared with its own. "
    )
    table = harness.table(*_means(records, keys, "solver", ["iterations", "seconds", "score"]))
    return text + _fastest(records, keys) + table, []


def _density(records: pd.DataFrame) -> Section:
    header, rows = _means(records, ["K"], "solver", ["iterations", "seconds", "score", "error"])
    text = (
        "After table 5.6 of the thesis: 1,000 points with Beta(0.5, 0.5) and Gamma(1, 1) margins. Means over "
        f"{records['seed'].nunique()} data sets. The error is the thesis's approximation of the root mean integrated "
        f"squared error. It does not give its copula's correlation ({COPULA_CORRELATION} here) or where its grid meets "
        "the density's poles, so only the size and trend of the errors can be compared. "
    )
    table = harness.table([*header, "Thesis, error"], [[*row, _TABLE_5_6[row[0]]] for row in rows])
    return text + _fastest(records, ["K"]) + table, []


def _reparametrisation(records: pd.DataFrame) -> Section:
    means = records.groupby(["data", "method", "form"])["evaluations"].mean().unstack()
    ratios = means["usual"] / means["reparametrised"]
    text = (
        "After Hosseini and Sra (2015): five components by maximum likelihood, stopped at a gain of 1e-6 per point or "
        "1,500 iterations. The simulated sets have 5,000 points in 10 dimensions. A cell gives the mean over the "
        "starts for the usual parameters / the reparametrisation / that with rmixed's preconditioner. An evaluation is "
        f"one pass over the data. The usual parameters need {ratios.min():.1f} to {ratios.max():.1f} times as many as "
        "the reparametrisation.\n\n"
    )
    return text + harness.table(*_means(records, ["data", "method"], "form", ["evaluations", "score"]), "llrr"), []


_SECTIONS: dict[str, tuple[str, Callable[[pd.DataFrame], Section]]] = {
    "race": ("Against scikit-learn's EM", _race),
    "recovery": ("Default starts", _recovery),
    "table_5_3": ("The thesis's power-plant table", _table_5_3),
    "simulation": ("Separation and eccentricity", _simulation),
    "density": ("Approximating a Beta-Gamma density", _density),
    "reparametrisation": ("With and without the reparametrisation", _reparametrisation),
}
