"""From the optimum to the user's numbers: coefficients, the family's parameters, their errors, and their limits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.formula.design import Schema
from rmixed.formula.thresholds import THRESHOLDS, Thresholds
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.estimate import DISPERSION, BlockEstimate, Estimate, TermEstimate
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.laplace.criterion import COEFFICIENTS, GeneralizedValue
from rmixed.mixed.generalized.problem import GeneralizedProblem

# The name of the block of a dispersion that has no formula. Like any side without one, it is kept on its natural scale.
SHAPE = "shape"
# A parameter with less curvature than this is on a plateau, and tells nothing of the others.
_FLAT = 1e-4
# A side is at its limit if it has run this far from its start and has so large a standard error. With the last error
# it is not determined at all.
_FAR, _AT_LIMIT, _UNDETERMINED = 7.0, 50.0, 300.0
# Residuals below this share of the responses' range are only rounding.
_EXACT = 1e-8


def estimate_at(point: GeneralizedValue, hessian: Array, convergence: Convergence, schema: Schema) -> Estimate:
    state, covariances = point.state, point.covariances
    model, matrices = state.model, state.model.matrices
    at, family = state.at.plus(point.modes.remaining), state.family
    roots = {block: _marginal_root(point, hessian, [block]) for block in family.parameters}
    joint = _coefficient_root(point, hessian)
    root = model.fixed.to_beta @ joint[: model.fixed.count]
    if model.separation is not None:
        root = np.hstack([root, model.separation.beta_root(model.matrices.fixed)])
    further = [block for block in roots if block in schema.predictors and block != THRESHOLDS]
    shared = _shared_roots(point, hessian, joint, root.shape[1], {b: roots[b] for b in further})
    modes = covariances.modes(model.matrices.random.layout.by_level(at.effects))
    estimate = Estimate(
        criterion=float(point.value),
        nobs=len(family.y),
        sigma=family.conditional.sigma or 1.0,
        kept=matrices.kept,
        aliases=matrices.aliases,
        beta=model.origin + model.fixed.to_beta @ at.coefficients,
        beta_root=root,
        terms=tuple(map(TermEstimate, matrices.whiteners, covariances.in_schema_order(point.factors), modes)),
        convergence=convergence,
        blocks=dict(_blocks(model, family, shared, schema)),
        boundaries=tuple(_boundaries(point, roots)),
    )
    if schema.thresholds is None:
        return estimate
    transform = model.whitenings[THRESHOLDS].transform
    contrasts = transform @ family.parameters.get(THRESHOLDS, np.zeros(0))
    return _with_thresholds(estimate, schema.thresholds, contrasts, transform @ joint[model.fixed.count :])


def _boundaries(point: GeneralizedValue, roots: Mapping[str, Array]) -> Iterator[str]:
    family, predictor = point.state.family, point.state.family.located(point.state.predictor)
    clauses = [clause for block, root in roots.items() for clause in plateau(point, block, root).clauses(family)]
    yield from clauses
    is_exact = family.conditional.sigma and np.ptp(family.y - family.mean(predictor)) < _EXACT * np.ptp(family.y)
    if is_exact and not clauses:
        yield "the residual variance is zero"
    for wall in family.conditional.walls:
        if count := int(wall.touches(predictor).sum()):
            yield (
                f"the mean is held just {'above 0' if wall.depth > 0 else 'below 1'} in {count:,} of the rows, "
                f"where the {family.link.name} link would leave its range"
            )


def _marginal_root(point: GeneralizedValue, hessian: Array, blocks: list[str]) -> Array:
    """F with FFᵀ these blocks' part of the inverse information on all parameters. A flat direction within them gets a
    huge variance, and one outside them is taken as known."""
    own = np.zeros(len(hessian), bool)
    for block in blocks:
        own[point.slices[block]] = True
    if not np.isfinite(hessian).all():
        return np.full((own.sum(), own.sum()), np.nan)
    curvatures, axes = np.linalg.eigh(hessian[~own][:, ~own])
    shared = hessian[own][:, ~own] @ axes[:, curvatures > _FLAT] / np.sqrt(curvatures[curvatures > _FLAT])
    curvatures, axes = np.linalg.eigh(hessian[own][:, own] - shared @ shared.T)
    return axes * np.sqrt(2 / np.where(curvatures > -_FLAT, np.maximum(np.abs(curvatures), 1e-12), np.nan))


def _coefficient_root(point: GeneralizedValue, hessian: Array) -> Array:
    """For γ and then any thresholds, from the information on all parameters, as in lme4. Without nodes, or away from
    an optimum, the other parameters are taken as known."""
    blocks = [block for block in (COEFFICIENTS, THRESHOLDS) if block in point.slices]
    root = _marginal_root(point, hessian, blocks)
    if point.criterion.nodes and np.isfinite(root).all():
        return root
    known = point.curvature.coefficient_root
    if THRESHOLDS not in blocks:
        return known
    own = _marginal_root(point, hessian, [THRESHOLDS])
    return np.block([[known, point.coefficient_slopes() @ own], [np.zeros((len(own), len(known))), own]])


def _shared_roots(
    point: GeneralizedValue, hessian: Array, listed: Array, width: int, roots: Mapping[str, Array]
) -> dict[str, Array]:
    """Some blocks' roots, each turned so that it shares its first columns with the `listed` root of γ and the rest with
    the other blocks. Any further columns, up to the `width` of the coefficients' root, are theirs alone."""
    if not roots or not all(np.isfinite(root).all() for root in (hessian, listed, *roots.values())):
        ends = np.cumsum([width, *map(len, roots.values())])
        return {
            block: np.pad(root, ((0, 0), (end, 0))) for (block, root), end in zip(roots.items(), ends, strict=False)
        }
    whole, count = whole_root(hessian), 0
    if point.criterion.nodes and len(listed):
        rows = np.vstack([whole[point.slices[block]] for block in (COEFFICIENTS, THRESHOLDS) if block in point.slices])
        left, _, right = np.linalg.svd(np.linalg.lstsq(listed, rows)[0])
        count = len(left)
        right[:count] = left @ right[:count]
        whole = whole @ right.T
    whole = np.hstack([whole[:, :count], np.zeros((len(whole), width - count)), whole[:, count:]])
    return {block: turned(root, whole[point.slices[block]]) for block, root in roots.items()}


