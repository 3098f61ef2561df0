"""Unknown parents, and the labels of a pedigree that are probably no individuals of their own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import DataWarning, listing, warn
from rmixed.formula.variables.levels import Levels, as_levels, match_levels, recode
from rmixed.formula.variables.spellings import describe_lookalikes, is_no_name, lookalikes, plain_spellings, stands_out
from rmixed.formula.variables.values import Factor

_USUAL_CODES = ("0", "", ".", "*", "na")


def read_codes(unknown: Any) -> Levels | None:
    return None if unknown is None else as_levels(unknown if pd.api.types.is_list_like(unknown) else [unknown])


def without_unknown(parent: Factor, individuals: Levels, codes: Levels | None) -> Factor:
    """With a gap for each unknown parent. By default that is one of the usual codes that has no row of its own."""
    wanted = _USUAL_CODES if codes is None else plain_spellings(codes)
    unknown = _is_among(parent.levels, wanted)
    if codes is None and unknown.any():
        unknown[unknown] = match_levels(parent.levels[unknown], individuals) < 0
    kept = np.where(unknown, -1, np.arange(len(parent.levels)))
    return replace(parent, codes=recode(parent.codes, kept)).without_unused()


def _is_among(levels: Levels, spellings: Any) -> np.ndarray:
    wanted = set(spellings)
    return np.array([spelling in wanted for spelling in plain_spellings(levels)], bool)


def warn_of_labels(levels: Levels, listed: Indices, parents: Indices, codes: Levels | None) -> None:
    """`listed` are the individuals that have rows, and `parents` the (2, n) sires and dams, where n is unknown."""
    has_row = np.bincount(listed, minlength=len(levels)) > 0
    if split := [places for places in lookalikes(levels) if not has_row[places].all()]:
        warn(
            f"the pedigree takes {describe_lookalikes(levels, split)} for different individuals, so a parent without a "
            "row of its own is a new founder. If they are the same, spell them alike: rmixed.read_table keeps leading "
            "zeros and drops stray blanks. If they differ, give each a row.",
            DataWarning,
        )
    if codes is None or len(codes):
        _warn_of_codes(levels, has_row, parents, codes)


def _warn_of_codes(levels: Levels, has_row: np.ndarray, parents: Indices, codes: Levels | None) -> None:
    """A code for an unknown parent that is taken for an individual makes all its offspring one family."""
    as_sire, as_dam = (np.bincount(own, minlength=len(levels) + 1)[:-1] for own in parents)
    usual, both = _is_among(levels, _USUAL_CODES), (as_sire > 0) & (as_dam > 0) & (codes is None)
    suspect = is_no_name(levels) | (~has_row & (usual | both | stands_out(levels))) | (usual & both)
    if len(found := np.flatnonzero(suspect & (as_sire + as_dam > 1))):
        given, roles = [] if codes is None else codes.tolist(), " both as a sire and as a dam" * bool(both[found].all())
        advice = listing(levels[found]) if len(found) + len(given) == 1 else f"[{listing([*given, *levels[found]])}]"
        warn(
            f"the pedigree has {listing(levels[found])}{roles or ' as a parent'}, and takes each for one individual, "
            f"which makes its offspring siblings. If that is its code for an unknown parent, pass unknown={advice}. "
            "Otherwise give it a row, or pass unknown=[].",
            DataWarning,
        )
