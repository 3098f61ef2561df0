"""Iterative fits, which have more effects than probes, beside exact ones."""

import dask.dataframe as dd
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.support import simulated
from tests.model.kinds.iterative import KINDS
from tests.model.relations import Case

FRAME = simulated(11, rows=300, levels=(24, 20))
TERMS = "~ x + f + (1 | g) + (1 | h)"


@pytest.mark.parametrize("kind", KINDS)
def test_the_iterative_kinds_use_probes(kind):
    assert Case(KINDS[kind]).fit.convergence.probes


def test_profiles_partitions_and_many_responses_agree_with_the_exact_fit():
    fit, exact = (rmixed.lmer(f"y {TERMS}", FRAME, weights="w", solver=solver) for solver in ("iterative", "exact"))
    assert_allclose(fit.confint(), exact.confint(), atol=0.002)
    partitioned = rmixed.lmer(f"y {TERMS}", dd.from_pandas(FRAME, npartitions=2), weights="w", solver="iterative")
    assert partitioned.criterion == pytest.approx(fit.criterion, abs=1e-4)
    many = rmixed.lmer_many(TERMS, FRAME, ["y"], weights="w", solver="iterative")
    assert_allclose(many.tidy()[["estimate", "std_error", "df"]], exact.tidy()[["estimate", "std_error", "df"]], 0.002)
