"""What is averaged over a reference grid when it is no linear predictor: a function of a fit and of some rows.

It is whatever the fit predicts with its random effects at zero, so a new kind of model needs nothing here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, RmixedWarning, check_option, warn
from rmixed.formula.design import Design, Rows
from rmixed.formula.design.alone import predictor_alone
from rmixed.formula.variables.levels import labels
from rmixed.inference.means.scales import along, caveats, left_side, scale_of
from rmixed.inference.smooths import columns_with_smooths
from rmixed.mixed.core.fit import Fit

RESPONSE = "response"
_OF_ORDER = ("cum.prob", "exc.prob", "mean.class")
_MEANINGS = {
    "conditional": "{} without the extra zeros",
    "zprob": "the chance of an extra zero",
    "disp": "the dispersion of {}",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """`at` takes rows of the `design`, with its other predictors if `has_others`. It gives a value for each row, or
    one for each row and each of the `columns`, which are the levels of a label."""

    at: Callable[[Fit, Rows], Array]
    quantity: str
    design: Design
    has_others: bool = False
    columns: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_chance: bool = False


def has_one_scale(fit: Fit) -> bool:
    """Whether a link leads back from one linear predictor to the response."""
    return fit.schema.categories is None and len(fit.listed_predictors) == 1 and not fit.curve


def chosen_outcome(fit: Fit, component: str | None, type: str, mode: str | None) -> Outcome | None:
    """None if the means are those of one linear predictor."""
    check_option("type", type, ("link", RESPONSE))
    if mode is not None and component not in (None, RESPONSE):
        raise OptionError(f"mode= describes the whole response, and component={component!r} only a part. Give one.")
    is_listed = component is None or (component == fit.schema.main and bool(fit.thresholds))
    if component == RESPONSE or mode is not None or (is_listed and type == RESPONSE and not has_one_scale(fit)):
        return whole_response(fit, mode)
    return None


def whole_response(fit: Fit, mode: str | None) -> Outcome:
    rows, name = fit.grid_design.rows.take(np.arange(1)), str(fit.schema.response)
    if _predicted(RESPONSE, fit, rows).ndim == 2:
        return _of_categories(fit, "prob" if mode in (None, RESPONSE) else str(mode))
    check_option("mode", mode := mode or RESPONSE, [scale for scale in fit.scales if scale != "link"])
    has_others = fit.scales[mode] or len(fit.listed_predictors) > 1
    if mode != RESPONSE:
        quantity = _MEANINGS.get(mode, f"{mode} of {{}}").replace("{}", name)
        return Outcome(partial(_predicted, mode), quantity, fit.grid_design, has_others, is_chance=mode == "zprob")
    steps, target, obstacle = left_side(fit)
    if obstacle:
        warn(f"rmixed cannot undo {target}, so the results are of that quantity.", RmixedWarning)
    return Outcome(
        lambda at, rows: along(steps, _predicted(RESPONSE, at, rows))[0], target, fit.grid_design, has_others
    )


def mapped_back(fit: Fit, name: str) -> Outcome:
    """One predictor, through its link."""

    def at(moved: Fit, rows: Rows) -> Array:
        offset = 0.0 if rows.offset is None else rows.offset
        effects = [moved.estimate.terms[t].modes[0] for t in moved.smooth_terms(name)]
        coefficients = np.concatenate([moved.predictors[name].full_beta, *effects])
        return along(scale.steps, columns_with_smooths(rows.X, rows.random.terms) @ coefficients + offset)[0]

    scale = scale_of(fit, name)
    return Outcome(at, scale.target, predictor_alone(fit.grid_design, name), notes=caveats(fit, name))


def _predicted(scale: str, fit: Fit, rows: Rows) -> Array:
    terms = [t for t in fit.smooth_terms() if fit.schema.terms[t].feeds[0] in rows.predictors]
    return fit.predicted(scale, rows, fit.linear_predictor(rows, terms), terms)


def _of_categories(fit: Fit, mode: str) -> Outcome:
    """Each mode is a sum of the categories' chances, with weights."""
    check_option("mode", mode, ("prob", *_OF_ORDER) if fit.thresholds else ("prob",))
    name, levels = str(fit.schema.response), list(labels(fit.schema.recipe.response_levels))
    below, cuts = np.triu(np.ones((len(levels), len(levels) - 1))), {"cut": list(fit.schema.recipe.cuts)}
    weights, quantity, columns = {
        "prob": (np.eye(len(levels)), f"probability of {name}", {name: levels}),
        "cum.prob": (below, f"probability that {name} is below the cut", cuts),
        "exc.prob": (1 - below, f"probability that {name} is above the cut", cuts),
        "mean.class": (np.arange(1.0, len(levels) + 1), f"mean of {name}, numbered from 1 to {len(levels)}", {}),
    }[mode]

    def at(moved: Fit, rows: Rows) -> Array:
        return _predicted(RESPONSE, moved, rows) @ weights

    return Outcome(at, quantity, fit.grid_design, True, columns, is_chance=bool(columns))
