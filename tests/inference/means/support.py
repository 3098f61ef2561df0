"""The design and the models of the stored references from emmeans 2.0."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import rmixed
from tests.inference import wald_support

REFERENCES = json.loads((Path(__file__).parents[2] / "references" / "means.json").read_text())
DATA = pd.DataFrame(REFERENCES["data"])
MODELS = {
    "main": ("y ~ a * b + a * x + c", {}),
    "two": ("y ~ a * two + b + x", {}),
    "weighted": ("y ~ a * c + b * two", {"weights": "w"}),
    "gaps": ("y ~ a * b + x", {"subset": "full"}),
    "nested": ("y ~ a / inner + b", {}),
    "deep": ("y ~ a + inner + innermost", {}),
    "slash": ("y ~ a / b", {"subset": "full"}),
    "curved": ("y ~ a * poly(x, 2) + b * log(w)", {}),
    "logged": ("log(y) ~ a * b", {}),
}


def lmer(fixed, data=DATA, **options):
    return wald_support.lmer(f"{fixed} + (1 | g)", data, **options)


@cache
def model(name="main"):
    if name == "trials":
        return rmixed.glmer("cbind(s, n - s) ~ a * c + b + x + (1 | g)", DATA, "binomial")
    return lmer(MODELS[name][0], **MODELS[name][1])


def assert_matches(table, expected, atol=1e-5):
    columns = [name for name in table if name in expected and not np.isinf(table[name]).all()]
    assert len(columns) >= 3
    wald_support.assert_columns(table, {name: expected[name] for name in columns}, 2e-4, atol)
