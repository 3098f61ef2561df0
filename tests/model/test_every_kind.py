"""Every public method on every kind of fit gives a result or one of rmixed's own errors, and no foreign warning."""

import contextlib
import inspect
import pickle
import re
import tempfile
import warnings
from pathlib import Path

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import rmixed
from tests.mixed.support import simulated

FRAME = simulated(11, rows=120, levels=(10, 6)).assign(
    k=lambda d: np.floor(np.exp(d["y"] / 3)), b=lambda d: d["y"] > 0, twice=lambda d: 2 * d["x"]
)
FRAME["other"] = np.roll(FRAME["g"], 1)
FRAME["rating"] = pd.cut(FRAME["y"] + FRAME["z"], [-np.inf, -1, 1, np.inf], labels=["low", "middle", "high"])
FRAME["sparse"] = (FRAME["k"] + FRAME["g"] // 2) * (FRAME["z"] > -0.5)
# The individuals 10 and 11 have no rows.
PEDIGREE = rmixed.Pedigree({"id": range(11), "sire": [None, *np.arange(10) // 2], "dam": 11})
ONE_START = rmixed.Control(starts=1)
KINDS = {
    "crossed": lambda: rmixed.lmer("y ~ x + f + (1 | g) + (x | h)", FRAME, weights="w", offset="z"),
    "singular": lambda: rmixed.lmer("z ~ x + f + twice + (x | g)", FRAME, REML=False),
    "structured": lambda: rmixed.lmer("y ~ x + f + hetar1(0 + f | g)", FRAME),
    "dispersion": lambda: rmixed.lmer("y ~ x + f + (1 | g)", FRAME, dispersion="~ f"),
    "penalised": lambda: rmixed.lmer("y ~ x + f + (x | h)", FRAME, prior="wishart"),
    "no coefficients": lambda: rmixed.lmer("y ~ 0 + (1 | g)", FRAME),
    "no random term": lambda: rmixed.lm("y ~ x + f", FRAME, weights="w"),
    "no random term, with dispersion": lambda: rmixed.lm("y ~ x + f", FRAME, dispersion="~ f"),
    "known sigma": lambda: rmixed.lmer("y ~ x + f + (1 | g)", FRAME, weights="w", sigma=1.5),
    "nothing but coefficients": lambda: rmixed.lm("y ~ x + f", FRAME, weights="w", sigma=1.5),
    "poisson": lambda: rmixed.glmer("k ~ x + f + diag(x | g)", FRAME, "poisson"),
    "quadrature": lambda: rmixed.glmer("b ~ x + f + (1 | g)", FRAME, "binomial", nAGQ=5),
    "cumulative": lambda: rmixed.glmer("rating ~ x + f + (1 | g)", FRAME, "cumulative", control=ONE_START),
    "hurdle": lambda: rmixed.glmer(
        "sparse ~ x + f + (1 | g)", FRAME, "truncated_poisson", zero_inflation="~ x", control=ONE_START
    ),
    "glm": lambda: rmixed.glm("plogis(y / 3) ~ x + f", FRAME, "beta", dispersion="~ f"),
    "pedigree": lambda: rmixed.lmer("y ~ x + f + (1 | g) + (1 | h)", FRAME, related={"g": PEDIGREE}),
    "kinship": lambda: rmixed.lmer("y ~ x + f + (1 | g)", FRAME, related={"g": PEDIGREE.relationship()}),
    "related counts": lambda: rmixed.glmer("k ~ x + f + (1 | g)", FRAME, "poisson", related={"g": PEDIGREE}),
    "members": lambda: rmixed.lmer("y ~ x + f + (x | mm(g, other))", FRAME),
    "partitioned": lambda: rmixed.lmer("y ~ x + f + (1 | g)", dd.from_pandas(FRAME, npartitions=2)),
}


def reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "model.rmixed")
        return rmixed.load(path)


ATTRIBUTES = [name for name, value in inspect.getmembers(rmixed.MixedModel) if isinstance(value, property)]
CALLS = {
    "attributes": lambda fit: [getattr(fit, name) for name in ATTRIBUTES],
    "summary": lambda fit: (repr(fit), fit.summary().to_html(), fit.summary().to_latex(), rmixed.model_table(fit)),
    "effects": lambda fit: (fit.fixef(), fit.vcov(), repr(fit.varcorr()), fit.coef(), fit.ranef(True).to_frame()),
    "tidy": lambda fit: (fit.tidy(), fit.glance()),
    "kenward-roger": lambda fit: (fit.tidy("kenward-roger"), fit.adjusted_vcov()),
    "cr2": lambda fit: fit.tidy("cr2"),
    "anova": lambda fit: [fit.anova(type) for type in (1, 2, 3)],
    "drop1": lambda fit: (fit.drop1(), fit.drop1(test="chisq")),
    "ranova": lambda fit: fit.ranova(),
    "compare models": lambda fit: rmixed.anova(fit, fit.update(". ~ . + w")),
    "emmeans": lambda fit: fit.emmeans("f").pairs(),
    "emtrends": lambda fit: fit.emtrends("f", "x"),
    "joint tests": lambda fit: fit.joint_tests("f"),
    "contest": lambda fit: fit.contest({"x": 1}),
    "augment": lambda fit: fit.augment(),
    "wald": lambda fit: (fit.confint(method="wald"), fit.varcorr_se()),
    "profile": lambda fit: fit.confint(list(fit.confint(method="wald").index[[0, -1]])),
    "curves": lambda fit: fit.profile(fit.confint(method="wald").index[-1], level=0.5),
    "bootstrap": lambda fit: fit.bootstrap(4, seed=0).summary(),
    "bootstrap test": lambda fit: fit.update(". ~ . + w").bootstrap_test(fit, 2, seed=0),
    "check": lambda fit: fit.check(n=40, seed=0),
    "power": lambda fit: fit.power("x", n=4, seed=0, newdata=FRAME[::2]),
    "new rows": lambda fit: fit.simulate(2, seed=0, newdata=FRAME[:3], re_form=None),
    "refit": lambda fit: fit.refit(fit.simulate(1, seed=0)),
    "rows": lambda fit: (fit.fitted(), fit.residuals("pearson"), fit.predict(), fit.predict(FRAME)),
    "bands": lambda fit: [fit.predict(FRAME[:3], interval=kind) for kind in ("confidence", "prediction")],
    "explained": lambda fit: (fit.r2(), fit.icc()),
    "shares": lambda fit: fit.variance_shares(n=3, seed=0),
    "matrices": lambda fit: (fit.model_matrix("fixed"), fit.model_matrix("random")),
    "influence": lambda fit: fit.influence(),
    "diagnose": lambda fit: (str(fit.diagnose()), fit.pca()),
    "plot": lambda fit: [plt.close(fit.plot(kind)) for kind in ("caterpillar", "convergence", "fitted")],
    "pickle": lambda fit: pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy()),
    "save": lambda fit: pd.testing.assert_frame_equal(reloaded(fit).tidy(), fit.tidy()),
}
# What only some kinds of model have, and those kinds.
SPECIAL = {
    "dispersion": {"dispersion", "no random term, with dispersion", "glm"},
    "heritability": {"pedigree", "kinship", "related counts"},
    "overdispersion": {"poisson", "hurdle", "related counts"},
    "residual_covariance": set(),
    "zero_inflation": {"hurdle"},
}
REFUSED = {
    "crossed": {"cr2"},
    "singular": {"kenward-roger"},
    "dispersion": {"kenward-roger"},
    "penalised": {"profile", "curves"},
    "no coefficients": {"power", "emmeans", "emtrends", "joint tests", "contest"},
    "no random term": {"cr2", "ranova", "shares", "plot"},
    "no random term, with dispersion": {"kenward-roger", "cr2", "ranova", "shares", "plot"},
    "nothing but coefficients": {"cr2", "ranova", "shares", "plot"},
    "poisson": {"kenward-roger", "cr2"},
    "quadrature": {"kenward-roger", "cr2"},
    "cumulative": {"kenward-roger", "cr2", "bands"},
    "hurdle": {"kenward-roger", "cr2", "explained", "shares"},
    "glm": {"kenward-roger", "cr2", "ranova", "shares", "plot"},
    "pedigree": {"cr2"},
    "kinship": {"cr2"},
    "related counts": {"kenward-roger", "cr2"},
    "members": {"cr2", "plot"},
    "partitioned": set(CALLS)
    - {"summary", "effects", "tidy", "kenward-roger", "anova", "ranova", "wald", "rows", "diagnose", "pickle"}
    - {"new rows", "power", "attributes", "contest", "save"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_what_works_and_what_is_refused(kind):
    refused = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        fit = KINDS[kind]()
        for name, call in CALLS.items():
            try:
                call(fit)
            except rmixed.RmixedError as error:
                refused[name] = str(error)
    assert set(refused) == REFUSED.get(kind, set()), refused


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_what_only_some_kinds_have_is_refused_by_the_others(kind):
    fit, offered = KINDS[kind](), set()
    for name in SPECIAL:
        with contextlib.suppress(rmixed.RmixedError):
            getattr(fit, name)(**({"n": 3, "seed": 0} if name == "heritability" else {}))
            offered.add(name)
    assert offered == {name for name, kinds in SPECIAL.items() if kind in kinds}


def test_no_public_method_is_left_out():
    called = set(re.findall(r"\.(\w+)\(", Path(__file__).read_text()))
    # The adapter needs another package, and test_other_packages.py tries it on all of these kinds.
    covered = {*called, *ATTRIBUTES, *SPECIAL, "to_marginaleffects"}
    assert {name for name in dir(rmixed.MixedModel) if not name.startswith("_")} <= covered
