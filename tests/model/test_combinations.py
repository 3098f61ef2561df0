"""Where two features meet, the result is that of another spelling of the same thing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
ONCE = {"control": rmixed.Control(starts=1)}
GROUPS = [f"g{i:02}" for i in range(12)]


@pytest.fixture(scope="module")
def data():
    rng, group = np.random.default_rng(1), np.repeat(np.arange(12), 8)
    x, east = rng.uniform(-1, 1, 96), rng.uniform(0, 6, 12)[group]
    eta = np.sin(3 * x) + np.sin(east) + rng.normal(0, 0.4, 12)[group]
    columns = {"g": np.array(GROUPS)[group], "f": np.tile(["a", "b"], 48), "x": x, "east": east}
    return pd.DataFrame(columns | {"y": eta + rng.normal(0, 0.5, 96), "count": rng.poisson(np.exp(1 + eta))})


def test_ranova_tests_a_smooth_beside_a_field_against_its_line(data):
    curve, line = (rmixed.lmer(f"y ~ {x} + sp_exp(east)", data, REML=False, **ONCE) for x in ("s(x, k = 5)", "x"))
    row = curve.ranova().filter(like="s(x", axis=0).iloc[0]
    assert_allclose([row.loglik, row.df], [line.loglik, 1], rtol=1e-6)


def test_adjusted_means_do_not_depend_on_the_scale_of_a_relationship(data):
    def means(**options):
        fit = rmixed.glmer("count ~ f + (1 | g)", data, "poisson", **options)
        return fit.emmeans("f", type="response", bias_adjust=True).estimate

    assert_allclose(means(related={"g": pd.DataFrame(4 * np.eye(12), GROUPS, GROUPS)}), means(), rtol=1e-4)


@pytest.mark.parametrize("way", [{"type": "response"}, {"component": "response"}])
def test_adjusted_means_average_over_a_field(data, way):
    fit = rmixed.glmer("count ~ f + sp_exp(east)", data, "poisson", **ONCE)
    gain = fit.emmeans("f", bias_adjust=True, **way).estimate / fit.emmeans("f", **way).estimate
    assert_allclose(gain, np.exp(fit.varcorr().to_frame()["sdcor"].iloc[0] ** 2 / 2), rtol=1e-6)


@pytest.mark.parametrize("lost", ["level", "reference", "middle category", "top category"])
def test_a_deletion_that_loses_something_still_tells_of_the_other_coefficients(data, lost):
    is_rare = data.index.isin([0, 1])
    if lost in ("level", "reference"):
        table, options = data.assign(f=data.f.mask(is_rare, "c" if lost == "level" else "0")), {}
    else:
        table = data.assign(y=np.where(is_rare, 2 if "middle" in lost else 9, 1 + 2 * np.digitize(data.y, [-0.5, 0.5])))
        options = {"family": "cumulative"}
    fit = (rmixed.glmer if options else rmixed.lmer)("y ~ x + f + (1 | g)", table, **options, **ONCE)
    row, without = fit.influence("g").loc["g00"], fit.update(data=table[table.g != "g00"]).tidy().loc["x"]
    change = without.estimate - fit.fixef()["x"]
    assert_allclose([row.dfbeta_x, row.dfbetas_x], [change, change / without.std_error], atol=2e-3)
    assert np.isnan(row.cooks_distance) == (lost != "middle category")
    assert np.isnan(row.filter(like="dfbeta_(I")).sum() == (lost == "reference")


@pytest.mark.parametrize("left", ["Surv(log(t), seen)", 'Surv(event = seen, type = "left", time = log(t))'])
def test_means_undo_a_transformation_inside_surv(data, left):
    table = data.assign(t=np.exp(data.y), seen=data.index % 4 > 0)
    logged = rmixed.glm(f"{left} ~ f", table, "gaussian").emmeans("f", type="response")
    direct = rmixed.glm(f"{left.replace('log(t)', 't')} ~ f", table, "lognormal").emmeans("f", type="response")
    assert_allclose(logged[["estimate", "lower"]], direct[["estimate", "lower"]], rtol=1e-4)


def test_means_say_that_they_do_not_undo_the_ends_of_an_interval(data):
    fit = rmixed.glm('Surv(log(count + 1), log(count + 2), type = "interval2") ~ f', data, "gaussian")
    with pytest.warns(rmixed.RmixedWarning, match="cannot undo"):
        fit.emmeans("f", type="response")


def test_a_probability_of_zeros_is_not_ranked_against_a_density(data):
    table = data.assign(y=np.exp(data.y) * (data.index % 4 > 0))
    hurdle, tweedie = rmixed.glm("y ~ x", table, "gamma", zero_inflation="~ 1"), rmixed.glm("y ~ x", table, "tweedie")
    assert len(rmixed.rank_models([hurdle, tweedie])) == 2
    with pytest.raises(rmixed.DataError, match="a probability, and the other a density"):
        rmixed.rank_models([tweedie, rmixed.lm("y ~ x", table)])


def test_frequencies_must_agree_between_models_and_precisions_need_not(data):
    weights = 1.0 + data.index.to_numpy() % 2
    assert len(rmixed.rank_models([rmixed.lm("y ~ x", data, weights=own) for own in (None, weights)])) == 2
    with pytest.raises(rmixed.DataError, match="different numbers of observations"):
        rmixed.anova(
            rmixed.glm("count ~ 1", data, "poisson"), rmixed.glm("count ~ x", data, "poisson", weights=weights)
        )


@pytest.mark.parametrize("family", [None, "poisson"])
def test_drop1_leaves_out_a_smooth_that_is_the_only_random_term(data, family):
    if family:
        fit, plain = rmixed.glmer("count ~ f + s(x, k = 5)", data, family), rmixed.glm("count ~ f", data, family)
    else:
        fit, plain = rmixed.lmer("count ~ f + s(x, k = 5)", data), rmixed.lm("count ~ f", data, REML=False)
    row = fit.drop1(test="chisq").iloc[-1]
    assert_allclose([row.loglik, row.df], [plain.loglik, 2], rtol=1e-7)


def test_a_gentle_curve_is_not_kept_if_its_line_is_likelier():
    rng = np.random.default_rng(24)
    table = {"x": (x := rng.uniform(-1, 1, 60)), "y": rng.poisson(np.exp(0.5 + 0.7 * np.sin(3 * x)))}
    line = rmixed.glm("y ~ x", table, "poisson").criterion
    assert rmixed.glmer("y ~ s(x)", table, "poisson", **ONCE).criterion > line + 0.05
    assert_allclose(rmixed.glmer("y ~ s(x)", table, "poisson").criterion, line, rtol=1e-7)


def test_the_command_names_the_predictions_of_several_responses(data, tmp_path):
    model, rows, output = (str(tmp_path / name) for name in ("model.rmixed", "rows.csv", "predictions.csv"))
    (fit := rmixed.lmer("cbind(y, count) ~ x + (1 | g)", data, **ONCE)).save(model)
    data[:3].to_csv(rows, index=False)
    for more in ([], ["--interval", "confidence"]):
        assert main(["predict", model, rows, "-o", output, *more]) == 0
        written = pd.read_csv(output)
        assert_allclose(written[["y", "count"]], data[["y", "count"]][:3])
        assert_allclose(written[["prediction_y", "prediction_count"]], fit.predict(data[:3]))
