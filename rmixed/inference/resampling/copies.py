"""Frequency weights: a row that stands for several observations, each of which needs its own simulated response."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import OptionError
from rmixed.formula.design import Design
from rmixed.formula.variables.bounds import observable_range
from rmixed.inference.resampling.simulation import on_design
from rmixed.mixed.core.fit import Fit

_MOST_COPIES = 20_000_000


def for_refits(fit: Fit, purpose: str) -> Fit:
    """The fit whose draws hold all that a new data set would: this one, unless a draw is only one of a row's copies."""
    if fit.design.rows.bounds is not None:
        observable_range(fit.design.rows.bounds)  # to refuse intervals once, and not in every replicate
    counts = _whole_copies(fit, purpose)
    return fit if counts is None or fit.draws_pool_copies else _repeated(fit, counts, purpose)


def by_observation(fit: Fit, purpose: str) -> Fit:
    """The same estimate, with a row for each observation."""
    counts = _whole_copies(fit, purpose)
    return fit if counts is None else _repeated(fit, counts, purpose)


def check_one_draw_a_row(fit: Fit) -> None:
    """Refuse to simulate rows of which one draw would be only one copy."""
    if _whole_copies(fit, "simulate()") is not None and not fit.draws_pool_copies:
        advice = (
            "Simulate a row for each observation: with the weights in a column w, pass "
            "newdata=data.loc[data.index.repeat(data['w'])].assign(w=1). "
            "bootstrap(), check() and power() do so themselves."
        )
        refuse_copies(fit, "simulate()", advice)


def refuse_copies(fit: Fit, purpose: str, advice: str) -> None:
    """For a result that has one value for each row."""
    if _whole_copies(fit, purpose) is not None:
        raise OptionError(
            f"{purpose} gives one value for each row, but the weights of this {fit.family_name} model make a row stand "
            f"for several observations, which would each have a value of their own. {advice}"
        )


def _whole_copies(fit: Fit, purpose: str) -> Indices | None:
    """None if each row is one observation."""
    copies = fit.copies
    if copies is None or np.allclose(copies, 1.0):
        return None
    if (broken := ~np.isclose(copies, np.rint(copies), rtol=1e-9, atol=1e-3) | (copies < 0.5)).any():
        raise OptionError(
            f"{purpose} draws a response for each observation, and a weight of a {fit.family_name} model is its row's "
            f"number of observations. The weight {copies[broken][0]:.6g} is not a whole number, so there is nothing to "
            "draw. Use whole weights, or methods that do not simulate, such as confint() and drop1()."
        )
    return np.rint(copies).astype(np.intp)


def _repeated(fit: Fit, counts: Indices, purpose: str) -> Fit:
    if (total := int(counts.sum())) > _MOST_COPIES:
        raise OptionError(
            f"{purpose} draws a response for each observation, and the weights add up to {total:,} observations, "
            f"which is more than {_MOST_COPIES:,}. With so many observations, use confint() and drop1()."
        )
    return on_design(fit, _repeated_design(fit.design, counts))


def _repeated_design(design: Design, counts: Indices) -> Design:
    """Each row so many times, with no weight but its binomial trials. Designs that are rebuilt from it are the same."""
    rows, source = design.rows.take(np.repeat(np.arange(len(counts)), counts)), design.source
    if source is not None:
        source = replace(source, options=replace(source.options, weights=None, subset=rows.positions))
    return replace(design, held_rows=replace(rows, weights=rows.trials), source=source)
