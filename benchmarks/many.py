"""Time lmer_many beside lme4::refit, and fits to Parquet files on a local cluster. About ten minutes."""

from __future__ import annotations

import argparse
import tempfile
import threading
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

SLOPES = "~ Days + (Days | Subject)"
LARGE = "y ~ t + x + (1 + t | id)"
BINARY = "y ~ t + x + (1 | id)"
LOCAL = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
TRUTH = {"(Intercept)": 10, "t": 0.5, "x": 1, "sd (Intercept)": 2, "sd t": 0.5, "sigma": 1}


def time_many(count: int, checked: int) -> dict:
    sleep = rmixed.datasets.load("sleepstudy")
    fit = rmixed.lmer(f"Reaction {SLOPES}", sleep)
    responses = fit.simulate(count, seed=0)

    def whole() -> tuple[pd.DataFrame, pd.DataFrame]:
        many = rmixed.lmer_many(SLOPES, sleep, responses)
        return many.tidy(), many.glance()

    timing = harness.best_time(whole, repeats=3, budget=20)
    tidy, glance = timing.value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.SingularFitWarning)
        singles = {
            name: rmixed.lmer(f"y {SLOPES}", sleep.assign(y=responses[name])) for name in responses.columns[:checked]
        }
    with tempfile.TemporaryDirectory() as folder:
        sleep.to_csv(data := Path(folder, "data.csv"), index=False)
        responses.iloc[:, :checked].to_csv(drawn := Path(folder, "responses.csv"), index=False)
        peer = harness.run_r(Path(__file__).with_name("lmer.R"), "refit", f"Reaction {SLOPES}", data, 5, drawn)
    return {
        "each": timing.seconds / count,
        "lme4": peer.value["seconds"] if peer.ok else None,
        "converged": int(glance["converged"].sum()),
        "singular": int(glance["is_singular"].sum()),
        "criterion": max(abs(glance.loc[name, "criterion"] - one.criterion) for name, one in singles.items()),
        "df": max((tidy.loc[name, "df"] / one.tidy()["df"] - 1).abs().max() for name, one in singles.items()),
    }


def write_parquet(folder: str, rows: int, groups: int, files: int) -> None:
    """Every file has rows of groups taken at random, which is the costliest layout."""
    rng = np.random.default_rng(0)
    effects = rng.multivariate_normal([0, 0], [[4, 0.3], [0.3, 0.25]], groups)
    for part in range(files):
        who, t = rng.integers(groups, size=rows // files), rng.uniform(0, 10, rows // files)
        x, noise = rng.normal(size=(2, len(who)))
        y = 10 + 0.5 * t + x + effects[who, 0] + effects[who, 1] * t + noise
        pd.DataFrame({"y": y, "t": t, "x": x, "id": who}).to_parquet(Path(folder, f"part-{part:03}.parquet"))


def watch_memory(peak: list[int], done: threading.Event) -> None:
    """The most that this process and all its descendants hold at one time."""
    import psutil

    me = psutil.Process()
    while not done.wait(0.05):
        try:
            peak[0] = max(peak[0], sum(process.memory_info().rss for process in [me, *me.children(recursive=True)]))
        except psutil.NoSuchProcess:
            continue


def time_cluster(folder: str) -> dict:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    peak, done = [0], threading.Event()
    threading.Thread(target=watch_memory, args=(peak, done), daemon=True).start()
    with LocalCluster(**LOCAL) as cluster, Client(cluster):
        start = time.perf_counter()
        fit = rmixed.lmer(LARGE, dd.read_parquet(folder))
        fit.summary()
        seconds = time.perf_counter() - start
        done.set()
    estimates = [*fit.fixef(), *np.sqrt(np.diag(fit.varcorr()["id"])), fit.sigma]
    shape = {"rows": fit.nobs, "groups": fit.ngroups["id"], "converged": fit.converged}
    return {"seconds": seconds, "peak": peak[0], "estimates": estimates, **shape}


def write_binary(folder: str, rows: int, groups: int, files: int) -> None:
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.7, groups)
    for part in range(files):
        who, (t, x) = rng.integers(groups, size=rows // files), rng.normal(size=(2, rows // files))
        y = -0.5 + 0.3 * t + x + effects[who] > rng.logistic(size=len(who))
        pd.DataFrame({"y": y, "t": t, "x": x, "id": who}).to_parquet(Path(folder, f"part-{part:03}.parquet"))


def time_binary(folder: str, on_cluster: bool) -> dict:
    """The peak is that of this process alone, which on a cluster is the client with the scheduler."""
    import dask.dataframe as dd
    import psutil
    from distributed import Client, LocalCluster

    peak, done, me = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], me.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    with ExitStack() as stack:
        if on_cluster:
            stack.enter_context(Client(stack.enter_context(LocalCluster(**LOCAL))))
        start = time.perf_counter()
        fit = rmixed.glmer(BINARY, (dd if on_cluster else pd).read_parquet(folder), "binomial")
        seconds = time.perf_counter() - start
        done.set()
    return {"seconds": seconds, "peak": peak[0], "criterion": fit.criterion, "converged": fit.converged}


