"""Findings travel as values, so that no thread changes what another is warned of."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import rmixed
from rmixed.errors import collected_findings, warn


def test_collecting_in_one_thread_leaves_the_warnings_of_another():
    other = threading.Thread(target=warn, args=("there", rmixed.DataWarning))
    with pytest.warns(rmixed.DataWarning) as given, collected_findings() as findings:
        warn("here", rmixed.DataWarning)
        other.start()
        other.join()
    assert [str(found) for found in findings] == ["here"] and [str(each.message) for each in given] == ["there"]


def test_tests_in_many_threads_leave_the_filters_as_they_were():
    fit = rmixed.lmer("Reaction ~ Days + (1 | Subject)", rmixed.datasets.load("sleepstudy"))
    fit.drop1(test="chisq")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fit.drop1(test="chisq"), range(12)))
    assert warnings.filters == before
