"""Ratings, extra zeros, limits and walls, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rmixed
from rmixed import Control, DataError, DataWarning, OptionError, SingularFitWarning, glm, glmer
from rmixed.mixed.generalized.estimate import inside_limits
from tests.mixed.generalized.test_peers import SURVEY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WORDS = ["never", "rarely", "at times", "often", "always"]
DATA = SURVEY.assign(word=pd.Categorical.from_codes(SURVEY.rating - 1, WORDS, ordered=True))
DATA["even"] = np.rint(5 * np.exp(0.3 * DATA.x + pd.factorize(DATA.g)[0] / 20))
DATA["half"] = np.rint(DATA.trials * special.expit(pd.factorize(DATA.g)[0] / 8 - 1))


@pytest.fixture(scope="module")
def rated():
    return glmer("word ~ x + kind + (1 | g)", DATA, "cumulative")


@pytest.fixture(scope="module")
def inflated():
    return glmer("sparse ~ x + (1 | g)", DATA, "negative_binomial", zero_inflation="~ kind")


def test_a_rating_has_a_chance_for_each_category(rated):
    beta, link = rated.fixef(), rated.predict(type="link")
    assert list(beta.index[:4]) == ["never|rarely", "rarely|at times", "at times|often", "often|always"]
    assert rated.predict({"x": [2], "kind": ["a"]}, re_form="~0", type="link")[0] == pytest.approx(2 * beta["x"])
    chances = rated.predict(DATA)
    assert list(chances.columns) == WORDS
    assert_allclose(chances.cumsum(axis=1).iloc[:, :4], special.expit(beta.to_numpy()[:4] - link.to_numpy()[:, None]))
    assert_allclose(rated.fitted(), chances @ np.arange(1, 6))
    band = rated.predict({"x": [2], "kind": ["a"]}, re_form="~0", type="link", interval="confidence")
    assert band["std_error"][0] == pytest.approx(2 * rated.tidy()["std_error"]["x"])


def test_a_ratings_tests_and_means_leave_the_thresholds_out(rated):
    beta, vcov, kinds = rated.fixef(), rated.vcov(), ["kindb", "kindc"]
    for table in rated.anova(2), rated.anova(3):
        assert table.loc["kind", "chisq"] == pytest.approx(
            beta[kinds] @ np.linalg.solve(vcov.loc[kinds, kinds], beta[kinds])
        )
    latent = beta["x"] * DATA.x.mean() - beta.iloc[:4].mean() + np.array([0, *beta[kinds]])
    assert_allclose(rated.emmeans("kind")["estimate"], latent)


def test_two_categories_are_a_binary_outcome():
    binary = glmer("I(rating > 2) ~ x + (1 | g)", DATA, "binomial", link="probit")
    ordinal = glmer("I(rating > 2) ~ x + (1 | g)", DATA, "cumulative", link="probit")
    assert ordinal.criterion == pytest.approx(binary.criterion, abs=1e-7)
    assert_allclose(ordinal.fixef() * [-1, 1], binary.fixef(), atol=1e-4)
    assert_allclose(ordinal.confint("FALSE|TRUE").iloc[0], -binary.confint("(Intercept)").iloc[0, ::-1], atol=1e-3)


def test_a_rating_without_nodes_has_nearly_the_same_errors(rated):
    assert_allclose(rated.refit(nAGQ=0).tidy()["std_error"], rated.tidy()["std_error"], rtol=0.03)


def test_simulated_ratings_are_categories_that_refit_takes(rated):
    drawn = rated.simulate(1, seed=0)["sim_1"]
    assert drawn.dtype == DATA.word.dtype
    anew = glmer("word ~ x + kind + (1 | g)", DATA.assign(word=drawn), "cumulative")
    assert rated.refit(drawn).criterion == pytest.approx(anew.criterion, abs=1e-6)
    assert rated.refit(drawn).update(". ~ . - kind").fixef().index[0] == "never|rarely"
    with pytest.raises(DataError, match="category number 1 of 5"):
        rated.refit(drawn.where(drawn != "never", "rarely"))


def test_an_order_can_be_stated_in_the_formula_or_by_numbers(rated):
    data = DATA.assign(text=DATA.word.astype(str), score=10 * DATA.rating)
    stated = glmer(f"ordered(text, levels = c({str(WORDS)[1:-1]})) ~ x + kind + (1 | g)", data, "cumulative")
    scored = glmer("score ~ x + kind + (1 | g)", data, "cumulative")
    assert_allclose([stated.fixef(), scored.fixef()], [rated.fixef()] * 2, atol=1e-8)
    assert scored.fixef().index[0] == "10|20" and scored.refit(data.score).criterion == pytest.approx(rated.criterion)


def test_a_category_that_no_row_has_is_dropped():
    with pytest.warns(DataWarning, match="No row has word = 'at times'"):
        fit = glmer("word ~ x + (1 | g)", DATA, "cumulative", subset="rating != 3")
    assert list(fit.fixef().index) == ["never|rarely", "rarely|often", "often|always", "x"]


def test_ratings_that_a_predictor_separates_are_named():
    with pytest.warns(DataWarning, match="no finite estimate of kindc"):
        glmer("word ~ kind + (1 | g)", DATA.assign(word=DATA.word.mask(DATA.kind == "c", "always")), "cumulative")
    with pytest.warns(rmixed.RmixedWarning, match="no finite estimate"):
        glm("rating ~ x + I(rating > 2)", DATA, "cumulative")


def test_the_scales_of_a_model_with_extra_zeros(inflated):
    on = {scale: inflated.predict(DATA, type=scale) for scale in ("response", "link", "conditional", "zprob", "disp")}
    assert_allclose([on["response"], on["conditional"]], [(1 - on["zprob"]) * np.exp(on["link"]), np.exp(on["link"])])
    assert_allclose(on["disp"], inflated.family_parameters["theta"])
    first = inflated.zero_inflation().iloc[0]
    band = inflated.predict(DATA[DATA.kind == "a"][:1], type="zprob", interval="confidence").iloc[0]
    reach = stats.norm.ppf(0.975) * first.std_error * np.array([-1, 1])
    assert_allclose(band[["lower", "upper"]], special.expit(first.estimate + reach), rtol=1e-3)
    assert inflated.predict({"x": [0]}, re_form="~0", type="link")[0] == inflated.fixef().iloc[0]
    draws = inflated.simulate(300, seed=0, re_form=None)
    assert draws.to_numpy().mean() == pytest.approx(on["response"].mean(), rel=0.02)
    with pytest.raises(OptionError, match=r"'deviance' is not defined .* with zero_inflation"):
        inflated.residuals("deviance")


def test_a_hurdle_is_two_separate_models():
    data = DATA.assign(count=DATA["count"] * (DATA.h != "h1"))
    with pytest.warns(rmixed.RankDeficiencyWarning, match="hh6"):
        hurdle = glmer("count ~ x + h + (1 | g)", data, "truncated_poisson", zero_inflation="~ kind")
    counts = glmer("count ~ x + h + (1 | g)", data, "truncated_poisson", subset="count > 0")
    zeros = glm("I(count == 0) ~ kind", data, "binomial")
    assert hurdle.criterion == pytest.approx(counts.criterion + zeros.criterion, abs=1e-6)
    assert_allclose(
        hurdle.zero_inflation()[["estimate", "std_error"]], zeros.tidy()[["estimate", "std_error"]], atol=1e-4
    )


@pytest.mark.parametrize("data", [True, False])
def test_saved_models_keep_their_blocks(rated, inflated, data, tmp_path):
    varied = glm("mass ~ x", DATA, "tweedie", dispersion="~ kind")
    for fit in rated, inflated, varied:
        fit.save(tmp_path / "fit.rmx", data=data)
        back = rmixed.load(tmp_path / "fit.rmx")
        assert back.family_parameters == fit.family_parameters and back.predict(DATA).equals(fit.predict(DATA))
        assert str(back.summary()) == str(fit.summary()) or not data
    assert back.dispersion().equals(varied.dispersion())


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
def test_a_glm_is_the_null_model_of_a_mixed_one(inflated):
    null = glm("sparse ~ x", DATA, "negative_binomial", zero_inflation="~ kind")
    row = rmixed.anova(null, inflated).iloc[-1]
    assert (row.df, row.chisq) == (1, pytest.approx(inflated.ranova()["chisq"].iloc[-1], abs=1e-6))


@pytest.mark.parametrize(
    ("response", "family", "options", "plain", "words"),
    [
        ("even", "poisson", {"zero_inflation": "~ 1"}, "poisson", "lower limit, where there are no extra zeros"),
        ("even", "nbinom1", {}, "poisson", "phi is at its lower limit, where there is no overdispersion"),
        ("even", "truncated_negative_binomial", {}, "truncated_poisson", "theta is at its upper limit"),
        ("cbind(half, trials - half)", "beta_binomial", {}, "binomial", "phi is at its upper limit"),
    ],
)
def test_a_parameter_at_its_limit_is_a_boundary(response, family, options, plain, words):
    with pytest.warns(SingularFitWarning, match=words):
        fit = glmer(f"{response} ~ x + (1 | g)", DATA, family, **options, control=Control(starts=1))
    limit = glmer(f"{response} ~ x + (1 | g)", DATA, plain)
    assert fit.converged and fit.diagnose(refit=False).verdict == "boundary"
    assert fit.criterion == pytest.approx(limit.criterion, abs=1e-6)
    assert_allclose(fit.vcov(), limit.vcov(), rtol=1e-3, atol=1e-7)


def test_a_limit_in_one_group_counts_its_rows():
    data = DATA.assign(y=DATA.even.where(DATA.kind == "a", DATA.clumped))
    with pytest.warns(SingularFitWarning, match=f"upper limit in {(DATA.kind == 'a').sum()} rows"):
        glm("y ~ x + kind", data, "negative_binomial", dispersion="~ kind")


def test_a_plateau_is_not_taken_for_an_optimum(inflated):
    """Far out, the slope that points back to the optimum is below any tolerance."""
    point = inflated._fit.point()
    stranded = point.state.family.with_sides({"zero_inflation": -40.0})
    far = point.criterion.evaluate(point.criterion.space(point.factors, point.state.at.coefficients, stranded))
    assert np.abs(far.gradient[far.slices["zero_inflation"]]).max() < 1e-10
    families = inside_limits(far, far.kept_hessian_matrix)
    spaces = [point.criterion.space(point.factors, point.state.at.coefficients, family) for family in families]
    assert min(point.criterion.evaluate(space).value for space in spaces) < far.value - 1


@pytest.mark.parametrize(
    ("response", "family", "link", "words"),
    [
        ("I(count * (x > 0))", "poisson", "identity", "just above 0"),
        ("I(rating > 1)", "binomial", "log", "just below 1"),
    ],
)
def test_a_link_is_held_inside_its_range(response, family, link, words):
    with pytest.warns(SingularFitWarning, match=words):
        fit = glmer(f"{response} ~ x + (1 | g)", DATA, family, link=link, control=Control(starts=1))
    assert fit.converged and fit.fitted().min() > 0 and (family == "poisson" or fit.fitted().max() < 1)
    band = fit.predict(interval="confidence")
    assert (band.lower >= 0).all() and (band.lower <= band.prediction).all() and np.isfinite(band.upper).all()


def test_modes_are_a_minimum_where_the_loss_is_not_convex():
    """Beside a large mean a zero's loss is concave, and Newton's matrix is indefinite at the start."""
    data = DATA.assign(y=(4 * DATA["count"]).mask(DATA.g.isin(["g01", "g02"]), 0))
    fit = glmer("y ~ x + (1 | g)", data, "poisson", zero_inflation="~ 1")
    zero, sd = special.expit(fit.zero_inflation()["estimate"].iloc[0]), fit.theta[0]
    modes, total = fit.ranef()["g"].iloc[:, 0], 0.0
    for level, rows in data.assign(fixed=fit.predict(re_form="~0", type="link")).groupby("g"):
        effects = modes[level] + np.array([[-1e-4], [0], [1e-4]])
        chances = zero * (rows.y == 0).to_numpy() + (1 - zero) * stats.poisson.pmf(
            rows.y, np.exp(rows.fixed.to_numpy() + effects)
        )
        below, at, above = -2 * np.log(chances).sum(1) + (effects[:, 0] / sd) ** 2
        assert at < min(below, above)
        total += at + np.log(sd**2 * (below - 2 * at + above) / 2e-8)
    assert fit.converged and fit.criterion == pytest.approx(total, abs=1e-3)


def test_gaussian_weights_are_precisions_as_in_lmer():
    """With an intercept far from zero, the square-root link is as good as linear."""
    data = DATA.assign(y=1e4 + DATA.wait)
    curved = glmer("y ~ x + (1 | g)", data, "gaussian", link="sqrt", weights="w")
    straight = rmixed.lmer("y ~ x + (1 | g)", data, weights="w", REML=False)
    assert curved.criterion == pytest.approx(straight.criterion, abs=1e-2)


@pytest.mark.parametrize(
    ("left", "family", "options", "error", "words"),
    [
        ("bare", "beta", {}, DataError, "strictly between 0 and 1, but bare has the value 0 .* zero_inflation"),
        ("I(1 - bare)", "beta", {}, DataError, "has the value 1"),
        ("count", "truncated_poisson", {}, DataError, "never zero, but count .* zero_inflation='~ 1'"),
        ("kind", "cumulative", {}, DataError, "text with no stated order"),
        ("factor(kind)", "cumulative", {}, DataError, "text with no stated order"),
        ("time", "cumulative", {}, DataError, "at most 200 categories"),
        ("I(rating > 2)", "beta_binomial", {}, DataError, "needs rows with several trials"),
        ("I(rating > 2)", "binomial", {"zero_inflation": "~ 1"}, DataError, "cannot be told from a failure"),
        ("I(0 * count)", "poisson", {"zero_inflation": "~ 1"}, DataError, "zero in every row|constant"),
        ("I(-mass)", "tweedie", {}, DataError, "never negative"),
        ("cost", "inverse_gaussian", {}, DataError, "an inverse gaussian response is positive"),
        ("I(-time)", "gaussian", {"link": "log"}, DataError, "the log link gives no mean"),
        ("rating", "cumulative", {"zero_inflation": "~ 1"}, OptionError, "Leave zero_inflation= out"),
        ("count", "poisson", {"zero_inflation": True}, OptionError, "one-sided formula"),
        ("count", "poisson", {"zero_inflation": "~ (x | g)", "nAGQ": 30}, OptionError, "27,000 points"),
        ("time", "gamma", {"dispersion": "~ 0"}, OptionError, "has no columns"),
    ],
)
def test_bad_input_is_named(left, family, options, error, words):
    with pytest.raises(error, match=words):
        glmer(f"{left} ~ x + (1 | g)", DATA, family, **options)
