"""What people try first, coming from another package or working in a notebook."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import rmixed
from rmixed.doubly_stochastic import cluster
from rmixed.model.habits import _OURS

SLEEP = rmixed.datasets.load("sleepstudy")
FIT = rmixed.lmer("Reaction ~ Days + (1 | Subject)", SLEEP.assign(Subject="<b>" + SLEEP["Subject"].astype(str)))


@pytest.mark.parametrize(("ours", "theirs"), _OURS.items())
def test_another_packages_attribute_names_a_call_that_works(ours, theirs):
    with pytest.raises(AttributeError) as caught:
        getattr(FIT, theirs[0])
    assert f"Use fit.{ours}." in str(caught.value)
    assert eval(f"FIT.{ours}".replace("...", "{'Days': 1}")) is not None


def test_a_misspelt_attribute_gets_a_suggestion():
    with pytest.raises(AttributeError, match="Did you mean 'summary'"):
        FIT.sumary()


def test_effects_are_tables_in_a_notebook():
    for effects in (FIT.ranef(), FIT.coef()):
        shown = effects._repr_html_()
        assert shown.count("<table") == 1 and "&lt;b&gt;308" in shown and "<b>" not in shown
    assert isinstance(FIT.coef(), dict)


@pytest.mark.filterwarnings("ignore::rmixed.DataWarning", "error:.*matrix of distances")
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cityblock", "correlation"])
def test_cluster_tells_distances_from_similarities(metric):
    rng = np.random.default_rng(0)
    distances = squareform(pdist(rng.normal(size=(18, 5)) + 2 * rng.normal(size=(3, 5))[np.arange(18) % 3], metric))
    with pytest.raises(rmixed.DataWarning, match="matrix of distances"):
        cluster(distances, 3)
    for similarity in (np.exp(-distances / np.median(distances)), distances.max() - distances):
        cluster(similarity * (1 - np.eye(18)), 3, method="low-rank")
