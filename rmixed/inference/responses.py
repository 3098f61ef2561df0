"""The results of one design with many responses, as arrays with a row for each response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.formula import Design
from rmixed.inference.testing.reference import Satterthwaite
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.related import n_relation_parameters
from rmixed.mixed.core.structures import full_rank, is_smooth, structure_of, theta_counts
from rmixed.mixed.core.uncertainty import Uncertainty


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


def block_of(design: Design, places: Indices, estimate: Estimate, uncertainty: Uncertainty, converged: bool) -> Block:
    """From one estimate, or from one with a leading axis."""
    count, schema, identity = len(places), design.schema, np.eye(len(estimate.kept))
    reference = Satterthwaite(uncertainty.root, None, uncertainty.slopes)
    columns = np.stack([estimate.beta, reference.errors(identity), reference.degrees(identity)], axis=-1)
    sigma, covariances, singular = np.reshape(estimate.sigma, count), [], np.zeros(count, dtype=bool)
    for term, found in zip(schema.terms, estimate.terms, strict=True):
        factor = sigma[:, None, None] * found.factor
        covariances.append((term.name, term.columns, factor @ factor.swapaxes(1, 2)))
        singular |= (found.rank < full_rank(term)) & (not is_smooth(term))
        if term.rank:
            singular |= [bool(structure_of(term).without_specific_variance(own)) for own in factor]
    related = n_relation_parameters(schema)
    singular |= bool(related and estimate.boundaries)
    npar = len(identity) + sum(theta_counts(schema)) + related + max(estimate.n_block_parameters - related, 1)
    models: dict[str, Any] = {"nobs": estimate.nobs, "npar": npar, "sigma": sigma, "criterion": estimate.criterion}
    models |= {"converged": converged, "is_singular": singular}
    models = {name: np.broadcast_to(value, count) for name, value in models.items()}
    names = [schema.fixed_names[j] for j in estimate.kept]
    return Block(places, names, columns.reshape(count, len(names), 3), covariances, models)


def only(block: Block, chosen: Any) -> Block:
    covariances = [(name, columns, matrices[chosen]) for name, columns, matrices in block.covariances]
    models = {name: values[chosen] for name, values in block.models.items()}
    return Block(block.places[chosen], block.names, block.coefficients[chosen], covariances, models)
