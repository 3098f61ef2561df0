"""Power by simulation, against the noncentral t and F distributions and against one refit at a time."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmixed
from tests.inference.interval_cases import model, table

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")


def clusters(count, rows=6):
    """Whole groups get an arm, and the table is sorted by arm."""
    g = np.repeat(np.arange(count), rows)
    return pd.DataFrame({"g": g, "arm": np.where(g < count // 2, "a", "b"), "f": np.resize(list("uvw"), len(g))})


@pytest.fixture(scope="module")
def pilot():
    rng, data = np.random.default_rng(0), clusters(12)
    return rmixed.lmer(
        "y ~ arm + f + (1 | g)", data.assign(y=rng.normal(size=72) + 1.5 * rng.normal(size=12)[data["g"]])
    )


def exact(fit, effect, count, rows=6):
    """The power of the t test on the groups' means."""
    shift = effect / np.sqrt((fit.varcorr()["g"].iloc[0, 0] + fit.sigma**2 / rows) * 4 / count)
    return stats.ncf.sf(stats.f.isf(0.05, 1, count - 2), 1, count - 2, shift**2)


def test_a_curve_over_groups_follows_the_noncentral_t(pilot):
    curve = pilot.power("arm", fixef=1.5, sizes=[8, 12, 30], n=600, seed=1, level=0.999)
    truth = [exact(pilot, 1.5, count) for count in (8, 12, 30)]
    assert (curve["lower"] < truth).all() and (truth < curve["upper"]).all()
    assert curve["nobs"].tolist() == [48, 72, 180] and not curve["n_failed"].any()
    figure = curve.plot()
    assert figure.axes[0].get_xlabel() == "Number of levels of g"
    plt.close(figure)


def test_new_rows_and_rows_within_groups(pilot):
    options = {"fixef": {"armb": 1.5, "fv": 0.0, "fw": 0.6}, "n": 400, "seed": 1, "level": 0.999}
    arm, f = pilot.power(["arm", "f"], newdata=clusters(20), sizes=3, within="g", **options).itertuples()
    assert arm.nobs == 60 and arm.lower < exact(pilot, 1.5, 20, 3) < arm.upper
    shift = 20 * 3 * np.var([0, 0, 0.6]) / pilot.sigma**2
    assert f.lower < stats.ncf.sf(stats.f.isf(0.05, 2, 38), 2, 38, shift) < f.upper


@pytest.mark.parametrize(
    ("name", "term", "options", "p_value"),
    [
        ("sleepstudy", "Days", {}, lambda fit: fit.anova()["p_value"].iloc[0]),
        ("sleepstudy", "Days", {"ddf": "kenward-roger"}, lambda fit: fit.tidy("kenward-roger")["p_value"].iloc[1]),
        ("sleepstudy", "Days", {"test": "chisq"}, lambda fit: fit.drop1(test="chisq")["p_value"].iloc[-1]),
        ("cbpp", "period2", {}, lambda fit: fit.tidy().loc["period2", "p_value"]),
    ],
)
def test_each_study_is_tested_as_its_own_refit_would_be(name, term, options, p_value):
    fit = model(name)
    refits = [fit.refit(response) for _, response in fit.simulate(5, seed=2).items()]
    middle = np.median([p_value(refit) for refit in refits])
    below, above = (fit.power(term, n=5, seed=2, alpha=middle * shift, **options).iloc[0] for shift in (0.99, 1.01))
    assert (below["power"], above["power"]) == (0.4, 0.6)
    assert above["n_singular"] == sum(refit.is_singular for refit in refits)
    assert above[["lower", "upper"]].tolist() == pytest.approx(stats.binomtest(3, 5).proportion_ci())


def test_nested_factors_grow_with_their_groups_and_crossed_ones_do_not():
    from rmixed.formula.new_rows.resizing import with_group_count

    for name, formula, along, levels in [
        ("Pastes", "strength ~ (1 | batch / cask)", "batch", [45, 15]),
        ("Pastes", "strength ~ (1 | batch) + (1 | sample)", "batch", [45, 15]),
        ("Penicillin", "diameter ~ (1 | plate) + (1 | sample)", "sample", [24, 15]),
    ]:
        design = rmixed.lmer(formula, rmixed.datasets.load(name))._fit.design
        made = with_group_count(design, design.source.table, along, 15)
        assert [term.without_empty_levels()[0].n_levels for term in made.rows.random] == levels


def test_trials_are_kept_in_a_larger_study():
    fit = model("cbpp")
    assert (
        fit.power("period", sizes=15, n=4, seed=1)
        .drop(columns="size")
        .equals(fit.power("period", newdata=table("cbpp"), sizes=15, n=4, seed=1).drop(columns="size"))
    )
    assert fit.power("period", sizes=60, n=4, seed=1).iloc[0][["nobs", "power"]].tolist() == [224, 1]


def test_failed_studies_are_counted_and_find_nothing(pilot, capsys):
    with pytest.warns(rmixed.ConvergenceWarning, match="5 of 5 simulated studies"):
        found = pilot.refit(control=rmixed.Control(max_iterations=0)).power("arm", fixef=9, n=5, seed=1, progress=True)
    assert found.iloc[0][["power", "n_failed"]].tolist() == [0, 5] and "Power" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("arms", {}, "Did you mean 'arm"),
        ("arm", {"fixef": {"arm": 1}}, "Did you mean 'armb'"),
        ("f", {"fixef": 1}, "one coefficient"),
        ("arm", {"along": "g"}, "Give sizes"),
        ("arm", {"sizes": [1]}, "one level of g"),
        ("arm", {"alpha": 5}, "alpha"),
        ("arm", {"newdata": clusters(12)[:30]}, "differ in armb"),
    ],
)
def test_bad_requests(pilot, term, options, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        pilot.power(term, n=5, seed=1, **options)


def test_subjects_with_correlated_residuals(pilot):
    data = clusters(12, 3).assign(y=pilot.simulate(seed=1, newdata=clusters(12, 3))["sim_1"])
    fit = rmixed.mmrm("y ~ arm + cs(f | g)", data)
    found = fit.power("arm", fixef=1.5, sizes=30, n=60, seed=1, level=0.999).iloc[0]
    shift = 1.5**2 / (fit.residual_covariance().to_numpy().mean() * 4 / 30)
    assert found["lower"] < stats.ncf.sf(stats.f.isf(0.05, 1, 28), 1, 28, shift) < found["upper"]
    with pytest.raises(rmixed.DataError, match="repeat a visit"):
        fit.power("arm", sizes=6, within="g")
