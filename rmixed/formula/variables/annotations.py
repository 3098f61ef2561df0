"""What R, SPSS and Stata keep with a factor, and a pandas column has no place for.

`read_table` puts it into ``DataFrame.attrs`` as plain lists and dicts, by column:

- ``"contrasts"``: a name such as ``"contr.sum"``, or ``{"levels": [...], "columns": {name: [...]}}``;
- ``"scores"``: the number behind each value label.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rmixed.formula.variables.values import Factor, Value

CONTRASTS, SCORES = "contrasts", "scores"
_KEY = "rmixed"


def annotate(frame: pd.DataFrame, column: str, kind: str, annotation: Any) -> None:
    frame.attrs.setdefault(_KEY, {}).setdefault(column, {})[kind] = annotation


def annotated(value: Value, data: Any, column: str) -> Value:
    """A factor with its annotations, unless its levels were changed so that those no longer describe it."""
    notes = data.attrs.get(_KEY) if isinstance(data, pd.DataFrame) else None
    if not isinstance(notes, Mapping) or column not in notes or not isinstance(value, Factor) or value.is_text:
        return value
    levels, contrast, scores = value.levels.tolist(), notes[column].get(CONTRASTS), notes[column].get(SCORES)
    if isinstance(contrast, Mapping):
        same = contrast["levels"] == levels
        contrast = pd.DataFrame(contrast["columns"], index=pd.Index(levels, dtype=object)) if same else None
    return replace(value, contrast=contrast, scores=scores if scores and scores.keys() >= set(levels) else None)
