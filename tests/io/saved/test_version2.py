"""Files of version 2 open for ever, and give what they gave when they were written."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
FOLDER = Path(__file__).parents[1] / "version2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize(("name", "expected"), EXPECTED.items(), ids=EXPECTED)
def test_an_old_file_gives_what_it_gave(name, expected):
    fit = rmixed.load(FOLDER / name)
    assert (fit.criterion, fit.fixef().to_dict()) == (expected["criterion"], expected["fixef"])
    assert_allclose(fit.tidy()["std_error"], expected["std_error"], rtol=1e-7)
    assert_allclose(fit.predict(pd.read_csv(FOLDER / "rows.csv")), expected["predictions"], rtol=0, atol=1e-10)
    assert fit.refit().criterion == pytest.approx(expected["criterion"], abs=1e-4)
