"""The way back from a link and from the formula's left side."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.inference.means.scales import scale_of
from tests.inference.means.support import DATA, lmer

FRAME = DATA.assign(p=(DATA["s"] + 0.5) / (DATA["n"] + 1), minus=-DATA["y"], mixed=DATA["y"] - 11.205)
SIDES = {
    "y": """np.log(y); log(y, 2); log(base = 3, x = y); log2(1 + y); np.log1p(y); I(y^2); I((y^0.5 - 1) / 0.5);
        I(-1 / y);
        I(1000 / y); I(y^-2); log(max(y) + 1 - y); I((y - mean(y)) / sd(y)); scale(log(y), scale = FALSE); exp(y / 10);
        I(2^(y / 4)); I(y / (y + 3)); I(-y); standardize(y); I(y - quantile(y, 0.3)); np.sqrt(y * pi); I(y + y / 2)""",
    "p": "log(p / (1 - p)); qlogis(p); asin(sqrt(p)); np.arcsin(p); qnorm(p); log(-log(1 - p)); acos(p); atanh(p)",
    "minus": "log(-minus); I(minus^2); I(1 / minus); I(minus^-1)",
    "mixed": "I(mixed^3 / 2); asinh(mixed); np.cbrt(mixed)",
}


@pytest.mark.parametrize(
    ("column", "side"), [(name, side.strip()) for name, sides in SIDES.items() for side in sides.split(";")]
)
def test_each_rows_response_is_mapped_back_to_its_column(column, side):
    fit = lmer(f"{side} ~ 1", FRAME)._fit
    y, scale = fit.design.rows.y, scale_of(fit)
    step = 1e-6 * np.minimum(y.std(), np.abs(y) + 1e-4)
    table = scale.mapped(FRAME.assign(estimate=y, std_error=step, lower=y - step, upper=y + step))
    assert (scale.target, scale.obstacle) == (column, False)
    assert_allclose(table["estimate"], FRAME[column], 1e-9, 1e-9)
    assert_allclose(table["upper"] - table["lower"], 2 * table["std_error"], 1e-4, 1e-13)


@pytest.mark.parametrize(
    ("side", "obstacle"),
    [
        ("abs(mixed)", "abs(mixed)"),
        ("I(mixed^2)", "mixed^2"),
        ("I(1 / mixed)", "1/mixed"),
        ("log(y / w)", "y/w"),
        ("I(y + log(y))", "y + log(y)"),
        ("sqrt(y)", "sqrt(y)"),
    ],
)
def test_what_has_no_inverse_is_named(side, obstacle):
    fit = lmer(f"{side} ~ a", FRAME, functions={"sqrt": np.log} if side == "sqrt(y)" else None)
    with pytest.warns(rmixed.RmixedWarning, match="no inverse"):
        means = fit.emmeans("a", type="response")
    assert f"Means are of {obstacle}, which rmixed cannot invert." in means.attrs["notes"]


def test_a_transformation_under_a_link():
    fit = rmixed.glmer("sqrt(y) ~ a + (1 | g)", FRAME, "gamma", link="log")
    link, means = fit.emmeans("a"), fit.emmeans("a", type="response")
    assert_allclose(means[["estimate", "lower"]], np.exp(2 * link[["estimate", "lower"]]))
    assert_allclose(means.pairs()["estimate"].iloc[0], means["estimate"]["p"] / means["estimate"]["q"])


@pytest.mark.parametrize(
    ("side", "kind"),
    [("100 * log(y)", "ratios"), ("log10(2 * y)", "ratios"), ("log(p / (1 - p))", "odds"), ("log(y + 1)", None)],
)
def test_pairs_are_the_quotients_of_the_means_shown(side, kind):
    fit = lmer(f"{side} ~ c", FRAME)
    means = fit.emmeans("c", type="response")
    first, second = means["estimate"] / (1 - means["estimate"]) if kind == "odds" else means["estimate"]
    expected = first / second if kind else fit.emmeans("c").pairs()["estimate"]
    assert_allclose(means.pairs()["estimate"], expected)
    assert means.pairs().index[0] == ("m / n" if kind else "m - n")


def test_weights_that_do_not_add_up_to_zero_give_no_ratio():
    fit = lmer("log(y) ~ c", FRAME)
    table = fit.emmeans("c", type="response").contrast({"sum": [1, 1]})
    assert_allclose(table["estimate"], fit.emmeans("c")["estimate"].sum())
    assert "Contrasts are on the log scale." in table.attrs["notes"]


def test_a_binomial_proportion_stays_one():
    fit = rmixed.glmer("I(s / 30) ~ a + (1 | g)", FRAME.assign(n=30), "binomial", weights="n")
    assert fit.emmeans("a", type="response")["upper"].max() < 1


def test_notes_are_true_of_a_given_offset():
    fit = rmixed.glmer("count ~ a + offset(log(w)) + (1 | g)", FRAME, "poisson")
    assert "w = 1." in " ".join(fit.emmeans("a").attrs["notes"])
    notes = fit.emmeans("a", type="response", offset=0).attrs["notes"]
    assert "At an offset of 0." in notes and "w =" not in " ".join(notes)
