"""A meta-analysis beside metafor's."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed

R = json.loads((Path(__file__).parents[1] / "references" / "breeding_and_meta.json").read_text())["meta"]
DATA, KH = pd.DataFrame(R["data"]), "knapp-hartung"
EFFECT = ["estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper"]


def fitted(right, unit=1.0):
    fitter = rmixed.lmer if "|" in right else rmixed.lm
    return fitter(f"yi ~ {right}", DATA, weights=unit**2 / DATA["vi"], sigma=unit)


@pytest.mark.parametrize("unit", [1.0, 3.0])
@pytest.mark.parametrize(
    ("name", "right", "at"),
    [("pooled", "1 + (1 | study)", None), ("moderated", "x + (1 | study)", {"x": [1.5]}), ("common", "1", None)],
)
def test_everything_reported_is_metafors(name, right, at, unit):
    fit, want = fitted(right, unit), R[name]
    assert_allclose(fit.tidy(ddf=KH)[["std_error", "p_value"]].T, [want["se"], want["p"]], rtol=1e-3)
    found = fit.heterogeneity()[["Q", "p_value", "tau2", "I2", "H2"]]
    assert_allclose(found, [want[key] for key in ("Q", "Qp", "tau2", "I2", "H2")], rtol=1e-3)
    assert_allclose(fit.overdispersion()[["chisq", "p_value"]], [want["Q"], want["Qp"]])
    assert_allclose(fit.study_weights(), want["weights"], rtol=1e-3)
    (effect,) = fit.true_effect(at, ddf=KH)[EFFECT].to_numpy()
    assert_allclose(effect[: len(want["effect"])], want["effect"], atol=1e-4)


def test_a_joint_test_and_marginal_means():
    fit = fitted("kind + (1 | study)")
    assert_allclose(fit.anova(ddf=KH).loc["kind", ["F", "p_value"]], R["joint"], rtol=1e-3)
    means = fit.emmeans("kind", ddf=KH)
    assert_allclose(means["std_error"], fit.true_effect({"kind": list("abc")}, ddf=KH)["std_error"])
    assert (means["df"] == 15).all() and "Knapp" in str(fit.summary(KH))


def test_effects_nested_in_laboratories():
    fit, want = fitted("1 + (1 | lab / study)"), R["nested"]
    assert_allclose(fit.study_weights(), want["weights"], rtol=1e-3)
    assert fit.study_weights() @ DATA["yi"] == pytest.approx(fit.fixef().iloc[0])
    assert_allclose(fit.true_effect(ddf="asymptotic")[EFFECT].iloc[0], want["effect"], atol=1e-4)
    assert fit.heterogeneity()["I2"] == pytest.approx(
        1 - fit.variance_shares("Residual", method="wald")["estimate"].item()
    )
    with pytest.warns(rmixed.DataWarning, match="share the levels of lab"):
        fit.tidy(ddf=KH)


@pytest.mark.parametrize("call", ["heterogeneity()", "study_weights()", "true_effect()", "ddf='knapp-hartung'"])
def test_other_models_are_refused_by_name(call):
    fit = rmixed.lmer("yi ~ 1 + (1 | lab)", DATA, weights="1 / vi")
    with pytest.raises(rmixed.OptionError, match="is for a meta-analysis"):
        fit.tidy(ddf=KH) if "ddf" in call else getattr(fit, call[:-2])()


def test_the_plots_show_the_tables_numbers():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = fitted("1 + (1 | study)")
    (forest,) = fit.plot("forest", labels="kind", ddf=KH).axes
    assert [tick.get_text() for tick in forest.get_yticklabels()] == [*DATA["kind"], "Pooled", "A new study"]
    assert_allclose(forest.collections[1].get_offsets()[:, 0], DATA["yi"])
    assert_allclose(forest.collections[2].get_segments()[0][:, 0], R["pooled"]["effect"][4:], atol=1e-4)
    moderated = fitted("x + (1 | study)")
    assert len(moderated.plot("forest", exponentiate=True).axes[0].patches) == len(DATA)
    points = moderated.plot("funnel").axes[0].lines[-1].get_xydata()
    assert_allclose(points.T, [DATA["yi"] - moderated.predict(re_form="~0"), DATA["vi"] ** 0.5])
    pyplot.close("all")
