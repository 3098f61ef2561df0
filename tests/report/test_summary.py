import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rmixed

REFERENCE = json.loads((Path(__file__).parents[1] / "references" / "report.json").read_text())


def section(text, heading):
    """The numbers in each row of the table below a heading."""
    rows = text.split(f"{heading}:\n")[1].split("\n\n")[0].splitlines()[1:]
    rows = [row for row in rows if ":" not in row]
    return [[float(cell) for cell in re.findall(r"(?<![\w^])-?\d[\d.]*(?:e-\d+)?", row)] for row in rows]


@pytest.mark.parametrize("case", REFERENCE)
def test_the_printed_numbers_are_lmertests(case, fit, sleepstudy):
    if case == "weighted_ml":
        fit = rmixed.lmer("Reaction ~ Days + I(Days^2) + (1 | Subject)", sleepstudy, REML=False, weights="Days + 1")
    want, text = REFERENCE[case], str(fit.summary())
    assert section(text, "Scaled residuals")[0] == pytest.approx(want["residuals"], abs=1e-4)
    assert np.array(section(text, "Fixed effects")) == pytest.approx(
        np.maximum(want["coefficients"], [-9, 0, 0, -9, 2e-16]), rel=3e-3
    )
    correlations = [value for row in section(text, "Correlation of fixed effects") for value in row]
    assert correlations == pytest.approx(np.atleast_1d(want["correlations"]), abs=6e-4)
    shown = sorted(value for row in section(f"a:\n{fit.varcorr()}", "a") for value in row)
    assert shown == pytest.approx(sorted(want["sdcor"]), abs=6e-3)
    for name in ("aic", "bic", "loglik", "df_resid"):
        assert fit.glance()[name].item() == pytest.approx(want[name])
    assert ("df.resid" in text) == (case == "weighted_ml")


def test_the_print_of_a_model(fit):
    assert "REML criterion at convergence: 1743.63" in repr(fit)
    assert "Number of obs: 180, groups: Subject, 18" in repr(fit)
    assert '<td class="r">251.405</td>' in fit._repr_html_()


def test_the_method_of_the_tests_is_named(fit):
    assert "Satterthwaite" in str(fit.summary())
    assert "Kenward" in str(fit.summary("Kenward-Roger"))
    asymptotic = fit.summary(ddf="asymptotic")
    assert "Pr(>|z|)" in str(asymptotic)
    assert asymptotic.coefficients.equals(fit.tidy(ddf="asymptotic"))
    with pytest.raises(rmixed.OptionError, match="satterthwaite"):
        fit.summary("satterwaite")


def test_what_was_left_out_is_said(sleepstudy):
    data = sleepstudy.assign(twice=2 * sleepstudy["Days"], w=np.r_[0.0, 0.0, np.ones(178)])
    data.loc[9, "Reaction"] = np.nan
    with pytest.warns(rmixed.RankDeficiencyWarning):
        text = str(rmixed.lmer("Reaction ~ Days + twice + (1 | Subject)", data, weights="w").summary())
    assert "Left out: 1 row with missing values and 2 rows of zero weight" in text
    assert "other columns: twice" in text


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_singular_stalled_and_penalised_fits(fit):
    singular = rmixed.lmer("Yield ~ 1 + (1 | Batch)", rmixed.datasets.load("Dyestuff2"))
    assert "singular" in str(singular.summary())
    assert "Singular fit: (1)." in str(rmixed.model_table(singular))
    assert str(singular.refit(prior="wishart").summary()).startswith("Linear mixed model fit by penalised REML")
    stalled = fit.refit(start=[5, 0, 5], control=rmixed.Control(max_iterations=0, starts=1, finish=False))
    assert "REML criterion (not converged)" in str(stalled.summary())
    assert "Not converged: (2)." in str(rmixed.model_table(fit, stalled))


def test_glmer(binomial):
    text = str(binomial.summary())
    assert "Family: binomial (logit)" in text
    assert "z value" in text
    assert "Residual" not in text
    assert section(text, "Scaled residuals")[0][0] == pytest.approx(binomial.residuals("pearson").min(), abs=1e-4)


