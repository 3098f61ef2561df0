"""Every public method on iterative fits, which have more effects than probes."""

import warnings

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.support import simulated
from tests.model import test_every_kind as every

FRAME = simulated(11, rows=300, levels=(24, 20)).assign(k=lambda d: np.floor(np.exp(d["y"] / 3)))
TERMS = "~ x + f + (1 | g) + (1 | h)"
KINDS = {
    "linear": (lambda: rmixed.lmer(f"y {TERMS}", FRAME, weights="w", solver="iterative"), {"cr2"}),
    "poisson": (lambda: rmixed.glmer(f"k {TERMS}", FRAME, "poisson", solver="iterative"), {"cr2", "kenward-roger"}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_what_works_and_what_is_refused(kind):
    (make, expected), refused = KINDS[kind], {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        fit = make()
        for name, call in every.CALLS.items():
            try:
                call(fit)
            except rmixed.RmixedError as error:
                refused[name] = str(error)
    assert fit.convergence.probes and set(refused) == expected, refused


def test_profiles_partitions_and_many_responses_agree_with_the_exact_fit():
    fit, exact = KINDS["linear"][0](), rmixed.lmer(f"y {TERMS}", FRAME, weights="w")
    assert_allclose(fit.confint(), exact.confint(), atol=0.002)
    partitioned = rmixed.lmer(f"y {TERMS}", dd.from_pandas(FRAME, npartitions=2), weights="w", solver="iterative")
    assert partitioned.criterion == pytest.approx(fit.criterion, abs=1e-4)
    many = rmixed.lmer_many(TERMS, FRAME, ["y"], weights="w", solver="iterative")
    assert_allclose(many.tidy()[["estimate", "std_error", "df"]], exact.tidy()[["estimate", "std_error", "df"]], 0.002)
