"""One-sided, non-inferiority and equivalence tests, against emmeans."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.inference.trial import DATA, R


@pytest.fixture(scope="module")
def means():
    return rmixed.lm("y ~ base + arm", DATA).emmeans("arm")


@pytest.fixture(scope="module")
def counts():
    return rmixed.glm("count ~ base + arm", DATA, "poisson")


@pytest.mark.parametrize(
    ("name", "family", "options", "rtol"),
    [
        ("above", "pairwise", {"side": ">", "adjust": "none"}, 1e-6),
        ("not_above", "pairwise", {"side": "<", "delta": 0.5, "adjust": "bonferroni"}, 1e-6),
        ("tukey", "pairwise", {"side": ">", "delta": 1}, 1e-6),
        ("equivalent", "pairwise", {"delta": 2, "null": 0.1, "adjust": "holm"}, 1e-6),
        ("dunnett", "trt.vs.ctrl", {"side": ">"}, 5e-3),
        ("dunnett_below", "trt.vs.ctrl", {"side": "<"}, 5e-3),
    ],
)
def test_differences_as_emmeans(means, name, family, options, rtol):
    found, want = means.contrast(family).test(**options), R["sided"][name]
    assert_allclose(found[["statistic", "p_value"]].T, [want["t.ratio"], want["p.value"]], rtol)
    assert_allclose(found[["lower", "upper"]].T, np.array([want["lower.CL"], want["upper.CL"]], float), 0, rtol)


@pytest.mark.parametrize(("name", "side"), [("ratios", "="), ("ratios_above", ">")])
def test_a_margin_on_ratios_is_a_ratio(counts, name, side):
    found, want = counts.emmeans("arm", type="response").pairs("none").test(side=side, delta=1.25), R["sided"][name]
    assert_allclose(found[["p_value", "lower"]].T, [want["p.value"], want["asymp.LCL"]], 1e-4)
    assert "0.8" in found.attrs["notes"][-1]
    assert_allclose(
        counts.emmeans("arm").pairs("none").test(side=side, delta=np.log(1.25))["p_value"], found["p_value"]
    )


def test_ratios_do_not_depend_on_the_logarithms_base_or_sign():
    fits = [rmixed.lm(f"{left} ~ arm", DATA) for left in ("log(y)", "log10(y)", "I(-log(y))")]
    first, *rest = (fit.emmeans("arm", type="response").pairs().test(side="<", delta=1.1) for fit in fits)
    for table in rest:
        assert_allclose(table[["p_value", "lower", "upper"]], first[["p_value", "lower", "upper"]], 1e-8)


def test_a_ratio_and_its_logarithm_are_not_confused(counts):
    means = counts.emmeans("arm", type="response")
    for options in {"delta": np.log(1.25)}, {"delta": 0.8}, {"null": 0.8, "side": ">"}:
        with pytest.raises(rmixed.OptionError, match="ratio"):
            means.pairs().test(**options)
    with pytest.warns(rmixed.RmixedWarning, match="To test the ratio 1.25, give null=0.223"):
        means.pairs().test(null=1.25)
    with pytest.raises(rmixed.OptionError, match="mapped back"):
        means.test(delta=2)


@pytest.mark.parametrize("options", [{"side": "up"}, {"delta": -1}, {"delta": "1"}, {"side": "equivalence"}])
def test_bad_options_are_refused(means, options):
    with pytest.raises(rmixed.OptionError):
        means.test(**options)
