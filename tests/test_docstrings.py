"""The examples in docstrings run, and the public names exist."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmixed

PACKAGE = Path(rmixed.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", rmixed.datasets.load("sleepstudy"))
    names, flags = {"rmixed": rmixed, "np": np, "pd": pd, "fit": fit}, doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    result = doctest.testmod(importlib.import_module(name), extraglobs=names, optionflags=flags)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", rmixed.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(rmixed, name).__doc__
