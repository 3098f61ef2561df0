"""A call of every public method. A new method is a line in `CALLS`, and one in `ONLY_IF` if few kinds have it."""

import inspect
import pickle
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import rmixed

ATTRIBUTES = [name for name, value in inspect.getmembers(rmixed.MixedModel) if isinstance(value, property)]


def reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "model.rmixed")
        return rmixed.load(path)


def profiles(fit):
    first, *_, last = fit.confint(method="wald").index
    return fit.confint(first, level=0.5), fit.profile(last, level=0.2)


def plots(fit):
    """On one figure, since making a figure costs more than drawing."""
    axes = plt.figure().gca()
    try:
        fit.plot("convergence", ax=axes), fit.plot("fitted", ax=axes), fit.plot("caterpillar")
    finally:
        plt.close("all")


def imputations(fit, d):
    """Two responses go missing. The analysis is the fit itself, which spares the refits."""
    gappy = fit.update(data=d.assign(y=d["y"].mask(d.index.isin(d.index[[4, 14]]))))
    assert gappy.impute(1, seed=0)[0]["y"][d.index[[4, 14]]].notna().all()
    return gappy.tipping_point("x", [0], {"f": "a"}, n=2, seed=0, analysis=lambda table: fit)


# Each takes the fit and its data.
CALLS = {
    "attributes": lambda fit, d: [getattr(fit, name) for name in ATTRIBUTES],
    "summary": lambda fit, d: (repr(fit), fit.summary().to_html(), fit.summary().to_latex(), rmixed.model_table(fit)),
    "effects": lambda fit, d: (fit.fixef(), fit.vcov(), repr(fit.varcorr()), fit.coef(), fit.ranef(True).to_frame()),
    "tidy": lambda fit, d: (fit.tidy(), fit.glance()),
    "kenward-roger": lambda fit, d: (fit.tidy("kenward-roger"), fit.adjusted_vcov()),
    "cr2": lambda fit, d: [fit.tidy(ddf) for ddf in ("cr2", "cr0", "cr3")],
    "anova": lambda fit, d: [fit.anova(type) for type in (1, 2, 3)],
    "drop1": lambda fit, d: fit.drop1(fit.anova().index[:1].tolist() or None, test="chisq"),
    "ranova": lambda fit, d: fit.ranova(),
    "compare models": lambda fit, d: (
        rmixed.anova(fit, more := fit.update(". ~ . + w")),
        more.bootstrap_test(fit, 1, 0),
    ),
    "emmeans": lambda fit, d: fit.emmeans("f").pairs(),
    "whole response": lambda fit, d: (
        fit.emmeans("f", component="response").pairs(),
        fit.emtrends("f", "x", component="response"),
    ),
    "emtrends": lambda fit, d: fit.emtrends("f", "x"),
    "joint tests": lambda fit, d: fit.joint_tests("f"),
    "smooths": lambda fit, d: fit.smooths(),
    "factors": lambda fit, d: (fit.loadings(specific=True), fit.scores()),
    "contest": lambda fit, d: fit.contest(fit.fixef().index[-1:].tolist() or {"x": 1}),
    "augment": lambda fit, d: fit.augment(),
    "wald": lambda fit, d: (fit.confint(method="wald"), fit.varcorr_se()),
    "profile": lambda fit, d: profiles(fit),
    "bootstrap": lambda fit, d: fit.bootstrap(1, seed=0).summary(),
    "check": lambda fit, d: fit.check(n=40, seed=0, against="f", time="step", within="g"),
    "power": lambda fit, d: fit.power("x", n=2, seed=0, newdata=d[::2]),
    "impute": imputations,
    "new rows": lambda fit, d: fit.simulate(2, seed=0, newdata=d[:3], re_form=None),
    "refit": lambda fit, d: fit.refit(fit.simulate(1, seed=0)),
    "rows": lambda fit, d: (fit.fitted(), fit.residuals("pearson"), fit.predict(), fit.predict(d)),
    "bands": lambda fit, d: [fit.predict(d[:3], interval=kind) for kind in ("confidence", "prediction")],
    "explained": lambda fit, d: (fit.r2(), fit.icc()),
    "shares": lambda fit, d: fit.variance_shares(level=0.5, n=2, seed=0),
    "matrices": lambda fit, d: (fit.model_matrix("fixed"), fit.model_matrix("random")),
    "influence": lambda fit, d: fit.influence(),
    "diagnose": lambda fit, d: (str(fit.diagnose()), fit.pca()),
    "plot": lambda fit, d: plots(fit),
    "pickle": lambda fit, d: pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy()),
    "save": lambda fit, d: pd.testing.assert_frame_equal(reloaded(fit).tidy(), fit.tidy()),
    "shrinkage": lambda fit, d: fit.shrinkage(),
    "derived": lambda fit, d: fit.derived("exp(rate)", d[:2]),
    "dispersion": lambda fit, d: fit.dispersion(),
    "zero_inflation": lambda fit, d: fit.zero_inflation(),
    "residual_covariance": lambda fit, d: fit.residual_covariance(),
    "proportional odds": lambda fit, d: fit.proportional_odds_test("f"),
    "overdispersion": lambda fit, d: fit.overdispersion(),
    "accuracy": lambda fit, d: [fit.accuracy(group) for group in fit.ngroups or [None]],
    "meta-analysis": lambda fit, d: (
        fit.heterogeneity(),
        fit.study_weights(),
        fit.true_effect(d[:3], ddf="knapp-hartung"),
    ),
    "curves": lambda fit, d: (fit.predict_survival([0.5, 1], d[:3]), fit.predict_quantile(0.5, d[:3], re_form="~0")),
    "heritability": lambda fit, d: fit.heritability(level=0.5, n=2, seed=0),
}


