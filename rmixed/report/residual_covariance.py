"""The covariance of a subject's residuals, as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.coding.visits import POSITION, VisitCoding
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.levels import label, labels
from rmixed.formula.variables.values import as_numbers
from rmixed.mixed.core.estimate import RESIDUAL
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.residuals.within_subject.estimated import Estimated
from rmixed.typeset.frames import ResultFrame

_MOST_SHOWN = 500
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")


def covariances_by_group(fit: Fit, at: Any = None) -> dict[str, pd.DataFrame]:
    coding = fit.schema.residual
    if coding is None:
        raise OptionError(
            "this model's residuals are independent, so sigma describes them. For correlated residuals, fit with "
            "residual='us(visit | subject)' or with rmixed.mmrm."
        )
    positions, index = _places(fit, coding, at)
    estimated = Estimated(coding, fit.estimate)
    return {name: ResultFrame(estimated.covariance(g, positions), index, index) for g, name in enumerate(coding.groups)}


def _places(fit: Fit, coding: VisitCoding, at: Any) -> tuple[Array, pd.Index]:
    """The positions that were asked for, or else all that the fit has, and their labels."""
    names = [node.text for node in coding.term.times]
    if at is None:
        known = (
            np.unique(np.asarray(fit.design.rows.visits)[:, POSITION], axis=0)
            if coding.visits is None
            else coding.visits
        )
        if len(known) > _MOST_SHOWN:
            raise OptionError(
                f"the fit has {len(known):,} different {' and '.join(names)}. That is too many to show, so choose "
                "some with at=[...]."
            )
        at = known.tolist()
    at = list(at) if pd.api.types.is_list_like(at) else [at]
    if coding.visits is not None and (coding.term.by_visit or not coding.numeric):
        visits = labels(coding.visits)
        for visit in at:
            check_option("A visit in at", label(visit), visits)
        places = [visits.index(label(visit)) for visit in at]
        return coding.steps[places, None], pd.Index(coding.visits[places], name=names[0])
    if coding.term.is_spatial and len(names) == 1 and pd.api.types.infer_dtype(at) in _TIMES:
        return as_numbers(read_column(pd.Series(at)))[:, None], pd.Index(at, name=names[0])
    try:
        positions = np.array(at, float).reshape(len(at), len(names))
    except (TypeError, ValueError):
        raise OptionError(f"at must have a number for {' and '.join(names)} at each place, not {at!r}.") from None
    if not np.isfinite(positions).all() or (not coding.term.is_spatial and (positions % 1).any()):
        raise OptionError(f"at must have finite numbers, which for {coding.term.structure} are whole, not {at!r}.")
    values = positions if coding.term.is_spatial else positions.astype(int)
    return positions, pd.Index(values[:, 0], name=names[0]) if len(names) == 1 else pd.MultiIndex.from_arrays(
        values.T, names=names
    )


def residual_parameters(fit: Fit) -> dict[str, float]:
    block = fit.estimate.blocks[RESIDUAL]
    return dict(zip(block.names, block.values.tolist(), strict=True))


def residual_note(coding: VisitCoding) -> str:
    term = coding.term
    by_group = f", for each {term.group.text}" if term.group else ""
    subjects = f"each of {len(coding.subjects):,} levels of {term.subject_name}"
    return f"The residual covariance within {subjects} is {term.words}{by_group}."
