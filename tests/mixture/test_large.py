"""The short cuts for tied values and for many rows change no result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from rmixed.mixture import CollapseWarning, GaussianMixture, Prior
from rmixed.mixture.covariance.forms import FORMS
from rmixed.mixture.covariance.sample import prepare
from rmixed.mixture.likelihood import likelihood_of, objective_near
from rmixed.mixture.likelihood.restricted_sweeps import DiagonalSweeper
from rmixed.mixture.search import fitting, solvers


def test_components_on_tied_values_have_the_derivatives_of_the_careful_sweep(monkeypatch):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 4))
    points[:150, 0], points[200:, 0], points[200:, 1] = 0.0, 3.0, -2.0
    sample = prepare(points, np.ones(300), "auto", FORMS["diag"])
    means, roots = np.array([[0, 0.1, 0, 0], [0.2, 0, 0, 0], [3, -2, 0, 0]]), np.ones((3, 4))
    roots[0, 0] = roots[2, :2] = 1e-3
    origin, v = sample.whiten(sample.form.mixture(np.full(3, 1 / 3), means, roots)), rng.normal(size=26)

    def derivatives():
        likelihood = likelihood_of(sample, 3, Prior(0, 0, 1))
        here = objective_near(likelihood, origin).at_origin(likelihood.at(origin))
        return here.expectation.benign, np.r_[here.value, here.gradient, here.hessian_product(v)]

    benign, fast = derivatives()
    monkeypatch.setattr(DiagonalSweeper, "is_benign", lambda *_: False)
    assert benign
    assert_allclose(fast, derivatives()[1], atol=1e-10)


@pytest.mark.filterwarnings("ignore:X has constant")
def test_a_collapse_that_the_data_force_gets_one_fit(monkeypatch):
    fits, points = [], load_digits().data
    monkeypatch.setattr(fitting, "solve", lambda *arguments: fits.append(1) or solvers.solve(*arguments))
    with pytest.warns(CollapseWarning):
        GaussianMixture(10, covariance_type="diag", random_state=0).fit(points)
    assert len(fits) == 1


@pytest.mark.parametrize("slow_steps", [-1, 100])
@pytest.mark.parametrize("options", [{}, {"covariance_type": "diag"}, {"covariance_type": "ppca", "n_factors": 1}])
def test_the_hessian_of_a_sample_leads_to_the_optimum_of_all_rows(monkeypatch, options, slow_steps):
    rng = np.random.default_rng(1)
    points = rng.normal(size=(4000, 2)) * [1, 0.6] + np.repeat([[0, 0], [2.5, 1]], [2500, 1500], axis=0)
    model, weights = GaussianMixture(2, prior=Prior(), random_state=0, **options), rng.uniform(1, 3, 4000)
    exact = model.fit(points, sample_weight=weights).lower_bound_
    for name in ("_LEAST_ROWS", "_ROWS_PER_PARAMETER"):
        monkeypatch.setattr(fitting, name, 1)
    monkeypatch.setattr(solvers, "_SLOW_STEPS", slow_steps)
    assert model.fit(points, sample_weight=weights).lower_bound_ == pytest.approx(exact, abs=1e-9)
    assert model.converged_
    assert (np.diff(model.lower_bounds_) > -1e-12).all()
