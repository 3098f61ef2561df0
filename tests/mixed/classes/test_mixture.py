"""Mixtures of mixed models against the dense textbook likelihood."""

import pickle
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax, logsumexp, softmax

import rmixed
from benchmarks.races.classes import paths
from rmixed.cli import main
from rmixed.formula import build_design
from rmixed.mixed.classes.estimate import ClassOptions
from rmixed.mixed.classes.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
SLOPES = "y ~ time + age + (time | id)"
MODELS = {
    "shared": (SLOPES, {}),
    "everything": (SLOPES, {"covariance": "by_class", "membership": "~ risk", "common": "~ age", "weights": "w"}),
    "uncorrelated": ("y ~ time + age + (time || id)", {"covariance": "effects_by_class", "common": "~ 1"}),
    "no random term": ("y ~ time + age", {"subject": "id", "covariance": "residual_by_class"}),
}


def study(subjects=50, seed=0, missed=0.2):
    rng = np.random.default_rng(seed)
    who, time = np.repeat(np.arange(subjects), 5), np.tile(np.arange(5.0), subjects)
    risk = rng.normal(size=subjects)
    own = (risk + rng.logistic(size=subjects) > 0.7).astype(int)
    lines = (np.array([[10, 1.0], [12, -1.5]])[own] + rng.normal(size=(subjects, 2)) * [1.5, 0.5])[who]
    data = pd.DataFrame({"id": [f"s{i:02}" for i in who], "time": time, "risk": risk[who], "truth": own[who] + 1})
    data = data.assign(age=rng.normal(50, 8, len(who)), w=rng.uniform(0.5, 2, len(who)))
    data["y"] = lines[:, 0] + lines[:, 1] * time + 0.1 * data["age"] + 0.6 * rng.normal(size=len(who))
    return data[(rng.random(len(who)) >= missed) & ((who > 0) | (time == 2) | (missed == 0))]


DATA = study()


def dense(data, beta, covariances, variances, alpha, weighted):
    """By subject and class: the log of prior times density, and the conditional mean of the effects."""
    logs, effects = [], []
    for _, own in data.groupby("id"):
        x = np.column_stack([np.ones(len(own)), own["time"], own["age"]])
        z, w = x[:, : covariances.shape[-1]], own["w"].to_numpy() ** weighted
        v = z @ covariances @ z.T + variances[:, None, None] * np.diag(1 / w)
        r = own["y"].to_numpy() - beta @ x.T
        solved = np.linalg.solve(v, r[..., None])
        prior = log_softmax(alpha @ [1, own["risk"].iloc[0]][: alpha.shape[1]])
        logs.append(prior - 0.5 * (np.linalg.slogdet(2 * np.pi * v)[1] + (r * solved[..., 0]).sum(1)))
        effects.append((covariances @ z.T @ solved)[..., 0])
    return np.array(logs), np.array(effects)


def estimates(fit):
    odds = fit.tidy("membership")["estimate"].to_numpy()
    covariances = np.array([own.to_numpy() for own in fit.varcorr().values()])
    return fit.fixef().to_numpy().T, covariances, fit.sigma.to_numpy() ** 2, np.array([0 * odds, odds])


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    formula, options = MODELS[request.param]
    return rmixed.lmer_mixture(formula, DATA, 2, starts=6, **options), options


@pytest.fixture(scope="module")
def fit():
    return rmixed.lmer_mixture(SLOPES, DATA, 2)


def test_results_are_those_of_the_dense_formulas(case):
    fit, options = case
    logs, effects = dense(DATA, *estimates(fit), "weights" in options)
    posterior = softmax(logs, 1)
    assert fit.converged and fit.proportions().is_monotonic_decreasing
    assert fit.criterion == pytest.approx(-2 * logsumexp(logs, 1).sum(), abs=1e-8)
    assert fit.bic == pytest.approx(fit.criterion + fit.npar * np.log(50))
    assert fit.entropy == pytest.approx(1 + (posterior * np.log(posterior)).sum() / (50 * np.log(2)))
    np.testing.assert_allclose(fit.posterior(), posterior, atol=1e-9)
    np.testing.assert_allclose(fit.ranef(), np.einsum("mk,mkq->mq", posterior, effects), atol=1e-9)
    x, who = np.column_stack([np.ones(len(DATA)), DATA["time"], DATA["age"]]), pd.factorize(DATA["id"])[0]
    means = x @ fit.fixef().to_numpy()
    random = (x[:, : effects.shape[-1]] * fit.ranef().to_numpy()[who]).sum(1)
    np.testing.assert_allclose(fit.predict(DATA.drop(columns="id"), by_class=True), means)
    np.testing.assert_allclose(fit.predict(DATA), (means * posterior[who]).sum(1) + random)
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), DATA["y"])


