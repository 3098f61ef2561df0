"""The table and the answers that tests/references/formula.R wrote."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

REFERENCE = json.loads((Path(__file__).parents[1] / "references" / "formula.json").read_text(encoding="utf-8"))


def table():
    frame = pd.DataFrame(REFERENCE["data"])
    frame["f"] = pd.Categorical(frame["f"], ["mid", "none", "lo", "hi"])
    frame["o"] = pd.Categorical(frame["o"], ["S", "M", "L", "XL"], ordered=True)
    frame["day"] = pd.to_datetime(frame["day"])
    return frame.set_axis(frame.index[::-1] // 2)


def assert_same_rows(got, want, rows=slice(None)):
    np.testing.assert_allclose(got.X, want.X[rows], rtol=1e-10, atol=1e-10)
    assert len(got.random) == len(want.random)
    for mine, theirs in zip(
        *([a for t in rows.random for a in (t.values, t.membership)] for rows in (got, want)), strict=True
    ):
        np.testing.assert_allclose(mine, theirs[rows], rtol=1e-10, atol=1e-10)
    for name in ("y", "weights", "offset"):
        assert (getattr(got, name) is None) == (getattr(want, name) is None)
        if getattr(want, name) is not None:
            np.testing.assert_allclose(getattr(got, name), getattr(want, name)[rows], rtol=1e-10)
