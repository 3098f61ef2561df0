import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def references():
    return json.loads((Path(__file__).parents[2] / "references" / "glmer.json").read_text())


@pytest.fixture(scope="session")
def made(references):
    """A small table with a response for every family, crossed in g and h."""
    return pd.DataFrame(references["made"])