def test_new_subjects_are_judged_by_their_own_rows(case):
    fit, _ = case
    new = DATA.assign(id=DATA["id"] + "new").iloc[::-1]
    np.testing.assert_allclose(fit.posterior(new).loc[fit.posterior().index + "new"], fit.posterior(), atol=1e-10)
    np.testing.assert_allclose(fit.predict(new, allow_new_levels=True), fit.predict(new, re_form="~0"))
    assert fit.predict(DATA.assign(age=DATA["age"].shift())).isna().tolist() == [True] + [False] * (len(DATA) - 1)


def test_saving_and_pickling_keep_everything(case, tmp_path):
    fit, _ = case
    fit.save(tmp_path / "whole.rmixed")
    fit.save(tmp_path / "bare.rmixed", data=False)
    whole, bare = rmixed.load(tmp_path / "whole.rmixed"), rmixed.load(tmp_path / "bare.rmixed")
    for copy in whole, bare, pickle.loads(pickle.dumps(fit)):
        assert repr(copy) == repr(fit) and copy.posterior(DATA).equals(fit.posterior(DATA))
    assert whole.simulate(2, seed=1).equals(fit.simulate(2, seed=1))
    assert all(name.endswith((".json", ".npy")) for name in zipfile.ZipFile(tmp_path / "whole.rmixed").namelist())
    with pytest.raises(rmixed.DataError, match="saved without"):
        bare.fitted()


@pytest.mark.parametrize("missed", [0, 0.2])
@pytest.mark.parametrize("covariance", ["shared", "by_class"])
def test_derivatives(missed, covariance):
    design = build_design(SLOPES, study(20, missed=missed), membership="~ risk")
    cost = prepare(design, ClassOptions(3, covariance, common=(2,))).cost
    rng = np.random.default_rng(1)
    space = cost.manifold.at(cost.manifold.random_point(rng))
    here, steps = cost.evaluate(space), [space.random_tangent(rng) for _ in range(3)]
    for v in steps:
        up, down = (cost.evaluate(space.retract(length * v)).value for length in (1e-4, -1e-4))
        assert (up - down) / 2e-4 == pytest.approx(here.gradient @ v, rel=1e-5)
        assert (up + down - 2 * here.value) / 1e-8 == pytest.approx(v @ here.hessian_product(v), rel=1e-4)


