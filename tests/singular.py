"""Fixtures for the tests of singular fits, which a folder's conftest imports."""

import json
import subprocess
import warnings
from pathlib import Path

import pytest

import rmixed

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _singular_fits_are_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", rmixed.SingularFitWarning)
        yield


@pytest.fixture(scope="session")
def reference():
    return json.loads((HERE / "references" / "singular.json").read_text())


@pytest.fixture(scope="session")
def sleepstudy():
    return rmixed.datasets.load("sleepstudy")


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """A folder of models that R has just fitted and saved."""
    folder = tmp_path_factory.mktemp("lme4")
    subprocess.run(["Rscript", HERE / "io" / "lme4" / "saved_models.R", folder], check=True, capture_output=True)
    return folder
