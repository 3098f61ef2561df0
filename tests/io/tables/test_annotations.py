"""What a file or a fit knows of a column besides its values: contrasts, scores, and that it holds dates."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import rmixed

pytestmark = pytest.mark.filterwarnings("error::rmixed.DataWarning", "ignore::rmixed.SingularFitWarning")
STORED = Path(__file__).parents[1] / "lme4" / "stored"
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"id": np.arange(60) // 6, "phq": RNG.choice([0, 1, 3], 60), "other": RNG.choice([0, 1, 3], 60)})
ROWS["y"] = RNG.normal(size=10)[ROWS.id] + ROWS.phq + RNG.normal(size=60)
ROWS["t"] = pd.Timestamp("2024-03-01 08:00") + pd.to_timedelta(RNG.integers(0, 60, 60), "D")


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    path, labels = tmp_path_factory.mktemp("spss") / "a.sav", {0: "never", 1: "some days", 3: "daily"}
    pyreadstat.write_sav(ROWS, path, variable_value_labels={"phq": labels, "other": labels})
    return rmixed.read_table(path)


def test_contrasts_stored_with_a_factor_are_used():
    data, facts = rmixed.read_table(STORED / "coded_rows.rds"), json.loads((STORED / "lme4-2.json").read_text())
    fit = rmixed.lmer("y ~ f * x + (1 | g)", pd.concat([data[:50], data[50:]]))
    assert fit.fixef().to_dict() == pytest.approx(facts["coded_rows"], abs=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(fit)).update(REML=True).fixef(), fit.fixef(), atol=1e-6)
    assert list(rmixed.lmer("y ~ f + (f | g)", data).varcorr()["g"]) == ["(Intercept)", "flinear", "fbend"]
    assert "f1" in fit.update(contrasts={"f": "sum"}).fixef()
    assert "relevel(f, 2)a" in fit.update("y ~ relevel(f, 2) + (1 | g)").fixef()
    with pytest.warns(rmixed.DataWarning, match="stored with f are for 3 levels"):
        assert "fb" in fit.update(subset="f != 'c'").fixef()


def test_as_numeric_of_labelled_scores_gives_the_scores(labelled):
    fit, plain = (rmixed.lmer("y ~ as.numeric(phq) + (1 | id)", data) for data in (labelled, ROWS))
    assert_allclose(fit.fixef(), plain.fixef())
    loaded = pickle.loads(pickle.dumps(fit))
    for new in (labelled, ROWS, labelled.astype({"phq": str})):
        assert_allclose(loaded.predict(new), plain.fitted())
    other = "y ~ as.integer(other) + (1 | id)"
    assert_allclose(loaded.update(other).fixef(), plain.update(other).fixef())
    positions = "y ~ as.numeric(factor(phq)) + (1 | id)"
    assert_allclose(fit.update(positions).fixef(), plain.update(positions).fixef())


@pytest.mark.parametrize("formula", ["phq ~ y + (1 | id)", "y ~ log(phq + 1) + (1 | id)"])
def test_an_error_about_labelled_scores_names_the_option(labelled, formula):
    with pytest.raises(rmixed.DataError, match="value_labels=False"):
        rmixed.lmer(formula, labelled)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("term", ["t", "as.numeric(t)", "poly(t, 2)", "I(t > as.Date('2024-04-01'))"])
def test_a_model_of_dates_predicts_from_iso_text(term, zone):
    data = ROWS.assign(t=ROWS.t.dt.tz_localize(zone))
    fit = pickle.loads(pickle.dumps(rmixed.lmer(f"y ~ {term} + (1 | id)", data)))
    for written in (data, ROWS):
        assert_allclose(fit.predict(pd.read_csv(io.StringIO(written.to_csv(index=False)))), fit.fitted())


@pytest.mark.parametrize("texts", [["01/02/2024"], ["2024"], ["2024-03-01 08:00Z", "2024-03-01 08:00"]])
def test_other_text_for_a_date_is_refused(texts):
    with pytest.raises(rmixed.DataError, match="t held dates in the fit"):
        rmixed.lmer("y ~ t + (1 | id)", ROWS).predict({"t": texts, "id": 0})


def test_a_saved_model_keeps_the_scores_of_its_labels(labelled, tmp_path):
    fit = rmixed.lmer("y ~ as.numeric(phq) + (1 | id)", labelled)
    fit.save(tmp_path / "a", data=False)
    as_text = {"phq": labelled["phq"].astype(str), "id": labelled["id"]}
    assert rmixed.load(tmp_path / "a").predict(as_text).tolist() == pytest.approx(fit.fitted().tolist())