def turned(root: Array, model: Array) -> Array:
    """A root of the same covariance, whose columns come as near as they can to those of another."""
    left, _, right = np.linalg.svd(np.linalg.lstsq(root, model)[0], full_matrices=False)
    return root @ left @ right


def whole_root(hessian: Array) -> Array:
    """Of the covariance of all parameters, with a large variance in place of one that has no bound."""
    curvatures, axes = np.linalg.eigh(hessian)
    return axes * np.sqrt(2 / np.maximum(np.abs(curvatures), _FLAT))


def _blocks(
    model: GeneralizedProblem, family: Family, roots: Mapping[str, Array], schema: Schema
) -> Iterator[tuple[str, BlockEstimate]]:
    for block, side in family.auxiliaries.items():
        if block == THRESHOLDS:
            continue
        if block in schema.predictors:
            transform, kept, aliases = model.whitenings[block]
            values = transform @ family.parameters.get(block, np.zeros(0))
            errors = np.linalg.norm(root := transform @ roots.get(block, np.zeros((0, 0))), axis=1)
            yield block, BlockEstimate(values, schema.columns_of(block), tuple(kept.tolist()), errors, root, aliases)
        elif block not in family.held:
            yield block_name(block), BlockEstimate.of({side.name: float(side.link.jet(family.side(block)).value)})


def block_name(side: str) -> str:
    """Of a side that has no formula, among the estimate's blocks."""
    return SHAPE if side == DISPERSION else side


def family_parameters(estimate: Estimate, schema: Schema) -> dict[str, Array]:
    """The estimate's blocks, with any thresholds, under the names of the family's sides."""
    found = {THRESHOLDS: estimate.beta[: len(schema.thresholds)]} if schema.thresholds else {}
    return found | {DISPERSION if name == SHAPE else name: block.values for name, block in estimate.blocks.items()}


