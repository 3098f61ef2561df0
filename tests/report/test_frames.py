"""The tables that public methods return: broom's, and every table's LaTeX and Markdown."""

import io
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.typeset.frames import ResultFrame

SLEEP = rmixed.datasets.load("sleepstudy").assign(**{"a_b": lambda d: np.where(d["Days"] % 3, "5% & <i>", "[x]|$")})


@cache
def model():
    return rmixed.lmer("Reaction ~ Days + a_b + (1 | Subject)", SLEEP)


@cache
def many():
    return rmixed.lmer_many("~ Days + (1 | Subject)", SLEEP, SLEEP[["Reaction"]].add_suffix("_ms"))


TABLES = {
    "tests": lambda fit: [fit.tidy(conf_int=True), fit.anova(), fit.drop1(), fit.ranova(), fit.contest("Days")],
    "models": lambda fit: [fit.glance(), rmixed.anova(fit, fit.update(". ~ . - Days"))],
    "means": lambda fit: [own := fit.emmeans("a_b"), own.pairs(), own.cld(), fit.joint_tests()],
    "slopes": lambda fit: [fit.emtrends("a_b", "Days").test()],
    "covariances": lambda fit: [fit.vcov(), fit.adjusted_vcov(), fit.varcorr()["Subject"], fit.varcorr().to_frame()],
    "effects": lambda fit: [(own := fit.ranef(True))["Subject"], own.to_frame(), fit.coef()["Subject"]],
    "intervals": lambda fit: [fit.confint(method="wald"), fit.varcorr_se(), fit.profile("Days").to_frame()],
    "bootstrap": lambda fit: [(own := fit.bootstrap(3, seed=0)).summary(), own.estimates],
    "rows": lambda fit: [fit.augment(), fit.influence(), fit.simulate(1, 0), fit.predict(interval="confidence")],
    "diagnosis": lambda fit: [fit.pca()["Subject"], fit.diagnose().suggestions, rmixed.model_table(fit).to_frame()],
    "many": lambda _: [many().tidy(), many().glance(), many().varcorr()],
    "derived": lambda fit: [fit.anova().round(8).T.T.reset_index(), fit.tidy().iloc[:0]],
}


@pytest.mark.parametrize("name", TABLES)
def test_every_table_is_fit_for_a_paper(name):
    for table in TABLES[name](model()):
        latex, markdown = table.to_latex(), table.to_markdown()
        width = table.index.nlevels + table.shape[1]
        assert not re.search(r"(?<!\\)[_%#]|[<>|]|0\.000000|nan|None", latex)
        rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
        assert [len(re.findall(r"(?<!\\)&", row)) + 1 for row in rows] == [width] * (len(table) + 1)
        rows = [line for line in markdown.splitlines() if line.startswith("|")]
        assert [len(re.findall(r"(?<!\\)\|", row)) - 1 for row in rows] == [width] * (len(table) + 2)


def test_numbers_are_rounded_to_their_errors():
    table = ResultFrame(
        {"estimate": [1234.5678, -0.5], "std_error": [12.3456, 1.234], "df": np.inf, "p_value": [1e-30, 0.049996]}
    )
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.to_markdown(index=False).splitlines()]
    assert cells[2:] == [["1234.57", "12.35", "∞", r"\<0.0001"], ["-0.50", "1.23", "∞", "0.04999"]]


def test_captions_files_and_pandas_own_options(tmp_path):
    table, stream = model().anova(), io.StringIO()
    assert "\\caption{50\\%}\n\\label{tab:a_b}" in table.to_latex(caption="50%", label="tab:a_b")
    assert table.to_latex(tmp_path / "t.tex") is None and table.to_latex(stream) is None
    assert (tmp_path / "t.tex").read_text() == stream.getvalue() == table.to_latex()
    pytest.importorskip("jinja2")
    assert r"a\_b" in (latex := table.to_latex(position="h")) and "0.000000" not in latex


def test_tidy_gives_the_intervals_of_its_tests():
    ends, fit = ["lower", "upper"], model()
    expected = fit.contest(list(fit.fixef().index), joint=False, ddf="kenward-roger", level=0.9)
    assert_allclose(fit.tidy("kenward-roger", conf_int=True, level=0.9)[ends], expected[ends])


def test_exponentiated_coefficients_are_the_odds_ratios_of_the_means():
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    fit = rmixed.glmer(formula, rmixed.datasets.load("cbpp"), "binomial")
    table = fit.tidy(conf_int=True, exponentiate=True)
    assert_allclose(table[1:], fit.emmeans("period", type="response").contrast("trt.vs.ctrl", "none")[table.columns])


def test_augment_lines_up_with_the_data():
    data = SLEEP.assign(fitted=SLEEP["Days"].mask(SLEEP.index % 7 == 0)).set_index("a_b")
    fit = rmixed.lmer("Reaction ~ fitted + (1 | Subject)", data, na_action="exclude")
    table, used = fit.augment(), data["fitted"].notna().to_numpy()
    pd.testing.assert_index_equal(table.index, data.index)
    assert_allclose(table["fitted"], data["fitted"])
    assert_allclose((table[".fitted"] + table["residual"])[used], data["Reaction"][used])
    assert_allclose(table["fitted_fixed"], fit.predict(re_form="~0"))
    assert_allclose(table["leverage"], fit.influence()["leverage"])


def test_augment_after_a_refit_has_the_new_response():
    table = model().refit(new := model().simulate(1, seed=0).iloc[:, 0]).augment()
    assert_allclose(table["Reaction"], new)
