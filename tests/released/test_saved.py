"""What release 0.2 saved or pickled opens whole, and gives what it gave then."""

import json
import lzma
import pickle

import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.released.saved import FOLDER, FUNCTIONS, results, stored_table, use

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
DATA = stored_table()
MODELS = json.loads((FOLDER / "expected.json").read_text())
OTHERS = json.loads((FOLDER / "others/expected.json").read_text())


def unpickled(path):
    return pickle.loads(lzma.decompress(path.read_bytes()))


def assert_gives(fit, expected):
    found = results(fit, DATA)
    for key in ("criterion", "fixef", "terms"):
        assert found[key] == expected[key], key
    for key, tolerance in {"estimate": 1e-12, "theta": 1e-10, "predictions": 1e-10, "std_error": 1e-6}.items():
        assert_allclose(found[key], expected[key], rtol=tolerance, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_what_it_gave(name):
    for path in FOLDER.glob(f"{name}.*rmixed"):
        assert_gives(rmixed.load(path, functions=FUNCTIONS), MODELS[name])
    fit = unpickled(FOLDER / f"{name}.pickle.xz")
    assert_gives(fit, MODELS[name])
    assert_gives(pickle.loads(pickle.dumps(fit)), MODELS[name])
    assert fit.formula in str(fit.summary())
    if name != "partitioned":
        assert fit.refit().criterion == pytest.approx(fit.criterion, abs=1e-3)


@pytest.mark.parametrize("name", OTHERS)
def test_another_pickle_gives_what_it_gave(name):
    found, expected = use(name, unpickled(FOLDER / f"others/{name}.pickle.xz"), DATA), OTHERS[name]
    if isinstance(expected, str):
        assert found == expected
    else:
        assert_allclose(found, expected, rtol=1e-5, atol=1e-9)