def test_standard_errors_are_those_of_the_dense_information():
    data = DATA[DATA["id"] < "s30"]
    fit = rmixed.lmer_mixture("y ~ time + age + (1 | id)", data, 2, common="~ age", membership="~ risk", starts=6)
    tables = [fit.tidy().iloc[:5], fit.tidy("variance").loc[1], fit.tidy("membership")]
    point, errors = (np.concatenate([own[name] for own in tables]) for name in ("estimate", "std_error"))
    x, who = np.column_stack([np.ones(len(data)), data["time"], data["age"]]), pd.factorize(data["id"])[0]
    risk, sizes = data.groupby("id")["risk"].first().to_numpy(), np.bincount(who)

    def loglik(v):
        logs = []
        for beta in v[[0, 1, 2]], v[[3, 4, 2]]:
            r, total = data["y"].to_numpy() - x @ beta, v[6] + sizes * v[5]
            misfit = (np.bincount(who, r**2) - v[5] * np.bincount(who, r) ** 2 / total) / v[6]
            logs.append(-0.5 * (misfit + np.log(total) + (sizes - 1) * np.log(v[6])))
        return logsumexp(logs + log_softmax([0 * risk, v[7] + v[8] * risk], 0), 0).sum()

    steps = 1e-3 * np.diag(errors)
    second = [
        [loglik(point + a + b) - loglik(point + a - b) - loglik(point - a + b) + loglik(point - a - b) for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(np.linalg.inv(-np.array(second) / 4e-6).diagonal(), 1, rtol=2e-3)


def test_one_class_is_the_mixed_model_and_bic_finds_two(fit):
    table = fit.compare_classes(2)
    assert table.loc[1, "loglik"] == pytest.approx(rmixed.lmer(SLOPES, DATA, REML=False).loglik, abs=1e-7)
    assert table["bic"].idxmin() == 2 and table["npar"].tolist() == [7, 11]
    assert (fit.classify() == DATA.groupby("id")["truth"].first()).mean() > 0.9
    assert fit.starts_at_best == fit.optima()["starts"].iloc[0] > 1


def test_units_origins_offsets_and_dropped_columns_do_not_matter(fit):
    data = DATA.assign(y=1e3 * DATA["y"] + 1e7 + DATA["w"], time=1e6 + 24 * DATA["time"], twice=2 * DATA["age"])
    with pytest.warns(rmixed.RankDeficiencyWarning, match="twice"):
        other = rmixed.lmer_mixture("y ~ time + age + twice + (time | id)", data, 2, offset="w", starts=6)
    assert other.criterion - 2 * len(data) * np.log(1e3) == pytest.approx(fit.criterion, abs=1e-5)
    np.testing.assert_allclose(other.posterior(), fit.posterior(), atol=1e-4)
    assert other.fixef().index.equals(fit.fixef().index)


def test_simulated_responses_have_the_mixtures_mean_and_variance(fit):
    drawn, shares, means = fit.simulate(300, seed=0), fit.proportions(), fit.predict(by_class=True)
    z = np.column_stack([np.ones(len(DATA)), DATA["time"]])
    variance = means**2 @ shares - (means @ shares) ** 2 + (z @ fit.varcorr()[1].to_numpy() * z).sum(1)
    scaled = drawn.sub(means @ shares, axis=0).div(np.sqrt(variance + fit.sigma[1] ** 2), axis=0).to_numpy()
    assert abs(scaled.mean()) < 0.03 and scaled.std() == pytest.approx(1, abs=0.02)


def test_the_bootstrap_finds_the_second_class(fit):
    one = rmixed.lmer_mixture(SLOPES, DATA, 1, starts=3)
    test = one.test_one_more(4, seed=0)
    assert test.statistic == pytest.approx(one.criterion - fit.criterion, abs=1e-5) and test.p_value == 0.2


def test_a_collapsed_class_is_named():
    data = DATA.assign(y=DATA["y"].where(DATA["id"] > "s24", 0.0))
    with pytest.warns(rmixed.DataWarning, match="a class collapsed onto about 25 subjects"):
        rmixed.lmer_mixture("y ~ time + (1 | id)", data, 2, covariance="by_class", starts=4)
    with pytest.warns(rmixed.DataWarning, match=r"Class \d has collapsed"):
        fit = rmixed.lmer_mixture("y ~ time", data, 2, subject="id", covariance="by_class", starts=2)
    assert not fit.converged and "collapsed" in repr(fit)


def test_a_class_that_adds_nothing_is_named():
    data = {"id": np.repeat(np.arange(12), 4), "y": np.tile([1.0, 3, 2, 5], 12)}
    with pytest.warns(rmixed.DataWarning, match=r"Class 2 (is empty|has collapsed onto class 1)"):
        rmixed.lmer_mixture("y ~ 1", data, 2, subject="id", starts=2)


def test_a_singular_optimum_must_lead_by_the_margin():
    options = {"formula": "y ~ time + (time | id)", "data": paths(0.05), "n_classes": 3, "covariance": "by_class"}
    fits = [rmixed.lmer_mixture(**options, singular_margin=margin) for margin in (0, 6)]
    assert fits[0].is_singular and not fits[1].is_singular and "singular_margin=0" in repr(fits[1])
    assert fits[0].criterion < fits[1].criterion < fits[0].criterion + 6


def test_the_plot_has_each_classs_mean(fit):
    figure = fit.plot()
    expected = fit.predict({"time": np.arange(5), "age": [DATA["age"].mean()] * 5}, by_class=True)
    np.testing.assert_allclose([line.get_ydata() for line in figure.axes[0].lines], expected.T)
    plt.close(figure)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ time + (1 | id) + (1 | time)", {}, "Crossed"),
        ("y ~ time", {}, "subject="),
        ("y ~ time + cs(time | id)", {}, "structure"),
        ("y ~ s(age) + (1 | id)", {}, "independent subjects"),
        (SLOPES, {"subject": "truth"}, "make id the subjects"),
        (SLOPES, {"membership": "~ age"}, "age varies within id"),
        (SLOPES, {"membership": "~ (1 | id)"}, "only fixed terms"),
        (SLOPES, {"common": "~ tme"}, "Did you mean 'time'"),
        (SLOPES, {"common": "~ 1 + time + age"}, "no coefficient differs"),
        (SLOPES, {"membership": "~ 0"}, "has no column"),
        ("I(risk + time) ~ time + (1 | id)", {}, "fit the response exactly"),
        (SLOPES, {"REML": True}, "does not take REML="),
        (SLOPES, {"covariance": "own"}, "covariance must be"),
        (SLOPES, {"n_classes": 51}, "as many subjects"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        rmixed.lmer_mixture(formula, DATA, **{"n_classes": 2} | options)


def test_what_is_not_offered_is_refused_by_name(fit, tmp_path, capsys):
    for name in sorted(name for name in set(dir(rmixed.MixedModel)) - set(dir(fit)) if not name.startswith("_")):
        with pytest.raises(rmixed.OptionError, match=f"lmer_mixture does not offer {name}"):
            getattr(fit, name)
    for function in rmixed.model_table, rmixed.anova:
        with pytest.raises(rmixed.OptionError, match="does not take a mixture from lmer_mixture"):
            function(fit, fit)
    fit.save(path := tmp_path / "mixture.rmixed")
    assert main(["refit", str(path)]) and "lmer_mixture" in capsys.readouterr().err
