"""What statsmodels and lme4 call the parts of a fit, so that a missing attribute names the method to use."""

from __future__ import annotations

from collections.abc import Iterable

from rmixed.errors import did_you_mean

_OURS = {
    "fixef()": ("params", "fe_params", "coef_", "coefs"),
    "tidy()['std_error']": ("bse", "bse_fe"),
    "tidy()['statistic']": ("tvalues",),
    "tidy()['p_value']": ("pvalues",),
    "confint()": ("conf_int",),
    "vcov()": ("cov_params",),
    "varcorr()": ("cov_re", "vcomp", "VarCorr"),
    "varcorr_se()": ("bse_re",),
    "ranef()": ("random_effects",),
    "ranef(cond_var=True)": ("random_effects_cov",),
    "fitted()": ("fittedvalues",),
    "residuals()": ("resid",),
    "loglik": ("llf", "logLik"),
    "sigma ** 2": ("scale",),
    "is_singular": ("isSingular",),
    "contest(...)": ("t_test", "f_test", "wald_test"),
    "anova()": ("wald_test_terms",),
    "predict(interval='confidence')": ("get_prediction",),
    "r2()": ("rsquared",),
}


def advice_for(name: str, offered: Iterable[str]) -> str:
    """With a leading space, or empty."""
    ours = next((ours for ours, theirs in _OURS.items() if name in theirs), None)
    return f" Use fit.{ours}." if ours else did_you_mean(name, [each for each in offered if not each.startswith("_")])