def _value(outcome: harness.Outcome) -> dict:
    if not outcome.ok:
        raise SystemExit(f"The measurement failed: {outcome.message}")
    return outcome.value


def responses(options: argparse.Namespace) -> dict[str, str]:
    found = _value(harness.run_python(time_many, *((200, 5) if options.quick else (20_000, 200))))
    row = [harness.number(found[key] and 1e3 * found[key]) for key in ("each", "lme4")]
    row += [harness.number(found["lme4"] and found["lme4"] / found["each"]), f"{found['converged']:,}"]
    header = ["rmixed, ms each", "lme4, ms each", "lme4 ÷ rmixed", "Converged", "Criterion off by", "df off by"]
    return {"responses": harness.table(header, [[*row, f"{found['criterion']:.1g}", f"{found['df']:.1g}"]], "r" * 6)}


def partitions(options: argparse.Namespace) -> dict[str, str]:
    rows, groups, files = (40_000, 100, 4) if options.quick else (50_000_000, 100_000, 50)
    with tempfile.TemporaryDirectory() as folder:
        write_parquet(folder, rows, groups, files)
        found = _value(harness.run_python(time_cluster, folder))
    row = [f"{rows:,}", f"{groups:,}", harness.number(found["seconds"]), harness.megabytes(found["peak"])]
    estimates = [["Simulated with", *TRUTH.values()], ["Estimate", *(f"{value:.4f}" for value in found["estimates"])]]
    return {
        "partitions": harness.table(["Rows", "Groups", "Seconds", "Memory, MB"], [row], "rrrr"),
        "estimates": harness.table(["", *TRUTH], estimates),
    }


def binary(options: argparse.Namespace) -> dict[str, str]:
    rows = options.rows or (40_000 if options.quick else 20_000_000)
    with tempfile.TemporaryDirectory() as folder:
        write_binary(folder, rows, rows // 100, max(rows // 1_000_000, 4))
        cluster, memory = (_value(harness.run_python(time_binary, folder, own)) for own in (True, False))
    if not (cluster["converged"] and memory["converged"]):
        raise SystemExit("A fit to the binary rows has not converged.")
    row = [f"{rows:,}", *(harness.number(found["seconds"]) for found in (cluster, memory))]
    row += [harness.number(cluster["seconds"] / memory["seconds"])]
    row += [harness.megabytes(found["peak"]) for found in (cluster, memory)]
    header = ["Rows", "Dask, s", "In memory, s", "Ratio", "Client, MB", "In memory, MB", "Criterion off by"]
    return {
        "binary": harness.table(header, [[*row, f"{abs(cluster['criterion'] - memory['criterion']):.1g}"]], "r" * 7)
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parts = {part.__name__: part for part in (responses, partitions, binary)}
    parser.add_argument("--only", choices=list(parts), help="measure one part, and keep the others")
    parser.add_argument("--rows", type=int, help="of the binary part, in place of 20 million")
    options = parser.parse_args()
    for name, part in parts.items():
        if options.only in (None, name):
            results.publish("many", part(options), options.quick, packages=["dask"], r_packages=["lme4"])


if __name__ == "__main__":
    main()