def is_linear(kind):
    return "family" not in kind.options and kind.fitter is not rmixed.nlmer


def has_correlated_residuals(kind):
    return "residual" in kind.options or kind.fitter is rmixed.mmrm


def has_working_residuals(kind):
    exponential = ("gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial")
    return kind.options.get("family", "gaussian") in exponential and "zero_inflation" not in kind.options


def has_distribution_function(kind):
    continuous = ("gaussian", "student_t", "gamma", "inverse_gaussian", "beta", "lognormal", "weibull")
    return kind.options.get("family") in continuous and "zero_inflation" not in kind.options


def has_terms(kind):
    return "|" in kind.formula and kind.fitter is not rmixed.mmrm


def has_other_terms(kind):
    return any("|" in kind.options.get(name, "") for name in ("dispersion", "zero_inflation"))


# The calls that only some kinds take, and which kinds do. A kind's own `refuses` and `offers` overrule these.
ONLY_IF = {
    "kenward-roger": is_linear,
    "cr2": lambda kind: has_working_residuals(kind) and has_terms(kind),
    "impute": is_linear,
    "ranova": has_terms,
    "smooths": lambda kind: " s(" in kind.formula,
    "factors": lambda kind: " rr(" in kind.formula or " fa(" in kind.formula,
    "shares": has_terms,
    "plot": has_terms,
    "shrinkage": has_terms,
    "derived": lambda kind: kind.fitter is rmixed.nlmer,
    "dispersion": lambda kind: "dispersion" in kind.options,
    "zero_inflation": lambda kind: "zero_inflation" in kind.options,
    "residual_covariance": has_correlated_residuals,
    "proportional odds": lambda kind: kind.options.get("family") == "cumulative" and "thresholds" not in kind.options,
    "overdispersion": lambda kind: False,
    "accuracy": lambda kind: has_terms(kind) and not has_other_terms(kind),
    "meta-analysis": lambda kind: "sigma" in kind.options,
    "curves": has_distribution_function,
    "heritability": lambda kind: False,
}


def refused_by(kind):
    return ({name for name, applies in ONLY_IF.items() if not applies(kind)} | set(kind.refuses)) - set(kind.offers)
