"""New rows, other formulas on the same data, and saved schemas."""

import copy

import numpy as np
import pytest

from rmixed import formula as F
from rmixed.errors import DataError, FileError, FormulaError, OptionError
from tests.formula.reference import assert_same_rows, table

DATA = table()
DESIGN = F.build_design("y ~ scale(m) + f + (x || g) + (1 | h:a)", DATA)
NEW = {"m": [0.5, None, 1], "f": "lo", "x": 2, "g": ["10", "1", "7"], "h": "p", "a": "v"}


def test_new_rows_match_levels_by_label_and_leave_out_gaps():
    rows = F.encode(DESIGN.schema, NEW, allow_new_levels=True)
    assert rows.positions.tolist() == [0, 2]
    assert [term.membership.tolist() for term in rows.random] == [[1, 1], [2, -1], [2, -1]]
    np.testing.assert_allclose(rows.X[0], [1, (0.5 - DATA["m"].mean()) / DATA["m"].std(), 1, 0])


def test_terms_that_are_not_chosen_need_no_columns():
    assert F.encode(DESIGN.schema, {"m": 1, "f": "hi"}, terms=()).random.terms == ()
    rows = F.encode(DESIGN.schema, {"m": 1, "f": "hi", "x": 3}, terms=[1], unknown=[1])
    assert (rows.random[0].values.tolist(), rows.random[0].membership.tolist()) == ([[3]], [-1])


@pytest.mark.parametrize(
    ("change", "words"),
    [({}, "factor g has new levels.*'7'.*allow_new_levels"), ({"f": "none"}, "f has a level"), ({"x": "2"}, "numeric")],
)
def test_new_rows_that_cannot_be_coded(change, words):
    with pytest.raises(DataError, match=words):
        F.encode(DESIGN.schema, NEW | change)


def test_an_offset_is_never_silently_lost():
    named = F.build_design("y ~ offset(x) + (1 | g)", DATA, offset="z").schema
    np.testing.assert_allclose(F.encode(named, DATA).offset, DATA["x"] + DATA["z"])
    array = F.build_design("y ~ (1 | g)", DATA, offset=DATA["z"]).schema
    assert F.encode(array, {"g": 1}, offset=2).offset.tolist() == [2]
    with pytest.raises(DataError, match="offset="):
        F.encode(array, DATA)


def test_select_effects():
    forms = {None: (0, 1, 2), "~0": (), "NA": (), "~ (1 | a:h)": (0,), "~ (x || g)": (1, 2), "(0 + x | g)": (1,)}
    assert {form: F.select_effects(DESIGN.schema, form).terms for form in forms} == forms
    with pytest.raises(FormulaError, match="not a term of the model"):
        F.select_effects(DESIGN.schema, "~ (z | g)")


@pytest.mark.parametrize(
    ("new", "want"),
    [
        (". ~ . + z", "y ~ x + f + z + x:f + offset(k) + (x || g)"),
        ("~ . - x:f - offset(k)", "y ~ x + f + (x || g)"),
        ("log(.) ~ . - 1 - (0 + x | g)", "log(y) ~ 0 + x + f + x:f + offset(k) + (1 | g)"),
        (". ~ . - (x || g) + (1 | h/a)", "y ~ x + f + x:f + offset(k) + (1 | h/a)"),
        ("z ~ x + (1 | h)", "z ~ x + (1 | h)"),
    ],
)
def test_update_formula(new, want):
    assert F.update_formula("y ~ x * f + offset(k) + (x || g)", new) == want


def test_smaller_models_keep_the_rows():
    smaller = F.rebuild(DESIGN, F.without_fixed_term(DESIGN.schema, "scale(m)"), same_rows=True)
    np.testing.assert_array_equal(smaller.rows.X, DESIGN.rows.X[:, [0, 2, 3]])
    assert smaller.n_missing == 3
    assert len(F.rebuild(DESIGN, smaller.schema.formula).rows.y) == 120
    with pytest.raises(DataError, match="t is missing"):
        F.rebuild(DESIGN, "y ~ t + (1 | g)", same_rows=True)


def test_random_terms_are_replaced_and_removed():
    assert F.with_random_term(DESIGN.schema, 1) == "y ~ scale(m) + f + (1 | g) + (1 | h:a)"
    assert F.with_random_term(DESIGN.schema, 0, "(1 | h)") == "y ~ scale(m) + f + (x || g) + (1 | h)"
    assert F.rebuild(DESIGN, "y ~ f", require_random=False).rows.random.terms == ()


def test_other_contrasts_change_only_the_fixed_part():
    design = F.build_design("y ~ a + (a | g)", DATA, contrasts={"a": "helmert"})
    summed = F.rebuild(design, same_rows=True, contrasts="sum")
    np.testing.assert_array_equal(summed.rows.X[:, 1], np.where(DATA["a"] == "u", 1, -1))
    np.testing.assert_array_equal(summed.rows.random[0].values, design.rows.random[0].values)
    assert F.rebuild(design, "y ~ x + (1 | g)").schema.fixed_names == ("(Intercept)", "x")


def test_new_data_are_learned_afresh():
    assert_same_rows(F.rebuild(DESIGN, data=DATA[:90]).rows, F.build_design(DESIGN.schema.formula, DATA[:90]).rows)


@pytest.mark.parametrize(("left", "kind"), [("log(y)", "numeric"), ("cbind(k, w)", "binomial")])
def test_a_replaced_response_survives_rebuilding(left, kind):
    design = F.build_design(f"{left} ~ m + (1 | g)", DATA, response=kind)
    y = np.linspace(0, 1, 117)
    again = F.rebuild(F.rebuild(design.with_response(y), f"{left} ~ (1 | g)"), subset="b")
    np.testing.assert_array_equal(again.rows.y, y[DATA["b"].to_numpy()[design.rows.positions]])
    assert_same_rows(F.rebuild(design.with_response(y), data=DATA).rows, design.rows)
    with pytest.raises(OptionError, match="refitted"):
        F.rebuild(design.with_response(y), f"sqrt({left}) ~ (1 | g)")


def test_a_users_function_is_never_mistaken_for_a_builtin_after_saving():
    design = F.build_design("y ~ log(z) + (1 | g)", DATA, functions={"log": np.log10})
    saved = F.schema_to_dict(design.schema)
    assert_same_rows(F.encode(F.schema_from_dict(saved, {"log": np.log10}), DATA, response=True), design.rows)
    with pytest.raises(OptionError, match="functions="):
        F.encode(F.schema_from_dict(saved), DATA)


def places(saved, path=()):
    items = saved.items() if isinstance(saved, dict) else enumerate(saved[:1]) if isinstance(saved, list) else ()
    for key, value in items:
        yield (*path, key)
        yield from places(value, (*path, key))


@pytest.mark.parametrize("junk", [None, -1, "junk", [], {}, [[1]]])
def test_a_damaged_schema_is_refused_or_still_codes_rows(junk):
    saved, refused = F.schema_to_dict(DESIGN.schema), 0
    for *parents, key in places(saved):
        place = damaged = copy.deepcopy(saved)
        for parent in parents:
            place = place[parent]
        place[key] = junk
        try:
            schema = F.schema_from_dict(damaged)
            assert F.encode(schema, DATA[:2], allow_new_levels=True).X.shape[1] == 4
        except (FileError, DataError, FormulaError, OptionError):
            refused += 1
    assert refused > 30
