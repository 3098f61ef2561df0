"""Fits to Dask DataFrames against those in memory."""

import datetime
import os
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.support import quiet_lmer, simulated

FORMULA = "y ~ x * f + (x | g) + (1 | h)"


@pytest.fixture(scope="module")
def frame():
    frame = simulated(5, rows=400, levels=(25, 8)).sort_values(["f", "g"], ignore_index=True)
    frame.loc[[7, 90], "x"], frame.loc[11, "w"] = np.nan, 0.0
    return frame.assign(f=frame["f"].map({0: "b", 1: "a", 2: "c"}).astype(str), year=frame["z"] + 1e6)


def partitioned(frame, cuts):
    """Sorted rows leave levels out of most partitions, and equal cuts leave a partition empty."""
    return dd.from_delayed(
        [dask.delayed(frame[a:b]) for a, b in zip([0, *cuts], [*cuts, len(frame)], strict=True)], frame[:0]
    )


def assert_same(got, want):
    assert got.converged and (got.nobs, got.ngroups, got.is_singular) == (want.nobs, want.ngroups, want.is_singular)
    assert_allclose(got.criterion, want.criterion, atol=1e-7, rtol=0)
    pd.testing.assert_frame_equal(got.tidy(), want.tidy(), rtol=1e-4)
    pd.testing.assert_frame_equal(got.ranef()["g"], want.ranef()["g"], atol=1e-5)


@pytest.mark.parametrize("cuts", [[], [0, 0, 1, 130, 130, 260, 399], [7, 8, *range(40, 400, 60)]])
def test_any_partitioning(frame, cuts):
    assert_same(quiet_lmer(FORMULA, partitioned(frame, cuts)), quiet_lmer(FORMULA, frame))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ scale(x) + poly(z, 2) + I(w - mean(w)) + (1 | g)", {}),
        ("y ~ ns(z, df = 3) + factor(h) + (1 | g/f)", {"REML": False}),
        ("y ~ 0 + f + (year | g)", {"weights": "w", "offset": "z", "subset": "h != 2"}),
        ("y ~ year + homcs(0 + f | g)", {}),
    ],
)
def test_transforms_see_all_the_rows(frame, formula, options):
    assert_same(quiet_lmer(formula, partitioned(frame, [50, 300]), **options), quiet_lmer(formula, frame, **options))


def test_a_users_function_is_refused_by_name(frame):
    with pytest.raises(rmixed.RmixedError, match="centre"):
        rmixed.lmer("y ~ centre(z) + (1 | g)", partitioned(frame, [100]), functions={"centre": lambda v: v - v.mean()})


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
def test_what_follows_the_fit(frame):
    parts = partitioned(frame, [0, 150])
    got, want = quiet_lmer(FORMULA, parts, weights="w"), quiet_lmer(FORMULA, frame, weights="w")
    for method, options in [("fitted", {}), ("residuals", {"type": "pearson"}), ("predict", {"re_form": "~0"})]:
        lazy = getattr(got, method)(**options)
        assert isinstance(lazy, dd.Series)
        pd.testing.assert_series_equal(lazy.compute(), getattr(want, method)(**options), atol=1e-5)
    pd.testing.assert_series_equal(got.predict(parts).compute(), want.predict(frame), atol=1e-5)
    assert_allclose(got.refit(REML=False).criterion, want.refit(REML=False).criterion)
    assert "Satterthwaite" in str(got.summary()) and got.diagnose().verdict == want.diagnose().verdict
    with pytest.raises(rmixed.DataError, match="Dask"):
        got.influence()


# The first two passes and the probe read 21 partitions, so this read falls within the sums.
MIDWAY = 25


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def watched_read(part, folder):
    """Leaves a trace of each read, and from midway on waits until the worker has been killed."""
    (folder / f"{time.monotonic_ns()}-{os.getpid()}").touch()
    if len(list(folder.iterdir())) >= MIDWAY:
        wait_for((folder / "killed").exists)
    return part


def test_a_cluster_that_loses_a_worker(frame, tmp_path):
    parts = partitioned(frame, list(range(40, 400, 40)))
    want, watched = quiet_lmer(FORMULA, parts), parts.map_partitions(watched_read, tmp_path, meta=frame[:0])
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**local) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        victim = client.run(os.getpid).popitem()[1]
        running = pool.submit(quiet_lmer, FORMULA, watched)
        wait_for(lambda: len(list(tmp_path.iterdir())) >= MIDWAY or running.done())
        assert not running.done()
        psutil.Process(victim).kill()
        (tmp_path / "killed").touch()
        got = running.result(timeout=120)
        assert got.criterion == want.criterion and got.fixef().equals(want.fixef())

        responses = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 60)))
        with joblib.parallel_config(backend="dask"):
            many = rmixed.lmer_many("~ z + (1 | g)", frame, responses, n_jobs=-1, optimizer="lbfgs")
        assert_allclose(many.tidy(), rmixed.lmer_many("~ z + (1 | g)", frame, responses).tidy(), rtol=2e-3, atol=1e-4)


def test_any_model_predicts_lazily(frame):
    counts = frame.assign(y=np.floor(np.exp(frame["y"] / 4)))
    fit = rmixed.glmer("y ~ x + (1 | g)", counts, "poisson")
    pd.testing.assert_series_equal(fit.predict(partitioned(counts, [0, 100])).compute(), fit.predict(counts))


OBJECTS = {
    "dates": lambda k: datetime.date(2020, 1, 1 + k),
    "numbers": lambda k: 5 * k,
    "truth values": lambda k: k > 2,
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects_that_dask_turns_into_text(frame, kind):
    frame = frame.assign(v=pd.Series([None, *map(OBJECTS[kind], frame["h"].tolist()[1:])], dtype=object))
    parts, fit = dd.from_pandas(frame, npartitions=3), quiet_lmer("y ~ v + (1 | g)", frame)
    pd.testing.assert_series_equal(fit.predict(parts).compute(), fit.predict(frame))
    with pytest.warns(rmixed.DataWarning, match=f"Dask holds v as text.* If v holds {kind}"):
        quiet_lmer("y ~ v + (1 | g)", parts)


@pytest.mark.filterwarnings("error::rmixed.DataWarning")
@pytest.mark.parametrize("formula", ["y ~ f + h + (1 | g)", "y ~ as.numeric(h) + ar1(0 + f | g)"])
def test_categories_that_each_partition_found_for_itself(frame, formula):
    frame, types = frame.sort_values(["f", "h"], ascending=False).astype({"g": str}), dict.fromkeys("fh", "category")
    got = quiet_lmer(formula, partitioned(frame, [0, 20, 200]).astype(types))
    assert_same(got, quiet_lmer(formula, frame.astype(types)))


def test_categories_keep_their_order_in_a_file_and_are_refused_if_they_have_two(frame, tmp_path):
    ordered = frame.assign(f=pd.Categorical(frame["f"], ["c", "a", "b"], ordered=True))
    ordered.to_parquet(tmp_path / "0.parquet")
    assert_same(quiet_lmer(FORMULA, dd.read_parquet(tmp_path)), quiet_lmer(FORMULA, ordered))
    ordered.assign(f=ordered["f"].cat.reorder_categories(["b", "c", "a"])).to_parquet(tmp_path / "1.parquet")
    with pytest.raises(rmixed.DataError, match="order the categories of 'f' in different ways"):
        quiet_lmer(FORMULA, dd.read_parquet(tmp_path))