def at_estimate(family: Family, estimate: Estimate, schema: Schema) -> Family:
    """A family in the user's columns, with its parameters."""
    found = family_parameters(estimate, schema)
    linear = {THRESHOLDS, *(own.name for own in schema.others)}
    return family.with_parameters(
        {
            block: found[block] if block in linear else side.link.predictor(found[block])
            for block, side in family.auxiliaries.items()
            if block not in family.held
        }
    )


def _with_thresholds(estimate: Estimate, thresholds: Thresholds, contrasts: Array, root: Array) -> Estimate:
    """From the thresholds less their mean, with their root, and the estimate of η, which has that mean."""
    spread = np.pad(root, ((0, 0), (0, estimate.beta_root.shape[1] - root.shape[1])))
    return replace(
        estimate,
        kept=thresholds.listed_places(estimate.kept),
        aliases=thresholds.from_fitted(estimate.aliases, 0.0),
        beta=thresholds.from_fitted(estimate.beta, contrasts),
        beta_root=thresholds.from_fitted(estimate.beta_root, spread),
    )


class Plateau(NamedTuple):
    """How far a block's side has run from its start in each row, and its standard error there."""

    block: str
    distances: Array
    errors: Array

    @property
    def at_limit(self) -> NDArray[np.bool_]:
        return (np.abs(self.distances) > _FAR) & (self.errors > _AT_LIMIT)

    def clauses(self, family: Family) -> Iterator[str]:
        side, limit = family.auxiliaries[self.block], self.at_limit
        if self.block == THRESHOLDS:
            yield from [side.upper] * bool(limit.any())
            return
        for rows, clause in (
            (limit & (self.distances < 0), f"{side.name} is at its lower limit{{}}, where {side.lower}"),
            (limit & (self.distances > 0), f"{side.name} is at its upper limit{{}}, where {side.upper}"),
            ((self.errors > _UNDETERMINED) & ~limit.any(), f"the data do not determine {side.name}{{}}"),
        ):
            if rows.any():
                yield clause.format("" if rows.all() else f" in {rows.sum():,} rows")


def plateau(point: GeneralizedValue, block: str, root: Array) -> Plateau:
    family: Any = point.state.family
    distances = np.atleast_1d(family.side(block) - point.state.model.family.side(block))
    return Plateau(block, distances, np.linalg.norm(family.columns.get(block, np.ones((1, 1))) @ root, axis=1))


def inside_limits(point: GeneralizedValue, hessian: Array) -> Iterator[Family]:
    """For each side that is at a limit, families on the way back to its start. On a plateau the slope is too small
    to show whether the criterion falls in that direction."""
    family = point.state.family
    for block in family.parameters:
        found = plateau(point, block, _marginal_root(point, hessian, [block]))
        if found.at_limit.any():
            farthest = np.abs(found.distances[found.at_limit]).max()
            for remaining in (_FAR, math.sqrt(_FAR), 0.0):
                side = family.side(block) - (1 - remaining / farthest) * found.distances * found.at_limit
                yield family.with_sides({block: side})


def root_given_sides(point: GeneralizedValue) -> Array:
    """Of the covariance that the coefficients would have if the family's parameters were known."""
    hessian = point.kept_hessian_matrix.copy()
    for block in point.state.family.parameters:
        hessian[point.slices[block]] = hessian[:, point.slices[block]] = 0.0
    return point.state.model.fixed.to_beta @ _coefficient_root(point, hessian)


def side_directions(point: GeneralizedValue) -> Array:
    """Rows that are independent errors of unit variance of the family's parameters, each with the error of all other
    parameters that goes with it."""
    root = whole_root(point.kept_hessian_matrix)
    sides = np.vstack([root[:0], *(root[point.slices[block]] for block in point.state.family.parameters)])
    return np.linalg.qr(sides.T)[0].T @ root.T
