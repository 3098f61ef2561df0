"""Fitting one design to many responses, together where that can be done."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, RmixedError, collected_findings
from rmixed.formula import Design, rebuild
from rmixed.inference.responses import Block, Failure, block_of, only
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.estimates import optima_of, stacked_estimate
from rmixed.mixed.linear.estimate import uncertainty_at
from rmixed.mixed.linear.fit import fit_model
from rmixed.mixed.linear.problem import LinearProblem, prepare


def patterns(values: Array) -> Iterator[Indices]:
    """The positions of the responses that are missing in the same rows."""
    groups: dict[bytes, list[int]] = {}
    for place, gaps in enumerate(np.packbits(np.isnan(values), axis=1)):
        groups.setdefault(gaps.tobytes(), []).append(place)
    return (np.array(places) for places in groups.values())


def fit_responses(design: Design, options: FitOptions, places: Indices, values: Array) -> list[Block | Failure]:
    """Fit responses that have a value or a gap for each of the design's rows, each on the rows where it has values."""
    results: list[Block | Failure] = []
    for members in patterns(values):
        present = ~np.isnan(values[members[0]])
        try:
            own = design if present.all() else on_rows(design, present)
            results += _fit_complete(own, options, places[members], values[members][:, present])
        except RmixedError as error:
            results += [Failure(place, str(error)) for place in places[members]]
    return results


def on_rows(design: Design, present: Any) -> Design:
    """The design that some of the rows would have had on their own."""
    if not present.any():
        raise DataError("the response is missing in every row.")
    subset = np.zeros(design.n_given, dtype=bool)
    subset[design.rows.positions[present]] = True
    with collected_findings():  # they were given for the whole design
        return rebuild(design, subset=subset)


def _fit_complete(design: Design, options: FitOptions, places: Indices, values: Array) -> list[Block | Failure]:
    model = prepare(design.with_response(values), options.solver)
    assert model.columns is not None
    centred = values if design.rows.offset is None else values - design.rows.offset
    left, results = np.ones(len(values), dtype=bool), list[Block | Failure]()
    # A response that the fixed effects fit exactly, or nearly, would spoil the others' batch.
    sound = np.flatnonzero(model.sums.gram[:, -1, -1] > 1e-20 * model.columns.squares(centred))
    batch = model if len(sound) == len(values) else replace(model, sums=model.sums.chosen(sound))
    if (optima := optima_of(batch, options)) is not None:
        with np.errstate(all="ignore"):
            block = block_of(design, places[sound], stacked_estimate(optima), uncertainty_at(optima.point), True)
        results.append(only(block, optima.settled))
        left[sound[optima.settled]] = False
    return results + [_fit_one(design, model, options, places[i], centred[i]) for i in np.flatnonzero(left)]


def _fit_one(design: Design, model: LinearProblem, options: FitOptions, place: int, centred: Array) -> Block | Failure:
    try:
        response = centred if design.rows.offset is None else centred + design.rows.offset
        fit = fit_model(design.with_response(response), model.with_response(centred), options)
        return block_of(
            design, np.array([place]), fit.estimate, fit.gaussian.uncertainty(), fit.estimate.convergence.converged
        )
    except (RmixedError, np.linalg.LinAlgError) as error:
        return Failure(place, str(error))
