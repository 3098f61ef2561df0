"""The error of a prediction xᵀβ̂ + zᵀb̂, as an estimate of xᵀβ + zᵀb (Henderson).

With working weights W, C = (ZᵀWZ + G⁻¹)⁻¹, Var(β̂) = FFᵀ and s the scale of the effects, its variance is

    s² zᵀCz + ‖Fᵀ(x − XᵀWZ C z)‖²

plus s² zᵀΛΛᵀz for each term whose level is new. The rows to predict join those of the fit with weight zero, so that the
selected inverse has every entry of C that they need.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from rmixed._typing import Array
from rmixed.formula.design import Rows
from rmixed.linalg.factored import Factored, RelativeFactor
from rmixed.linalg.kernel_relations import DenseKernelRelation
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.covariances import Covariances, terms_by_group
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parts import Given

_BLOCK_VALUES = 2**21


class PredictionErrors:
    """For `rows` that have every term. A term that is left out has Z = 0."""

    def __init__(self, fit: Fit, rows: Rows) -> None:
        own = fit.design.rows
        self._rows, self._count = rows, len(own.index)
        self._covariances = Covariances(fit.schema, [term.whitener for term in fit.estimate.terms])
        self._system: Any = None
        if (joint := _joint_design(fit, rows, self._covariances, self._weights(fit))) is not None:
            # A new place in a dense field has a weight on every level, so its variance is solved for instead.
            self._solves = any(isinstance(t.relation, DenseKernelRelation) and not t.has_one_level_a_row for t in joint)
            self._joint, self._summed = joint, joint.take(slice(self._count)) if self._solves else joint
            self._system = analyse_gram(self._gram(fit), fit.options.solver)

    def variances(self, fit: Fit) -> Array:
        """At the estimate of the fit that it was made with, or of a copy with other variance parameters."""
        rows, root = self._rows, fit.main.beta_root
        fixed: Any = rows.X[:, fit.main.kept]
        fixed = fixed.tocsr() if sparse.issparse(fixed) else fixed
        total, shrinkage = unseen_variances(fit, rows), None
        if self._system is not None:
            conditional, shrinkage = self._conditional(fit)
            total += fit.effect_scale**2 * conditional
        for block in blocks(len(total), root.shape[1]):
            errors = fixed[block] @ root
            if shrinkage is not None:
                errors -= (
                    self._joint.take(slice(self._count + block.start, self._count + block.stop)).expand(shrinkage).T
                )
            total[block] += (errors * errors).sum(1)
        return total

    def _conditional(self, fit: Fit) -> tuple[Array, Array]:
        """zᵀCz for each row, and FᵀXᵀWZC."""
        weights, covariances, estimate = self._weights(fit), self._covariances, fit.estimate
        system = self._system if DISPERSION not in estimate.blocks else self._system.reweighted(self._gram(fit))
        # A copy of the fit may have other whiteners than those of the joint design.
        factors = [RelativeFactor.of(factor) for factor in covariances.whiten(fit.relative_factors)]
        factored = system.factor(covariances.merged_roots(factors))
        if self._solves:
            conditional = np.concatenate([np.zeros(0), *self._solved_forms(factored)])
        else:
            conditional = self._joint.quadratic_forms(factored.refined().covariance())[self._count :]
        if not len(fit.main.kept):
            return conditional, np.zeros((0, self._joint.layout.total))
        projections = self._joint.take(slice(self._count)).project(fit.design.rows.X.T * weights[: self._count])
        return conditional, factored.solve(fit.main.beta_root.T @ projections[fit.main.kept])[0]

    def _gram(self, fit: Fit) -> Gram:
        return self._summed.gram(self._weights(fit)[: self._summed.n_rows])

    def _solved_forms(self, factored: Factored) -> Iterator[Array]:
        for block in blocks(len(self._rows.index), self._joint.layout.total):
            new = self._joint.take(slice(self._count + block.start, self._count + block.stop))
            random = new.project(sparse.csr_array(sparse.eye(new.n_rows)))
            yield (random * factored.solve(random)[0]).sum(1)

    def _weights(self, fit: Fit) -> Array:
        precisions = fit.precisions
        return np.append(np.ones(self._count) if precisions is None else precisions, np.zeros(len(self._rows.index)))


class CorrelatedErrors:
    """The same where residuals are correlated, and perhaps `given` those that were seen.

    A prediction's error is then that of a combination of the fit's rows and the new ones, which is solved for.
    """

    def __init__(self, fit: Fit, rows: Rows, given: Given | None) -> None:
        self._rows, self._given = rows, given
        both = [sparse.csr_array(matrix[:, fit.main.kept]) for matrix in (fit.design.rows.X, rows.X)]
        self._fixed = sparse.csr_array(sparse.vstack(both))
        self._own = sparse.csr_array(sparse.eye(len(rows.index), self._fixed.shape[0], fit.estimate.nobs))

    def variances(self, fit: Fit) -> Array:
        combinations = self._own if self._given is None else self._own - self._given.regression(fit)[0]
        total, fixed = unseen_variances(fit, self._rows), combinations @ self._fixed
        if not fit.schema.terms:
            return ((fixed @ fit.main.beta_root) ** 2).sum(1)
        assert fit.gaussian is not None
        covariances, own, factored, root, shrinkage = fit.gaussian.equations()
        joint = _joint_design(fit, self._rows, covariances, None, always=True)
        pairs = zip(cast(RandomDesign, joint), own, strict=True)
        joint = RandomDesign([replace(term, relation=old.relation) for term, old in pairs], self._fixed.shape[0])
        for block in blocks(len(total), own.layout.total):
            random = joint.project(combinations[block])
            errors = fixed[block] @ root - random @ shrinkage.T
            conditional = (random * factored.solve(random)[0]).sum(1)
            total[block] += fit.effect_scale**2 * (conditional + (errors * errors).sum(1))
        return total


def unseen_variances(fit: Fit, rows: Rows) -> Array:
    """What the levels that the fit has not seen add."""
    total = np.zeros(len(rows.index))
    for term, factor in zip(rows.random, fit.relative_factors, strict=True):
        total += fit.effect_scale**2 * sum(
            ((own.values @ factor) ** 2).sum(1) * own.unseen_share for own in term.pieces
        )
    return total


def _joint_design(
    fit: Fit, rows: Rows, covariances: Covariances, weights: Array | None, always: bool = False
) -> RandomDesign | None:
    """Whitened Z of the fit's rows and then the new ones. Unless `always`, None if the new ones have no effects."""
    count = len(fit.design.rows.index)
    joint = [old.followed_by(new) for old, new in zip(fit.design.rows.random, rows.random, strict=True)]
    if not (always or any(term.values[count:].any() for term in joint)):
        return None
    # Terms of one factor share their levels, which a term that is left out does not give.
    levels = {
        group: joint[min(terms, key=lambda t: rows.random[t].unseen_share.sum())]
        for group, terms in terms_by_group(fit.schema).items()
    }
    both = RandomDesign([levels[term.group] for term in fit.schema.terms], count + len(rows.index))
    return covariances.columns(both, [term.values.T for term in joint], weights)


def blocks(count: int, width: int) -> Iterator[slice]:
    size = max(_BLOCK_VALUES // max(width, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
