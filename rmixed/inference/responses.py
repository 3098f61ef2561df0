"""The results of one design with many responses, as arrays with a row for each response."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, RmixedError, collected_findings
from rmixed.formula import Design, rebuild
from rmixed.inference.testing.reference import Satterthwaite
from rmixed.inference.uncertainty import Uncertainty, uncertainty_at, uncertainty_of
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures import theta_counts
from rmixed.mixed.linear.batch.estimates import optima_of, stacked_estimate
from rmixed.mixed.linear.fit import fit_model
from rmixed.mixed.linear.problem import LinearProblem, prepare


@dataclass(frozen=True)
class Block:
    """Responses that share their coefficients' names and their random terms. `places` are their positions.

    `coefficients` is (responses, coefficients, 3): estimates, standard errors and degrees of freedom. `covariances` has
    each term's name, columns and matrices. `models` has the columns of `glance`.
    """

    places: Indices
    names: list[str]
    coefficients: Array
    covariances: list[tuple[str, tuple[str, ...], Array]]
    models: dict[str, Any]


@dataclass(frozen=True)
class Failure:
    place: int
    error: str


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
            block = _block(design, places[sound], stacked_estimate(optima), uncertainty_at(optima.point), True)
        results.append(_only(block, optima.settled))
        left[sound[optima.settled]] = False
    return results + [_fit_one(design, model, options, places[i], centred[i]) for i in np.flatnonzero(left)]


def _fit_one(design: Design, model: LinearProblem, options: FitOptions, place: int, centred: Array) -> Block | Failure:
    try:
        response = centred if design.rows.offset is None else centred + design.rows.offset
        fit = fit_model(design.with_response(response), model.with_response(centred), options)
        return _block(design, np.array([place]), fit.estimate, uncertainty_of(fit), fit.estimate.convergence.converged)
    except (RmixedError, np.linalg.LinAlgError) as error:
        return Failure(place, str(error))


def _block(design: Design, places: Indices, estimate: Estimate, uncertainty: Uncertainty, converged: bool) -> Block:
    """From one estimate, or from one with a leading axis."""
    count, schema, identity = len(places), design.schema, np.eye(len(estimate.kept))
    reference = Satterthwaite(uncertainty.root, None, uncertainty.slopes)
    columns = np.stack([estimate.beta, reference.errors(identity), reference.degrees(identity)], axis=-1)
    sigma, covariances, singular = np.reshape(estimate.sigma, count), [], np.zeros(count, dtype=bool)
    for term, found in zip(schema.terms, estimate.terms, strict=True):
        factor = sigma[:, None, None] * found.factor
        covariances.append((term.name, term.columns, factor @ factor.swapaxes(1, 2)))
        singular |= found.is_singular
    npar = len(identity) + sum(theta_counts(schema)) + max(estimate.n_block_parameters, 1)
    models: dict[str, Any] = {"nobs": estimate.nobs, "npar": npar, "sigma": sigma, "criterion": estimate.criterion}
    models |= {"converged": converged, "is_singular": singular}
    models = {name: np.broadcast_to(value, count) for name, value in models.items()}
    names = [schema.fixed_names[j] for j in estimate.kept]
    return Block(places, names, columns.reshape(count, len(names), 3), covariances, models)


def _only(block: Block, chosen: Any) -> Block:
    covariances = [(name, columns, matrices[chosen]) for name, columns, matrices in block.covariances]
    models = {name: values[chosen] for name, values in block.models.items()}
    return Block(block.places[chosen], block.names, block.coefficients[chosen], covariances, models)
