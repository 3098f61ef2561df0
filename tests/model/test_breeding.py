"""Accuracies, heritability and genomic prediction, beside rrBLUP and Henderson's dense equations."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import rmixed

R = json.loads((Path(__file__).parents[1] / "references" / "breeding_and_meta.json").read_text())["genomic"]
RNG = np.random.default_rng(5)
TABLE = pd.DataFrame(
    {"id": range(10, 70), "sire": [RNG.integers(1, i // 3) for i in range(10, 70)], "dam": [9, 0] * 30}
)
PEDIGREE = rmixed.Pedigree(TABLE, unknown=0)
A = PEDIGREE.relationship()
HERD = pd.DataFrame({"animal": np.tile(range(20, 65), 4), "pen": RNG.integers(6, size=180), "x": RNG.normal(size=180)})
MERIT = pd.DataFrame(np.linalg.cholesky(A) @ RNG.normal(size=(len(A), 2)), A.index).loc[HERD["animal"]].to_numpy()
HERD["y"] = MERIT[:, 0] + MERIT[:, 1] * HERD["x"] + RNG.normal(size=6)[HERD["pen"]] + RNG.normal(size=180)
HERD = HERD.assign(
    w=RNG.uniform(0.5, 2, 180), visit=np.repeat(range(4), 45), n=RNG.poisson(np.exp(MERIT[:, 0] / 2 + 1))
)


def test_genomic_prediction_is_rrblups():
    kinship = rmixed.kinship(np.array(R["markers"], float))
    assert_allclose(kinship.iloc[0], R["first_row"], atol=1e-8)
    lines = pd.DataFrame({"line": range(30), "y": R["y"]})
    model = rmixed.MixedRegressor("~ 1 + (1 | line)", related={"line": kinship})
    model = pytest.importorskip("sklearn.base").clone(model).fit(lines[["line"]][:25], lines["y"][:25])
    table = model.model_.accuracy()
    assert_allclose(table[["estimate", "prediction_error_variance"]].T, [R["u"], R["pev"]], atol=2e-4)
    assert_allclose(model.predict(lines[["line"]][25:]) - model.model_.fixef().iloc[0], R["u"][25:], atol=2e-4)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + (1 | animal) + (1 | pen)", {"weights": "w"}),
        ("factor(pen) + (x | animal)", {}),
        ("x + (x || animal) + (1 | pen)", {}),
        ("x + (1 | animal)", {"residual": "ar1(visit | animal)"}),
        ("x + (1 | animal)", {"family": "poisson"}),
    ],
)
def test_accuracy_is_that_of_hendersons_equations(right, options):
    is_count = "family" in options
    fitter, response = (rmixed.glmer, "n") if is_count else (rmixed.lmer, "y")
    fit = fitter(f"{response} ~ {right}", HERD, related={"animal": PEDIGREE}, **options)
    terms = fit._fit.schema.terms
    blocks = [
        np.kron(A if t.group == "animal" else np.eye(6), c) for t, c in zip(terms, fit._fit.covariances, strict=True)
    ]
    G, X, Z = block_diag(*blocks), fit._fit.design.rows.X, fit._fit.design.rows.random.to_sparse().toarray()
    residual = np.diag(
        1 / fit.fitted() if is_count else fit.sigma**2 / (HERD["w"] if "weights" in options else np.ones(180))
    )
    if "residual" in options:
        residual = np.kron(fit.residual_covariance(), np.eye(45))
    inverse = np.linalg.inv(Z @ G @ Z.T + residual)
    P = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    explained = np.diag(G @ Z.T @ P @ Z @ G)
    table, start, order = fit.accuracy("animal"), 0, []
    for term, block in zip(terms, blocks, strict=True):
        places = np.arange(start, start := start + len(block)).reshape(-1, len(term.columns))
        order += places.T.ravel().tolist() * (term.group == "animal")
    tolerance = 2e-2 if is_count else 1e-6
    assert_allclose(table["prediction_error_variance"], (np.diag(G) - explained)[order], rtol=tolerance)
    assert_allclose(table["accuracy"] ** 2, (explained / np.diag(G))[order], atol=tolerance)


def test_heritability_of_a_sire_model():
    data = HERD.assign(sire=HERD["pen"] + 1)
    fit = rmixed.lmer("y ~ 1 + (1 | sire)", data, related={"sire": PEDIGREE})
    with pytest.warns(rmixed.DataWarning, match="quarter of the heritability"):
        share = fit.heritability()
    variance = fit.varcorr()["sire"].iloc[0, 0]
    assert_allclose(fit.heritability(parental=True), 4 * share)
    assert fit.heritability(parental=False)["estimate"].item() == pytest.approx(variance / (variance + fit.sigma**2))


def test_heritability_under_weights_names_its_row():
    one, ten = (
        rmixed.lmer("y ~ x + (1 | animal)", HERD, related={"animal": PEDIGREE}, weights=k * HERD["w"]) for k in (1, 10)
    )
    with pytest.warns(rmixed.DataWarning, match="row of weight 1"):
        default = one.heritability()
    assert_allclose(ten.heritability(weight=10), default, rtol=2e-3)


def test_shares_that_full_sibs_cannot_identify_are_missing():
    rng, nest = np.random.default_rng(1), np.repeat(range(20), 5)
    pedigree = rmixed.Pedigree({"id": range(100), "sire": 100 + nest, "dam": 200 + nest})
    data = pd.DataFrame({"animal": range(100), "nest": nest, "year": np.tile(range(5), 20)})
    data["y"] = rng.normal(size=20)[nest] + data["year"] + rng.normal(size=100)
    with pytest.warns(rmixed.RmixedWarning) as caught:
        fit = rmixed.lmer("y ~ 1 + (1 | animal) + (1 | nest) + (1 | year)", data, related={"animal": pedigree})
        shares = fit.variance_shares(method="wald")["estimate"]
    assert "cannot identify" in str(caught[0].message)
    assert shares.dropna().index.tolist() == ["year"]
    assert shares["year"] == pytest.approx(
        rmixed.lmer("y ~ 1 + (1 | nest) + (1 | year)", data).icc(True)["year"], rel=1e-3
    )
