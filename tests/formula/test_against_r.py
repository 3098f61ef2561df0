"""Names, order and values equal lme4's, and stay so through new rows, JSON and partitions."""

import json

import numpy as np
import pytest

from rmixed.formula import build_design, encode, learn_schema, schema_from_dict, schema_to_dict
from rmixed.formula.variables.levels import collation_order, labels
from tests.formula.reference import REFERENCE, assert_same_rows, table

DATA = table()
pytestmark = pytest.mark.filterwarnings("ignore::rmixed.errors.DataWarning")
every_case = pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["arguments"]["formula"])


def assert_sketch(matrix, want):
    if want is None:
        assert matrix is None
    else:
        np.testing.assert_allclose(np.sin(np.arange(1, len(matrix) + 1)) @ matrix, want, rtol=1e-9, atol=1e-9)


@every_case
def test_design_equals_lme4(case):
    design = build_design(data=DATA, **case["arguments"])
    schema, rows = design.schema, design.rows
    assert list(schema.fixed_names) == case["names"]
    assert len(rows.y) == case["n"]
    assert [i for i, term in enumerate(schema.fixed_terms, 1) for _ in term.columns] == [i for i in case["assign"] if i]
    for name in ("X", "y", "offset", "weights"):
        assert_sketch(getattr(rows, name), case[name])
    if case["terms"] is None:
        assert [(term.group, term.columns) for term in schema.terms] == [("g", ("(Intercept)",))]
        return
    for term, columns, want in zip(schema.terms, rows.random, case["terms"], strict=True):
        Z, codes = columns.values, columns.membership
        assert (term.group, list(term.columns)) == (want["group"], want["columns"])
        assert labels(term.levels.to_numpy()) == want["levels"]
        assert_sketch((np.eye(len(term.levels))[codes][:, :, None] * Z[:, None]).reshape(len(Z), -1), want["Z"])


@every_case
def test_a_saved_schema_codes_a_few_rows_as_the_fit_did(case):
    design = build_design(data=DATA, **case["arguments"])
    schema = schema_from_dict(json.loads(json.dumps(schema_to_dict(design.schema), allow_nan=False)))
    for rows in ([7], [20, 3, 11]):
        new = DATA.iloc[design.rows.positions[rows]].astype({"f": str, "o": str})
        assert_same_rows(encode(schema, new, response=True), design.rows, rows)


@every_case
def test_partitions_teach_the_same_schema(case):
    design = build_design(data=DATA, **case["arguments"])
    parts = [DATA[:4], DATA[4:4], DATA[4:]]
    sources = {"head": DATA[:0], "whole_columns": DATA.__getitem__, "reduced": lambda f, merge: merge(*map(f, parts))}
    learned = learn_schema(**sources, **case["arguments"])
    assert (learned.n_rows, learned.n_missing) == (case["n"], design.n_missing)
    assert learned.schema.fixed_names == design.schema.fixed_names
    assert_same_rows(encode(learned.schema, DATA, response=True, subset=case["arguments"].get("subset")), design.rows)


def test_text_is_sorted_as_in_an_english_locale():
    words = sorted(REFERENCE["sorted"])
    assert [words[i] for i in collation_order(words)] == REFERENCE["sorted"]
