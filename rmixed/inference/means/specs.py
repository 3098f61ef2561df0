"""From the arguments of ``emmeans`` to a reference grid."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from rmixed.errors import OptionError, check_flag, check_option, listing
from rmixed.formula import GridColumn, grid_columns
from rmixed.formula.design import Design
from rmixed.formula.design.alone import predictor_alone
from rmixed.formula.new_rows.grid_columns import response_name
from rmixed.formula.variables.levels import label
from rmixed.inference.means.grid import WEIGHTINGS, Grid
from rmixed.inference.means.nesting import find_nests, with_outer
from rmixed.inference.testing.contrasts import numbers
from rmixed.mixed.core.fit import Fit


def reference_grid(
    design: Design, specs: Any, by: Any, at: Any, weights: str, nesting: bool, offset: Any = None, others: bool = False
) -> Grid:
    """Over the variables of the design's main predictor, and perhaps of the `others`."""
    check_option("weights", weights, WEIGHTINGS)
    check_flag("nesting", nesting)
    if offset is not None and numbers("offset", offset).ndim:
        raise OptionError(f"offset must be a single number, not {offset!r}.")
    predictors = grid_columns(design, list(design.schema.predictors) if others else None)
    if isinstance(specs, str) and "|" in specs and specs not in predictors:
        if by is not None:
            raise OptionError("specs has a '|', which already says what by= does. Give only one of them.")
        specs, by = specs.split("|", 1)
    values = _values(predictors, at)
    factors = {name: own for name, own in predictors.items() if own.has_levels(values[name])}
    factors.pop(response_name(design) if design.schema.responses else "", None)
    nests = find_nests(design.schema, factors) if nesting else {}
    groups = with_outer(read_names("by", by, predictors), nests)
    shown = with_outer(groups + read_names("specs", specs, predictors), nests)
    if design.schema.responses and (name := response_name(design)) not in shown:
        groups, shown = [name, *groups], [name, *shown]
    offset = None if offset is None else float(offset)
    return Grid(design, predictors, values, shown, groups, nests, weights, offset, others)


def chosen_predictor(fit: Fit, component: str | None) -> Design:
    """A design whose main predictor is the one that means are asked of."""
    parts = fit.component(component).parts
    if len(parts) > 1:
        raise OptionError(
            f"this model has no single mean, so choose a predictor with component=: {listing(fit.listed_predictors)}. "
            "For means of the response itself, use emmeans(component='response')."
        )
    return predictor_alone(fit.grid_design, parts[0].predictor.name)


def read_names(argument: str, given: Any, known: Iterable[str]) -> list[str]:
    """From one name, a list of them, or a formula's right side."""
    if given is None:
        return []
    if isinstance(given, str) and given not in known:
        words = (word.strip("`") for word in re.findall(r"`[^`]+`|[^\s~*:+,`]+", given))
        given = [word for word in words if word != "1"]
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    for name in names:
        _check_name(argument, name, list(known))
    return list(dict.fromkeys(names))


def _check_name(argument: str, name: Any, known: list[str]) -> None:
    if name == "pairwise" and name not in known:
        raise OptionError("for pairwise comparisons, write emmeans('factor').pairs().")
    if not known:
        raise OptionError(f"{argument} names {name!r}, but the fixed part has no predictors. Use emmeans('1').")
    check_option(f"A predictor in {argument}", name, known)


def _values(predictors: Mapping[str, GridColumn], at: Any) -> dict[str, list[Any]]:
    if not isinstance(at, Mapping | None):
        raise OptionError(f"at must be a dict from predictors to values, such as {{'x': [0, 1]}}, not {at!r}.")
    values = {name: [own.mean] if own.levels is None else list(own.levels) for name, own in predictors.items()}
    for name, chosen in (at or {}).items():
        _check_name("at", name, list(predictors))
        values[name] = _chosen(name, predictors[name], chosen)
    return values


def _chosen(name: str, predictor: GridColumn, given: Any) -> list[Any]:
    values = list(dict.fromkeys(given)) if pd.api.types.is_list_like(given) else [given]
    if not values or pd.isna(values).any():
        raise OptionError(f"at needs one or more values for {name}, with none missing.")
    if predictor.levels is None or predictor.mean is not None:
        return values
    levels = {label(level): level for level in predictor.levels}
    for value in values:
        if label(value) not in levels:
            raise OptionError(f"at has {value!r} for {name}, whose levels are {listing(levels, 20)}.")
    return list({label(value): levels[label(value)] for value in values}.values())
