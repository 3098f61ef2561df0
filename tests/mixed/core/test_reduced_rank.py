"""rr() and fa() terms against dense formulas, differences and models that they are equal to."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import rmixed
from rmixed.linalg import factored, stacks
from rmixed.linalg.factor_analysis import factor_analysis
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.systems.dense import DenseSystem
from rmixed.linalg.systems.eliminated import EliminatedSystem
from rmixed.linalg.systems.one_factor import LevelSystem
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.linear import likelihood
from rmixed.optimize import check_gradient, check_hessian

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
ONCE = rmixed.Control(starts=1)
REPEATED = {"rank": 1, "specific": 0.9, "repeats": 2, "seed": 1}
RR, FA = "y ~ kind + rr(0 + kind | site, d = 2)", "y ~ kind + fa(0 + kind | site, d = 1)"


def community(sites=30, kinds=6, rank=2, specific=0.0, repeats=1, seed=0):
    rng = np.random.default_rng(seed)
    site, kind = np.divmod(np.arange(sites * kinds).repeat(repeats), kinds)
    table = rng.normal(size=(sites, rank)) @ rng.normal(size=(rank, kinds)) + specific * rng.normal(size=(sites, kinds))
    block = rng.integers(5, size=len(site))
    eta = table[site, kind] + rng.normal(0, 0.5, 5)[block]
    columns = {"y": eta + rng.normal(0, 0.6, len(site)), "count": rng.poisson(np.exp(1 + eta / 2)), "block": block}
    return pd.DataFrame(columns | {"site": site, "kind": [f"k{k}" for k in kind]})


@pytest.fixture(scope="module")
def data():
    return community()


@pytest.fixture(scope="module")
def reduced(data):
    return rmixed.lmer(RR, data, REML=False)


@pytest.fixture(scope="module")
def analytic():
    return rmixed.lmer(FA, community(**REPEATED), REML=False, control=ONCE)


def test_a_complete_table_gives_probabilistic_principal_components(data, reduced):
    table = data.pivot(index="site", columns="kind", values="y")
    values, axes = np.linalg.eigh(table.cov(ddof=0))
    expected = axes[:, :-3:-1] * np.sqrt(values[:-3:-1] - values[:-2].mean())
    expected *= np.sign(expected[np.abs(expected).argmax(0), [0, 1]])
    assert_allclose(reduced.loadings(), expected, atol=1e-4)
    assert reduced.sigma**2 == pytest.approx(values[:-2].mean(), rel=1e-4)
    assert (reduced.npar, reduced.is_singular, reduced.diagnose().verdict) == (6 + 11 + 1, False, "interior")
    assert_allclose(reduced.scores() @ reduced.loadings().T, reduced.ranef()["site"], atol=1e-9)


def test_a_factor_analytic_fit_is_the_optimum_of_the_dense_likelihood(analytic):
    y = community(**REPEATED).y.to_numpy().reshape(30, 6, 2)
    centred = (y - y.mean((0, 2), keepdims=True)).reshape(30, 12)

    def deviance(p):
        V = np.kron(np.outer(p[:6], p[:6]) + np.diag(p[6:12] ** 2), np.ones((2, 2))) + p[12] ** 2 * np.eye(12)
        return 30 * np.linalg.slogdet(2 * np.pi * V)[1] + np.sum(centred.T * np.linalg.solve(V, centred.T))

    best, table = minimize(deviance, np.ones(13)), analytic.loadings(specific=True)
    assert analytic.criterion == pytest.approx(best.fun, abs=1e-5)
    assert_allclose(table.specific_variance, best.x[6:12] ** 2, atol=1e-3)
    assert_allclose(table.factor1.abs(), np.abs(best.x[:6]), atol=1e-3)
    regression = np.linalg.solve(analytic.varcorr()["site"], table.factor1)
    assert_allclose(analytic.scores().factor1, analytic.ranef()["site"] @ regression, atol=1e-8)


@pytest.mark.parametrize("family", [None, "poisson"])
@pytest.mark.parametrize("formula", [RR, FA, f"{RR} + (1 | block)", f"{RR} + (1 | site)"])
def test_derivatives_on_the_manifold(formula, family):
    data = community(**REPEATED | {"rank": 2})
    if family:
        fit = rmixed.glmer(formula.replace("y", "count", 1), data, family, control=ONCE)
    else:
        fit = rmixed.lmer(formula, data, control=ONCE)
    assert fit.converged
    point = fit._fit.free_point()
    space = point.space.retract(0.2 * point.space.random_tangent(np.random.default_rng(0)))
    assert check_gradient(point.criterion, space.point) and check_hessian(point.criterion, space.point)


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize("scales", [(1.0, 0.4), (1e3, 0.0)])
def test_the_system_of_d_effects_is_that_of_q(crossed, scales, monkeypatch):
    rng = np.random.default_rng(0)
    terms = [TermColumns(rng.normal(size=(90, q)), np.arange(90) % m, m) for q, m in ((4, 9), (2, 4))][: 1 + crossed]
    gram, factor = RandomDesign(terms, 90).gram(), rng.normal(size=(4, 2)) * scales
    roots = [RelativeFactor.narrow(factor), RelativeFactor.of(rng.normal(size=(2, 2)))][: len(terms)]
    halves = [rng.normal(size=(3, 4, 2)) @ factor.T, rng.normal(size=(2, 2, 2))][: len(terms)]
    bases, rows = (
        [half + half.swapaxes(1, 2) for half in halves],
        gram.multiply(rng.normal(size=(2, gram.layout.total))),
    )
    ours = (EliminatedSystem(gram, "dense") if crossed else LevelSystem(gram)).factor(roots)
    dense = DenseSystem(gram).factor(roots)
    assert getattr(ours, "_first", ours).inverse.shape == (2, 2, 9)
    monkeypatch.setattr(factored, "_MOST_EFFECTS_WHOLE", 0)
    for read in (
        lambda f: [f.logdet, *f.solve(rows), f.quadratic(rows)],
        lambda f: [*f.traces(), *f.covariance().diagonal],
        lambda f: [f.curvature(bases, dense.solve(rows)[1])],
    ):
        for found, expected in zip(read(ours), read(dense), strict=True):
            assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("count", [1, 2])
def test_products_that_skip_zeros(count):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 12)) * (rng.random((50, 12)).argsort() < count)
    design = RandomDesign([TermColumns(values, np.arange(50) % 4, 4)], 50)
    Z, w, b = design._matrix.toarray(), rng.random(50), rng.normal(size=(2, 48))
    assert design._few[0] is not None
    assert_allclose(design.gram(w).multiply(b), b @ Z.T @ (w[:, None] * Z), atol=1e-12)
    assert_allclose(design.project(w[None])[0], w @ Z, atol=1e-12)
    assert_allclose(design.expand(b), b @ Z.T, atol=1e-12)
    assert_allclose(design.quadratic_forms(design.gram()), np.diag(Z @ Z.T @ Z @ Z.T), atol=1e-10)


@pytest.mark.parametrize(("order", "rank"), [(3, 1), (5, 2), (6, 3), (12, 4)])
def test_a_factor_analytic_matrix_is_taken_apart_exactly(order, rank):
    rng = np.random.default_rng(order)
    for _ in range(20):
        loadings = rng.normal(size=(order, rank))
        matrix = loadings @ loadings.T + np.diag(rng.random(order) * (rng.random(order) > 0.2))
        found, specific = factor_analysis(matrix, rank)
        assert_allclose(found @ found.T + np.diag(specific), matrix, atol=1e-8)


def test_theta_is_a_start_at_the_optimum(reduced, analytic):
    for fit in (reduced, analytic):
        again = fit.update(start=np.asarray(fit.theta), control=rmixed.Control(max_iterations=0, starts=1))
        assert again.criterion == pytest.approx(fit.criterion, abs=1e-7)


def test_diagnose_offers_the_rank_that_it_found():
    data = community(kinds=4, rank=1, repeats=2, seed=1)
    full = rmixed.lmer("y ~ kind + (0 + kind | site)", data)
    found = full.diagnose()
    formula = f"y ~ kind + rr(0 + kind | site, d = {found.terms['rank']['site']})"
    row = found.suggestions.set_index("formula").loc[formula]
    assert abs(row.change) < 1e-5 and not row.singular
    assert_allclose(rmixed.lmer(formula, data).varcorr()["site"], full.varcorr()["site"], atol=1e-3)


def test_a_factor_or_a_specific_variance_that_vanishes_is_a_boundary():
    with pytest.warns(rmixed.SingularFitWarning, match="has rank [12] of 3"):
        fit = rmixed.lmer(RR.replace("2", "3"), community(kinds=4, rank=1, repeats=4, seed=2))
    assert not fit.loadings().factor3.abs().gt(1e-9).any() and not fit.scores().factor3.abs().gt(1e-9).any()
    with pytest.warns(rmixed.SingularFitWarning, match="no specific variance for kindk"):
        rmixed.lmer(FA, community(**REPEATED | {"seed": 0}), REML=False)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rr(0 + kind | site, d = 6)", "has 6 effects, so a rank of 6 does not reduce it"),
        ("fa(0 + kind | site, d = 7)", "has 6 effects, so a rank of 7"),
        ("rr(1 | site, d = 1)", "has 1 effect, so"),
        ("fa(0 + kind | site, d = 4)", "a d of at most 3"),
        ("rr(0 + kind | site, d = 0)", "whole number of at least 1"),
        ("rr(0 + kind | site, d = 1.5)", "whole number of at least 1"),
        ("rr(0 + kind | site, k = 2)", "only its number of factors"),
    ],
)
def test_bad_ranks_are_refused(data, term, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        rmixed.lmer(f"y ~ {term}", data)


def test_what_has_no_meaning_is_refused(reduced):
    with pytest.raises(rmixed.OptionError, match="covariance of full rank"):
        reduced.refit(prior="wishart")
    with pytest.raises(rmixed.OptionError, match="from 1 to 2"):
        reduced.plot("ordination", factors=(1, 3))


@pytest.mark.parametrize("name", ["rr", "fa"])
def test_a_column_or_a_function_may_have_the_name(data, name):
    expected, functions = rmixed.lmer("y ~ count + (1 | site)", data).criterion, {name: lambda x: x}
    assert rmixed.lmer(f"y ~ {name} + (1 | site)", data.assign(**{name: data["count"]})).criterion == expected
    assert rmixed.lmer(f"y ~ {name}(count) + (1 | site)", data, functions=functions).criterion == expected


def test_the_ordination_draws_the_scores(reduced, analytic):
    try:
        lines = reduced.plot("ordination", factors=(2, 1), labels=True).axes[0].lines
        assert_allclose(lines[2].get_xydata(), reduced.scores().to_numpy()[:, ::-1])
        assert_allclose(analytic.plot("ordination").axes[0].lines[1].get_xdata(), analytic.scores().factor1)
    finally:
        plt.close("all")


def test_a_wide_term_has_the_same_tests_by_either_way_to_its_moments(data, reduced, monkeypatch):
    expected = reduced.tidy()
    monkeypatch.setattr(likelihood, "_MOST_PRODUCTS", 0)
    pd.testing.assert_frame_equal(rmixed.lmer(RR, data, REML=False, control=ONCE).tidy(), expected, rtol=1e-4)


def test_products_of_large_stacks():
    left, right = np.random.default_rng(0).normal(size=(2, 25, 25, 3))
    assert_allclose(stacks.multiply(left, right)[..., 1], left[..., 1] @ right[..., 1], atol=1e-12)


def test_partitions_and_many_responses_know_the_intended_rank(data, reduced):
    assert not rmixed.lmer_many(RR[1:], data, ["y"], control=ONCE).glance().is_singular.any()
    frame = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    fit = rmixed.lmer(RR, frame, REML=False, control=ONCE)
    assert not fit.is_singular and fit.criterion == pytest.approx(reduced.criterion)


def test_a_second_grouping_factor_does_not_slow_the_search_for_many_loadings():
    fit = rmixed.glmer(f"count{RR[1:]} + (1 | block)", community(40, 12), "poisson", control=ONCE)
    assert fit.converged and fit.convergence.iterations <= 12
