"""Files of version 1 open for ever, and give what they gave when they were written."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.io.models import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
FOLDER = Path(__file__).parents[1] / "version1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def new_rows(name):
    if name.startswith("lme4"):
        return pd.read_csv(FOLDER / "lme4_rows.csv")
    return pd.read_csv(FOLDER / "rows.csv").assign(day=lambda rows: pd.to_datetime(rows.day, utc=True))


@pytest.mark.parametrize(("name", "expected"), EXPECTED.items(), ids=EXPECTED)
def test_an_old_file_gives_what_it_gave(name, expected):
    path = FOLDER / name
    fit = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else rmixed.load(path)
    assert (fit.criterion, fit.fixef().to_dict()) == (expected["criterion"], expected["fixef"])
    tests = fit.summary().coefficients
    assert_allclose(tests.std_error, expected["std_error"], rtol=1e-7)
    assert_allclose(tests.p_value, expected["p_value"], rtol=1e-4)
    uses = {
        "predictions": (lambda: fit.predict(new_rows(name)), 1e-10),
        "fitted": (lambda: fit.fitted().iloc[:3], 1e-10),
        "refit": (lambda: fit.refit().criterion, 1e-4),
        "update": (lambda: fit.update(". ~ . - 1").criterion, 1e-4),
    }
    for key, (use, tolerance) in uses.items():
        if expected[key] is None:
            with pytest.raises(rmixed.RmixedError):
                use()
        else:
            assert_allclose(use(), expected[key], rtol=0, atol=tolerance, err_msg=key)


@pytest.mark.parametrize("name", ["lme4_stalled", "lme4_splines", "lme4_indexed"])
def test_a_model_from_lme4_and_its_refit_stay_such(name):
    fit = rmixed.load(FOLDER / f"{name}.rmixed")
    for model, own in ((fit, True), (fit.refit(), False)):
        loaded = pickle.loads(pickle.dumps(model))
        assert_same(model._fit, loaded._fit)
        assert str(loaded.side_by_side()) == str(model.side_by_side())
        assert ("lme4's own estimates" in str(loaded.summary())) == own
