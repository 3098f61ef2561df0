"""The units of a relationship, or of members' weights, change only the units of the variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.model.test_related import RECORDS, A

DATA = RECORDS.assign(high=RECORDS["y"] > RECORDS["y"].median(), mate=np.roll(RECORDS["animal"], 7))
FITS = {
    "matrix": lambda unit: rmixed.lmer("y ~ x + (1 | animal)", DATA, related={"animal": A * unit}),
    "precision": lambda unit: rmixed.lmer(
        "y ~ x + (1 | animal)", DATA, related={"animal": rmixed.Precision(np.linalg.inv(A) / unit, A.index)}
    ),
    "binomial": lambda unit: rmixed.glmer("high ~ x + (1 | animal)", DATA, "binomial", related={"animal": A * unit}),
    "members": lambda unit: rmixed.lmer(
        "y ~ x + (1 | mm(animal, mate, weights = cbind(u, u), scale = FALSE))", DATA.assign(u=unit**0.5)
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_the_units_do_not_matter(kind):
    usual = FITS[kind](1.0)
    for unit in (1e-12, 1e12):
        fit = FITS[kind](unit)
        assert fit.converged and not fit.is_singular
        assert_allclose(fit.criterion, usual.criterion, atol=1e-6)
        assert_allclose(fit.theta * unit**0.5, usual.theta, 1e-3)
        assert_allclose(fit.tidy()[["std_error", "df"]], usual.tidy()[["std_error", "df"]], 1e-3)


def test_many_responses_with_known_variances():
    data = DATA.assign(study=range(len(DATA)), w=np.linspace(2, 9, len(DATA)))
    many = rmixed.lmer_many("~ x + (1 | study)", data, ["y"], weights="w", sigma=1)
    one = rmixed.lmer("y ~ x + (1 | study)", data, weights="w", sigma=1)
    assert_allclose(many.tidy()[["estimate", "std_error"]], one.tidy()[["estimate", "std_error"]], 1e-4)
