"""Every kind of model in `kinds/` takes every call in `calls.py` or refuses it, and obeys `relations.py`."""

import re
from functools import cache
from pathlib import Path

import pytest

import rmixed
from tests.model import calls
from tests.model.kinds import KINDS
from tests.model.readings import READINGS
from tests.model.relations import RELATIONS, Case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rmixed.RmixedWarning")
PAIRS = [(kind, name) for kind in KINDS for name, (_, applies) in RELATIONS.items() if applies(KINDS[kind])]


@cache
def case_of(kind):
    return Case(KINDS[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_what_works_and_what_is_refused(kind):
    case, refused = case_of(kind), {}
    for name, call in calls.CALLS.items():
        try:
            call(case.fit, case.data)
        except rmixed.RmixedError as error:
            refused[name] = str(error)
    assert set(refused) == calls.refused_by(case.kind), refused


@pytest.mark.parametrize(("kind", "relation"), PAIRS)
def test_values(kind, relation):
    gaps = list(RELATIONS[relation][0](case_of(kind)))
    assert gaps
    assert [gap for gap in gaps if not gap.holds] == []


def test_declarations_use_names_that_exist():
    for kind in KINDS.values():
        assert {*kind.refuses, *kind.offers, *calls.ONLY_IF} <= calls.CALLS.keys()
        assert kind.differs <= READINGS.keys() and kind.exempt.keys() <= RELATIONS.keys()


def test_no_public_method_is_left_out():
    called = set(re.findall(r"\.(\w+)\(", Path(calls.__file__).read_text()))
    # The adapter needs another package, and test_other_packages.py tries it on all of these kinds.
    covered = {*called, *calls.ATTRIBUTES, "to_marginaleffects"}
    assert {name for name in dir(rmixed.MixedModel) if not name.startswith("_")} <= covered