def test_dispersion_and_no_fixed_effects(sleepstudy):
    fit = rmixed.lmer("Reaction ~ 0 + (1 | Subject)", sleepstudy, dispersion="~ Days")
    text = str(fit.summary())
    assert "Fixed effects:\nNone." in text
    shown = [row[0] for row in section(text, "Dispersion (log of the residual variance)")]
    assert shown == pytest.approx(fit.dispersion()["estimate"].tolist(), rel=1e-3)
    assert "Dispersion: Days" in rmixed.model_table(fit).to_frame().index


@pytest.mark.parametrize(
    ("structure", "rows", "correlations"), [("", 3, 3), ("diag", 3, 0), ("cs", 3, 1), ("ar1", 1, 1)]
)
def test_structured_terms_show_only_their_parameters(structure, rows, correlations):
    fit = rmixed.lmer(f"score ~ Machine + {structure}(0 + Machine | Worker)", rmixed.datasets.load("Machines"))
    table = section(f"a:\n{fit.varcorr()}", "a")[:-1]
    assert (len(table), sum(map(len, table))) == (rows, rows + correlations)
    labels = rmixed.model_table(fit).to_frame().index
    assert sum(label.endswith("| Worker)") for label in labels) == len(fit.theta)


def test_many_correlations_are_shown_only_when_asked():
    fit = rmixed.lmer("angle ~ recipe * temperature + (1 | recipe:replicate)", rmixed.datasets.load("cake"))
    assert "Correlation of" not in str(fit.summary())
    assert "Correlation of" in str(fit.summary(correlation=True))


def test_a_large_origin_hides_no_digits(fit, sleepstudy):
    shifted = fit.refit(sleepstudy["Reaction"].to_numpy() + 1e9)
    assert "1000000251.405" in str(shifted.summary())


def test_names_stay_text(awkward):
    for report in (awkward.summary(), awkward.varcorr(), rmixed.model_table(awkward)):
        assert "<b>" not in report.to_html()
        assert "&lt;b&gt;&amp;&quot;" in report.to_html()
        assert r"\$\_g\textbar{}\%\$" in report.to_latex()


def test_a_model_without_its_rows(fit):
    inner = replace(fit._fit, design=replace(fit._fit.design, held_rows=None, source=None))
    inner.cache["uncertainty"] = fit._fit.gaussian.uncertainty()
    bare = rmixed.MixedModel(inner)
    assert section(str(bare.summary()), "Fixed effects") == section(str(fit.summary()), "Fixed effects")
    assert "Scaled residuals" not in str(bare.summary())
    assert bare.glance()["icc"].isna().all()
    assert "R²" not in str(rmixed.model_table(bare))
    assert len(bare.plot("caterpillar").axes) == 2
    for needs_rows in (bare.plot, lambda: rmixed.compare(bare)):
        with pytest.raises(rmixed.OptionError, match="needs the rows"):
            needs_rows()


def test_model_table(fit, binomial):
    simple = fit.update(". ~ 1 + (1 | Subject)")
    table = rmixed.model_table({"a": simple, "b": fit}, digits=1)
    frame = table.to_frame()
    assert frame.loc["Days"].tolist() == ["", "10.5***"]
    assert frame.iloc[frame.index.tolist().index("Days") + 1].tolist() == ["", "(1.5)"]
    assert frame.loc["sd(Days | Subject)"].tolist() == ["", "5.9"]
    assert "REML's depend on the fixed effects" in table.to_markdown()
    assert "cannot be compared" not in str(rmixed.model_table(simple.refit(REML=False), fit.refit(REML=False)))
    assert "different data" in str(rmixed.model_table([fit, binomial]))
    assert "*" not in str(rmixed.model_table(fit, stars=False, below="p_value"))


def test_model_table_shows_small_coefficients(sleepstudy):
    fit = rmixed.lmer("Reaction ~ I(Days * 1e6) + (1 | Subject)", sleepstudy)
    assert float(rmixed.model_table(fit, stars=False).to_frame().iloc[4, 0]) == pytest.approx(1.047e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"names": ["a", "a"]}, "2 different names"), ({"digits": -1}, "digits"), ({"below": "se"}, "std_error")],
)
def test_model_table_refuses(fit, arguments, message):
    with pytest.raises(rmixed.OptionError, match=message):
        rmixed.model_table(fit, fit, **arguments)
    with pytest.raises(rmixed.OptionError, match=r"\(2\) is a str"):
        rmixed.model_table(fit, "y ~ x")
