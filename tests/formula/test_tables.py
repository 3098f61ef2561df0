"""The design does not depend on how the same values are stored, and shares no memory with them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from rmixed.formula import build_design, encode
from tests.formula.reference import assert_same_rows, table

DATA = table()[["y", "m", "k", "b", "t", "day", "g"]].reset_index(drop=True)
DATA["k"] = DATA["k"].where(DATA.index != 9)
DATA["b"] = DATA["b"].astype(object).where(DATA.index != 11, None)
FORMULA = "y ~ m + factor(k) + b + t + day + (m | g) + (1 | k:t)"


def arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


STORES = {
    "nullable": lambda d: d.convert_dtypes(),
    "objects": lambda d: d.astype(object),
    "lists": lambda d: d.to_dict("list"),
    "arrays": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "records": lambda d: d.to_records(index=False),
    "categories": lambda d: d.astype({"k": "category", "g": "category", "b": "category"}),
    "small integers": lambda d: d.astype({"g": "uint8", "k": "Int8"}),
    "sparse": lambda d: d.astype({"m": pd.SparseDtype(float)}),
    "dates": lambda d: d.assign(day=d["day"].dt.date),
    "time zone": lambda d: d.assign(day=d["day"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "many indexes": lambda d: d.set_axis(pd.MultiIndex.from_arrays([d["g"], d["t"]])),
    "arrow": arrow,
    "arrow in pandas": lambda d: arrow(d).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda d: pytest.importorskip("polars").from_arrow(arrow(d)),
}


@pytest.mark.parametrize("store", STORES)
def test_storage_does_not_matter(store):
    want, data = build_design(FORMULA, DATA), STORES[store](DATA)
    got = pickle.loads(pickle.dumps(build_design(FORMULA, data)))
    assert (got.schema.fixed_names, got.n_missing, got.n_given) == (want.schema.fixed_names, 6, 120)
    assert_same_rows(got.rows, want.rows)
    assert_same_rows(encode(want.schema, data, response=True), want.rows)
    assert_same_rows(build_design(FORMULA, got.source.with_column("unused", 0.0)).rows, want.rows)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    data = {"y": np.arange(12.0) ** 2, "x": np.arange(12.0), "g": np.arange(12) % 3}
    weights, copies = np.ones(12), {name: column.copy() for name, column in data.items()}
    design = build_design("y ~ x + offset(x) + (0 + x | g)", data, weights=weights)
    rows = design.rows
    for kept in (
        rows.y,
        rows.X,
        rows.offset,
        rows.weights,
        *(a for t in rows.random for a in (t.values, t.membership)),
        design.source.options.weights,
    ):
        assert not any(np.shares_memory(kept, given) for given in (*data.values(), weights))
    for name, column in data.items():
        np.testing.assert_array_equal(column, copies[name])
        column[:] = 0
    np.testing.assert_array_equal(design.source.with_column("unused", 0.0)["y"], copies["y"])


def test_long_identifiers_with_a_gap_stay_apart():
    ids = pd.array([2**60 + i % 3 for i in range(11)] + [None], dtype="Int64")
    design = build_design("y ~ (1 | id)", {"y": np.arange(12.0), "id": ids})
    assert design.schema.terms[0].levels.tolist() == [2**60, 2**60 + 1, 2**60 + 2]


def test_combinations_that_share_a_label_are_different_groups():
    data = {"y": np.arange(8.0), "a": ["p:q", "p"] * 4, "b": ["r", "q:r"] * 4}
    design = build_design("y ~ (1 | a:b)", data)
    assert (
        design.rows.random[0].membership.tolist()
        == encode(design.schema, data).random[0].membership.tolist()
        == [1, 0] * 4
    )


def test_an_interaction_builds_only_the_combinations_that_occur():
    ids = np.arange(100_000) // 2
    design = build_design("y ~ (1 | a:b:c:d:e)", {"y": np.sin(ids)} | dict.fromkeys("abcde", ids))
    np.testing.assert_array_equal(design.rows.random[0].membership, ids)


def test_many_dummies_on_many_rows_are_sparse():
    n = 20_000
    data = {"y": np.sin(np.arange(n)), "x": np.cos(np.arange(n)), "f": np.arange(n) % 150, "g": np.arange(n) % 7}
    design = build_design("y ~ x * factor(f) + (1 | g)", data)
    assert isinstance(design.rows.X, sparse.csc_array)
    few = encode(design.schema, pd.DataFrame(data)[:200]).X
    np.testing.assert_array_equal(design.rows.X[:200].toarray(), few)
    np.testing.assert_array_equal(few[:, 151:], few[:, 2:151] * data["x"][:200, None])
