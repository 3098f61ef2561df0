"""A worse optimum that changes a conclusion is named as its cause, and no report contradicts itself."""

from pathlib import Path

import pytest

import rmixed

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
STORED = Path(__file__).parent / "data" / "worse_singular_optimum.rds"


def flowing(report):
    return " ".join(str(report).split())


def test_reports_name_the_conclusion_that_the_optimum_changes():
    """lmerTest gives x the p-value 0.0002082 at lme4's fit, and 0.26438 at the optimum."""
    fit = rmixed.read_lme4(STORED)
    for text in map(flowing, (fit.diagnose(), fit.side_by_side())):
        assert "changes the conclusion for x (p = 0.000208 at lme4's estimates, and 0.2644 at the optimum)" in text
    assert "Do not report" in flowing(fit.diagnose()) and "estimates are valid" not in flowing(fit.diagnose())
    assert "estimates are valid" in flowing(fit.refit().diagnose())


def test_compare_blames_the_optimum_and_not_the_test():
    pytest.importorskip("statsmodels")
    verdict = rmixed.compare(rmixed.read_lme4(STORED), timeout=1e-3).verdict
    assert "the conclusion changes for x (p = 0.2644 against 0.000208)." in verdict


def test_a_stalled_fit_whose_conclusions_stand():
    control, sleep = rmixed.Control(max_iterations=0), rmixed.datasets.load("sleepstudy")
    fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", sleep, control=control, start=[1.0, 0.0, 0.25])
    assert "the refit changes no conclusion" in flowing(fit.diagnose())
