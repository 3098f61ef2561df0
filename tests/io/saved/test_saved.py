"""A loaded model is the model that was saved."""

import copy
import datetime
import decimal
import gzip
import io
import pickle
import pickletools
import uuid
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from scipy import sparse

import rmixed
from rmixed.formula import rebuild, update_formula
from rmixed.formula.coding import matrices
from rmixed.linalg.solvers import choice
from tests.io.models import DATA, FUNCTIONS, KINDS, assert_same, model
from tests.io.saved.test_version1 import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
SMALL = DATA[["y", "x", "g"]].iloc[:24].reset_index(drop=True)


@pytest.fixture
def again(tmp_path):
    def through_a_file(fit, data=True, **options):
        fit.save(tmp_path / "fit.rmixed", data)
        return rmixed.load(tmp_path / "fit.rmixed", **options)

    return through_a_file


def predictions(fit, kind):
    return fit.predict(DATA.iloc[::7], **({"offset": 1.0} if kind == "arrays" else {}))


def content(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_comes_back_whole(again, kind):
    fit = model(kind)
    loaded = again(fit, functions=FUNCTIONS if kind == "functions" else None)
    assert_same(fit._fit, loaded._fit)
    assert_series_equal(predictions(loaded, kind), predictions(fit, kind), check_exact=True)
    assert str(loaded.summary()) == str(fit.summary())
    assert_frame_equal(loaded.tidy(), fit.tidy(), rtol=1e-7)
    assert loaded.refit().criterion == pytest.approx(fit.criterion, abs=1e-6)
    assert_same(*(rebuild(each._fit.design, update_formula(fit.formula, ". ~ . + s:w")) for each in (fit, loaded)))


@pytest.mark.parametrize("kind", KINDS)
def test_without_rows_it_predicts_and_summarises(again, kind):
    fit = model(kind)
    loaded = again(again(fit, False, functions=FUNCTIONS), functions=FUNCTIONS)
    assert_series_equal(predictions(loaded, kind), predictions(fit, kind), check_exact=True)
    assert_frame_equal(loaded.tidy(), fit.tidy(), check_exact=True)
    blocks = [block for block in str(fit.summary()).split("\n\n") if not block.startswith("Scaled residuals")]
    assert str(loaded.summary()) == "\n\n".join(blocks)


NEEDS_ROWS = {
    "fitted": lambda fit: fit.fitted(),
    "residuals": lambda fit: fit.residuals(),
    "predict": lambda fit: fit.predict(),
    "interval": lambda fit: fit.predict(DATA, interval="prediction"),
    "refit": lambda fit: fit.refit(),
    "new response": lambda fit: fit.refit(DATA.k),
    "update": lambda fit: fit.update(". ~ . - x"),
    "cond_var": lambda fit: fit.ranef(cond_var=True),
    "confint": lambda fit: fit.confint(),
    "ranova": lambda fit: fit.ranova(),
    "emmeans": lambda fit: fit.emmeans("x"),
    "simulate": lambda fit: fit.simulate(2),
    "bootstrap": lambda fit: fit.bootstrap(2),
    "r2": lambda fit: fit.r2(),
    "influence": lambda fit: fit.influence(),
}


@pytest.mark.parametrize("name", ["plain", "negative_binomial"])
@pytest.mark.parametrize("use", NEEDS_ROWS)
def test_what_needs_the_rows_says_so(name, use):
    with pytest.raises(rmixed.RmixedError, match=r"needs the model's (rows|data)"):
        NEEDS_ROWS[use](rmixed.load(FOLDER / f"{name}_without_rows.rmixed"))


def test_what_is_left_out_is_not_in_the_file(tmp_path):
    fit = rmixed.lmer("y ~ x + (1 | g)", DATA.assign(patient="Ada Lovelace"))
    found = {}
    for data in (True, "used", False):
        fit.save(tmp_path / "fit", data)
        secrets = b"Lovelace", b"row 17", DATA.y.to_numpy()[5].tobytes()
        found[data] = [secret in content(tmp_path / "fit") for secret in secrets]
    assert found == {True: [True, True, True], "used": [False, True, True], False: [False, False, False]}


def test_the_used_columns_are_enough_for_smaller_models(again):
    loaded = again(model("weighted"), "used")
    assert loaded.update(". ~ . - x").criterion == model("weighted").update(". ~ . - x").criterion
    with pytest.raises(rmixed.FormulaError, match="no column 'k'"):
        loaded.update(". ~ . + k")


def test_a_missing_function_is_never_replaced_by_the_built_in_one(again):
    loaded = pickle.loads(pickle.dumps(again(model("functions"))))
    assert_series_equal(loaded.fitted(), model("functions").fitted())
    for use in (lambda: loaded.predict(DATA), lambda: loaded.update(". ~ . + z")):
        with pytest.raises(rmixed.RmixedError, match="Load it with functions"):
            use()


def test_another_function_than_the_fits_is_refused(again):
    with pytest.raises(rmixed.OptionError, match="do not give"):
        again(model("functions"), functions={"log": np.log})


DAYS = pd.date_range("2021-03-20", periods=24, freq="D", name="day")
ODD = [None, pd.NA, pd.NaT, np.nan, True, 2**70, -np.inf, "é\ud800", b"\xff", (1, ("a", 2.5)), uuid.UUID(int=5)]
ODD += [decimal.Decimal("1.10"), datetime.date(2020, 1, 2), datetime.time(3, 4), pd.Timedelta(5), DAYS[0]]
INDEXES = {
    "range": pd.RangeIndex(100, 52, -2, name=("a", 1)),
    "repeated": pd.Index([3, 3, 1] * 8, dtype="uint8", name=0),
    "floats": pd.Index([0.1, np.nan, np.inf] * 8, dtype="float32"),
    "truth": pd.Index([True, False] * 12),
    "text": pd.Index(["a", None, "$array"] * 8),
    "nullable text": pd.Index(["a", None] * 12, dtype="string"),
    "nullable numbers": pd.Index([2**60 + 1, None] * 12, dtype="Int64"),
    "arrow": pd.Index([1.5, None] * 12, dtype="double[pyarrow]"),
    "objects": pd.Index(ODD + ODD[:8], dtype=object),
    "tuples": pd.Index([(k, "a") for k in range(24)], tupleize_cols=False),
    "days": DAYS,
    "seconds": DAYS.as_unit("s").insert(3, pd.NaT)[:24],
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "durations": DAYS - DAYS[0],
    "periods": pd.period_range("2020Q1", periods=24, freq="Q"),
    "intervals": pd.interval_range(0.0, 12.0, 24, closed="left"),
    "categories": pd.CategoricalIndex(["b", None, "a"] * 8, ["z", "b", "a"], ordered=True),
    "hierarchy": pd.MultiIndex.from_product([["a", None], DAYS[:4], pd.Categorical([3, 1, 2])], names=["u", None, 2]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_any_index_is_kept(again, name):
    loaded = again(rmixed.lmer("y ~ x + (1 | g)", SMALL.set_axis(INDEXES[name])))
    for fit in (loaded, loaded.update(". ~ . - x")):
        assert_index_equal(fit.fitted().index, INDEXES[name], exact=True)


def test_labels_of_an_unknown_type_become_text_with_a_warning(again):
    fit = rmixed.lmer("y ~ x + (1 | g)", SMALL.set_axis(pd.Index([range(k) for k in range(24)], dtype=object)))
    with pytest.warns(rmixed.DataWarning, match="type range"):
        assert again(fit).fitted().index[2] == "range(0, 2)"


LEVELS = {
    "integers": [-3, 0, 7, 2**62],
    "unsigned": np.array([1, 2, 2**63 + 1, 2**63 + 2], np.uint64),
    "floats": [0.1, 0.25, 1e300, -2.0],
    "long with a gap": pd.array([2**60, 2**60 + 1, 5, None], "Int64"),
    "text": ["007", "7", "None", '"é\n'],
    "truth": [True, False, True, False],
    "mixed": np.array([1, "a", 2.5, (1, 2)], object),
    "days": DAYS[:4].tz_localize("Asia/Tokyo"),
    "durations": DAYS[:4] - DAYS[0],
    "periods": pd.period_range("2020-01", periods=4, freq="M"),
    "categories": pd.Categorical([2.5, 1.0, 4.0, 3.0], [4.0, 9.0, 3.0, 2.5, 1.0]),
}


@pytest.mark.parametrize("name", LEVELS)
def test_any_kind_of_level_is_kept(again, name):
    data = SMALL.assign(g=pd.Series(LEVELS[name]).iloc[np.arange(24) % 4].array)
    fit = rmixed.lmer("y ~ x + (1 | g)", data)
    assert_same(fit._fit, (loaded := again(fit))._fit)
    assert_frame_equal(loaded.ranef()["g"], fit.ranef()["g"], check_exact=True)
    assert_series_equal(loaded.predict(data), fit.predict(data), check_exact=True)


def test_columns_of_no_use_do_not_stop_a_save(again):
    odd = SMALL.assign(lists=[[1]] * 24, waves=1j, nothing=None, **{"$number": "inf"})
    loaded = again(
        rmixed.lmer("y ~ x + (1 | g)", pd.concat([odd, DATA[["z", "z"]].iloc[:24].set_axis(odd.index)], axis=1))
    )
    for name, cause in {"lists": "holds a list", "waves": "complex", "z": "several columns named"}.items():
        with pytest.raises(rmixed.DataError, match=cause):
            loaded.update(f". ~ . + {name}")


def test_other_libraries_tables_are_saved(again):
    import polars
    import pyarrow

    matrix = {**SMALL.to_dict("list"), "x": DATA[["x", "z"]].to_numpy()[:24]}
    for data in (polars.from_pandas(SMALL), pyarrow.table(SMALL), matrix):
        fit = rmixed.lmer("y ~ x + (1 | g)", data)
        assert_same(fit._fit, again(fit)._fit)


def test_a_sparse_matrix_stays_sparse(again, monkeypatch):
    monkeypatch.setattr(matrices, "_SPARSE_CELLS", 0)
    fit = rmixed.lmer("y ~ f + (1 | h)", DATA.assign(f=pd.Categorical(np.arange(120) // 2)))
    assert sparse.issparse(fit._fit.design.rows.X)
    assert_same(fit._fit, (loaded := again(fit))._fit)
    assert loaded.refit(REML=False).criterion == pytest.approx(fit.refit(REML=False).criterion)


def test_huge_variances_keep_their_precision(again):
    data = DATA.assign(y=DATA.y + 1e6 * (np.sin(np.arange(120) % 12) + DATA.h**2))
    fit = rmixed.lmer("y ~ x + (1 | g) + (1 | h)", data)
    loaded = again(fit)
    assert_frame_equal(loaded.tidy(), fit.tidy(), rtol=1e-4)
    assert_allclose(loaded.refit(REML=False).sigma, fit.refit(REML=False).sigma, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_response_that_is_fitted_exactly_keeps_its_summary(again, seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(0, 5, 120)
    fit = rmixed.lmer("y ~ x + (1 | g)", {"y": 1.0 * groups, "g": groups, "x": rng.uniform(1, 9, 120)})
    assert_frame_equal(again(fit).tidy(), fit.tidy())


@pytest.mark.parametrize("solver", ["superlu", "exact", "iterative"])
def test_a_solver_is_kept(again, solver):
    assert again(rmixed.lmer("y ~ x + (1 | g)", SMALL, solver=solver))._fit.options.solver == solver


def test_a_fit_to_partitions_is_saved_without_rows(again):
    import dask
    import dask.dataframe

    with dask.config.set(scheduler="synchronous"):
        parts = dask.dataframe.from_pandas(DATA[["y", "x", "g"]], npartitions=2, sort=False)
        fit = rmixed.lmer("y ~ x + (1 | g)", parts)
        assert_allclose(again(fit).predict(parts).compute(), fit.predict(DATA))
    for loaded in (again(fit), pickle.loads(pickle.dumps(fit))):
        assert str(loaded.summary()) == str(fit.summary())
        assert_series_equal(loaded.predict(DATA), fit.predict(DATA), check_exact=True)


@pytest.mark.parametrize("solver", ["dense", "superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)])
def test_pickles_and_copies_with_every_solver(solver):
    fit = rmixed.lmer("y ~ log(x) + (1 | g) + (1 | h)", DATA, solver=solver, functions=FUNCTIONS)
    for other in (pickle.loads(pickle.dumps(fit)), copy.copy(fit), copy.deepcopy([fit])[0]):
        assert_same(fit._fit, other._fit)
        assert other.refit(REML=False).criterion == pytest.approx(fit.refit(REML=False).criterion, abs=1e-9)


@pytest.mark.cholmod
def test_a_model_opens_where_its_solver_is_missing(again, monkeypatch):
    fit = rmixed.lmer("y ~ x + (1 | g) + (1 | h)", DATA, solver="cholmod")
    monkeypatch.setattr(choice, "_cholmod_obstacle", lambda: "it is not installed")
    assert again(fit).refit().criterion == pytest.approx(fit.criterion)


def test_a_pickle_names_only_what_is_public():
    opcodes = pickletools.genops(pickle.dumps(model("plain")))
    assert [text for _, text, _ in opcodes if isinstance(text, str) and "rmixed" in text] == ["rmixed:load"]


def test_saving_is_repeatable_and_streams_open(tmp_path):
    for name in "ab":
        model("plain").save(tmp_path / name)
    saved = (tmp_path / "a").read_bytes()
    assert saved == (tmp_path / "b").read_bytes()
    (tmp_path / "b").write_bytes(gzip.compress(saved))
    with open(tmp_path / "a", "rb") as file:
        for source in (file, io.BytesIO(saved), tmp_path / "b"):
            assert rmixed.load(source).criterion == model("plain").criterion


def test_bad_arguments(tmp_path):
    with pytest.raises(rmixed.OptionError, match="data must be one of"):
        model("plain").save(tmp_path / "fit", data=DATA.iloc[:1])
    with pytest.raises(rmixed.FileError, match="folder does not exist"):
        model("plain").save(tmp_path / "absent" / "fit")
    for arguments in [(3,), (io.StringIO("a"),), ("fit", [np.log]), ("fit", {"f": 1})]:
        with pytest.raises(rmixed.OptionError):
            rmixed.load(*arguments)
    assert not list(tmp_path.iterdir())
