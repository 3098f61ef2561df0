"""The random part of the model at given coefficients: the linear model's own criterion, for a residual and no X."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh

from rmixed._typing import Array
from rmixed.formula import Design
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.fit import criterion_of, optimise
from rmixed.mixed.linear.problem import prepare
from rmixed.mixed.linear.sums import Sums
from rmixed.optimize import Stopping, TrustRegion, minimize

_OPTIONS = FitOptions(reml=False, solver="exact")
_STOPPING = Stopping(max_iterations=100, gradient_tolerance=1e-9, gain_tolerance=1e-10)


class Variances:
    def __init__(self, design: Design) -> None:
        schema = replace(design.schema, fixed_names=(), fixed_terms=())
        rows = replace(design.rows, X=np.empty((len(design.rows.index), 0)))
        self.model = prepare(replace(design, schema=schema, held_rows=rows), _OPTIONS.solver)
        assert self.model.columns is not None
        self.random, stacks = self.model.columns.random, self.model.system.gram.diagonal
        # With this much added to every variance, the ratios of two Ψ bound those of their two H.
        self._floor = 1 / (len(stacks) * max(np.einsum("aal->l", stack).max() for stack in stacks))

    def _criterion(self, projections: Array, square: float) -> LinearCriterion:
        sums = Sums(projections[None], np.array([[square]]), np.zeros(0))
        return criterion_of(replace(self.model, sums=sums), _OPTIONS)

    def first(self, residual: Array) -> LinearValue:
        """The whole search of `lmer`, for a residual that is not yet weighted."""
        return optimise(self.model.with_response(residual), _OPTIONS)[0]

    def fitted(self, projections: Array, square: float, near: LinearValue) -> tuple[LinearValue, bool]:
        """The optimum for a residual r with these Zᵀr and rᵀr, and whether the trust region reached it."""
        criterion = self._criterion(projections, square)
        result = minimize(criterion, criterion.evaluate(near.space), TrustRegion("exact"), _STOPPING)
        return result.evaluation, result.converged

    def deviance(self, residual: Array, factors: Sequence[Array], sigma: float) -> float:
        """−2 log-likelihood of a weighted residual, at each term's Λ in the user's columns."""
        criterion = self._criterion(self.random.project(residual[None])[0], float(residual @ residual))
        return float(replace(criterion, known=sigma).start(self.model.covariances.whiten(factors)).value)

    def in_users_columns(self, point: LinearValue) -> list[Array]:
        covariances = self.model.covariances
        pairs = zip(covariances.whiteners, point.factors, strict=True)
        return list(covariances.in_schema_order([whitener @ factor for whitener, factor in pairs]))

    def drift(self, old: LinearValue, new: LinearValue) -> float:
        """A bound on the logarithm of the factor by which H has changed in any direction."""
        pairs = zip(old.factors, new.factors, strict=True)
        ratios = [eigvalsh(*(own @ own.T + self._floor * np.eye(len(own)) for own in pair)) for pair in pairs]
        return float(np.abs(np.log(np.concatenate(ratios))).max())
