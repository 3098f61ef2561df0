"""Cluster-robust tests beside mmrm and sandwich, in two spellings, at many levels, and where they have no value."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed
from rmixed.inference import distributions
from rmixed.inference.testing import sandwich as robust
from rmixed.inference.testing.degrees import reference_of

R = json.loads((Path(__file__).parents[2] / "references" / "sandwich.json").read_text())
DATA, MEAN = pd.DataFrame(R["data"]), "y ~ x + arm + visit"


@pytest.fixture(scope="module")
def spellings():
    return rmixed.lmer(f"{MEAN} + (1 | id)", DATA), rmixed.mmrm(f"{MEAN} + cs(visit | id)", DATA)


@pytest.mark.parametrize("kind", ["cr0", "cr2", "cr3"])
def test_both_spellings_have_the_errors_and_degrees_of_mmrm(spellings, kind):
    for fit in spellings:
        reference, identity = reference_of(fit._fit, kind), np.eye(6)
        assert_allclose(np.column_stack([reference.errors(identity), reference.degrees(identity)]), R[kind], 1e-4)
        assert reference.joint(identity[:1]) == pytest.approx((reference.single(identity[:1])[0], 1.0))


def test_both_spellings_have_the_same_joint_tests(spellings):
    assert_allclose(*(fit.anova(ddf="cr2") for fit in spellings), 1e-4)


def test_a_generalised_model_with_given_clusters_has_the_covariance_of_sandwich():
    fit = rmixed.glm("count ~ x + arm", DATA, "poisson")
    assert_allclose(fit.adjusted_vcov("cr0", cluster="id"), R["glm"], 1e-5)


def test_both_sums_over_pairs_of_clusters_agree(spellings):
    stacks = [stack.along(np.eye(6)[2:]) for stack in reference_of(spellings[0]._fit, "cr2").stacks]
    assert len(stacks) > 1 and robust._across_by_rows(stacks) == pytest.approx(robust._across_by_moments(stacks))


def test_a_joint_test_of_many_levels_needs_little_memory():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": np.arange(1200) // 6, "f": rng.permutation(1200) % 60, "y": rng.normal(size=1200)})
    fit = rmixed.lmer("y ~ factor(f) + (1 | s)", data.assign(y=data["y"] + rng.normal(size=200)[data["s"]]))
    tracemalloc.start()
    degrees = fit.anova(ddf="cr2")["den_df"].iloc[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < degrees < 200 and peak < 8 * 60**4 / 2


def test_an_effect_that_one_cluster_determines_is_missing_with_a_reason():
    fit = rmixed.lmer("y ~ x + rare + (1 | id)", DATA.assign(rare=np.where(DATA["id"] == "s01", "yes", "no")))
    calls = (
        lambda: fit.tidy("cr2")["std_error"],
        lambda: np.diag(fit.adjusted_vcov("cr2")),
        lambda: fit.anova(ddf="cr2")["p_value"],
        lambda: fit.emmeans("rare", ddf="cr2")["std_error"],
    )
    for call in calls:
        with pytest.warns(rmixed.DataWarning, match="one cluster alone"):
            assert np.isnan(np.asarray(call())).tolist()[-2:] == [False, True]


def test_a_sandwich_in_the_released_form_gives_the_same_tests(spellings):
    now, identity = reference_of(spellings[0]._fit, "cr2"), np.eye(6)
    own, shared = (np.concatenate([s[side].swapaxes(1, 2) @ s.corrected for s in now.stacks]) for side in (1, 0))
    old = object.__new__(robust.Sandwich)
    vars(old).update(root=now.root, relative=now.relative, own=own, shared=shared)
    loaded = pickle.loads(pickle.dumps(old))
    assert_allclose(loaded.degrees(identity), now.degrees(identity), 1e-6)
    assert_allclose(loaded.joint(identity[3:]), now.joint(identity[3:]), 1e-6)


def test_degrees_of_freedom_near_zero_are_told_and_spoil_no_other_row():
    degrees = np.append([1e-3, 0.5], np.linspace(5, 50, 45))
    with pytest.warns(rmixed.DataWarning, match="less than one degree"):
        plain = distributions.t_bound(0.05, degrees)
        adjusted = distributions.studentised_bound(distributions.pairs_log_tail(3), 0.05, 3, degrees)
    assert plain[0] == adjusted[0] == np.inf
    assert_allclose(plain[1:], stats.t.ppf(0.975, degrees[1:]))
    assert adjusted[2] == pytest.approx(stats.studentized_range.ppf(0.95, 3, 5) / 2**0.5, 1e-5)
