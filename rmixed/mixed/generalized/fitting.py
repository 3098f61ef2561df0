"""From a prepared model to its estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Schema
from rmixed.linalg.stacks import inverse_cholesky
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.estimate import BlockEstimate, Estimate, TermEstimate
from rmixed.mixed.generalized.criterion import SHAPE, GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.driver import search

# A parameter with less curvature than this is on a plateau, and tells nothing of the coefficients.
_FLAT = 1e-4


def check_nodes(schema: Schema, nodes: int) -> None:
    if nodes > 1 and sum(len(term.columns) for term in schema.terms) > 1:
        listed = " + ".join(term.text for term in schema.terms)
        raise OptionError(
            f"nAGQ={nodes} needs a model with one scalar random term, such as (1 | g), but this one has {listed}. "
            "Use nAGQ=1, the Laplace approximation."
        )


def optimise(model: GeneralizedProblem, options: GeneralizedOptions, start: Sequence[Array] | None) -> Estimate:
    """From whitened factors if there are any."""
    hessian, matrices = options.control.hessian, model.matrices
    # The exact Hessian costs as much as one quick iteration for each parameter.
    patience = {"exact": 0, "auto": 5 + model.fixed.count, "average": math.inf}[hessian]
    criterion = GeneralizedCriterion(
        covariances=matrices.covariances, exact=not patience, model=model, nodes=options.nAGQ, patience=patience
    )
    end, record = search(criterion, options, matrices.system.name, start)
    return _estimate_at(cast(GeneralizedValue, unpenalised(end)[0]), end.kept_hessian_matrix, record)


def _coefficient_root(point: GeneralizedValue, hessian: Array) -> Array:
    """F with FFᵀ the covariance of γ: its block of the inverse information on all parameters, as in lme4. Without
    nodes, or away from an optimum, the other parameters are taken as known."""
    if not point.criterion.nodes or not point.state.model.fixed.count or not np.isfinite(hessian).all():
        return point.curvature.coefficient_root
    own = np.zeros(len(hessian), bool)
    own[point.space.slices[len(point.roots)]] = True
    curvatures, axes = np.linalg.eigh(hessian[~own][:, ~own])
    shared = hessian[own][:, ~own] @ axes[:, curvatures > _FLAT] / np.sqrt(curvatures[curvatures > _FLAT])
    try:
        return math.sqrt(2) * inverse_cholesky(hessian[own][:, own] - shared @ shared.T).T
    except np.linalg.LinAlgError:
        return point.curvature.coefficient_root


def _estimate_at(point: GeneralizedValue, hessian: Array, convergence: Convergence) -> Estimate:
    state, covariances = point.state, point.covariances
    model, conditioning = state.model, state.model.matrices.conditioning
    root = model.fixed.to_beta @ _coefficient_root(point, hessian)
    if model.separation is not None:
        root = np.hstack([root, model.separation.beta_root(model.matrices.fixed)])
    at = state.at.plus(point.modes.remaining)
    modes = covariances.modes(model.matrices.random.layout.by_level(at.effects))
    return Estimate(
        criterion=float(point.value),
        nobs=conditioning.count,
        sigma=state.family.sigma or 1.0,
        kept=conditioning.kept,
        aliases=conditioning.aliases,
        beta=model.origin + model.fixed.to_beta @ at.coefficients,
        beta_root=root,
        terms=tuple(map(TermEstimate, conditioning.whiteners, covariances.in_schema_order(point.factors), modes)),
        convergence=convergence,
        blocks={SHAPE: BlockEstimate.of({name: state.family.shape})} if (name := state.family.shape_name) else {},
    )
