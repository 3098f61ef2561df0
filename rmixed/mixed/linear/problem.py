"""A linear mixed model, prepared once and ready to be evaluated anywhere."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design
from rmixed.linalg.factored import System
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.systems.field import FieldSystem, lone_field
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.conditioning import Conditioning, Moments, column_centre, condition, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.linear.confounded import visible_parts
from rmixed.mixed.linear.residuals import Residual, residual_of
from rmixed.mixed.linear.residuals.independent import Independent
from rmixed.mixed.linear.sums import Columns, Sums

# In a nearly balanced design: the most random effects for each row, and the levels' coefficient of variation.
_MOST_EFFECTS, _MOST_SPREAD = 0.3, 0.65
# And the greatest share of a predictor's variation that is between the levels.
_MOST_BETWEEN = 0.5
# Residuals below this share of the response's values are its rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class LinearProblem:
    """`response` is the weighted least-squares residual of y. It and `columns` are None if only sums are at hand."""

    conditioning: Conditioning
    covariances: Covariances
    system: System
    sums: Sums
    columns: Columns | None = None
    response: Array | None = None
    residual: Residual = field(default_factory=Independent)

    @lazy
    def estimable_projectors(self) -> list[Array] | None:
        """By term, the projector on the effects that the fixed effects do not absorb; None if that is all of them."""
        if not (projections := self.sums.projections).size:
            return None
        fixed = projections.reshape(-1, *projections.shape[-2:])[0, :-1]
        return visible_parts(self.system.gram, fixed, self.covariances)

    @property
    def relations(self) -> tuple[LevelRelation | None, ...]:
        """By factor; empty if all levels are independent."""
        return self.system.relations

    @property
    def balanced(self) -> bool:
        """Whether the design is so balanced that a second optimum is not worth looking for."""
        return self.system.balanced and not self.residual.blocks and self.covariances.unstructured

    @property
    def cheap_curvature(self) -> bool:
        return self.system.cheap_curvature and self.residual.cheap_curvature

    @lazy
    def nearly_balanced(self) -> bool:
        """Whether each factor's levels hold much the same information, in many rows, the factors are crossed, and
        no predictor varies mostly between the levels but a little within them, so that it could have two slopes."""
        gram = self.system.gram
        if not gram.is_plain or self.residual.blocks or gram.layout.total > _MOST_EFFECTS * self.conditioning.count:
            return False
        crossed = all(2 * len(cross.first) >= math.prod(cross.levels) for cross in gram.cross.values())
        if not (crossed and all(k.var(-1).sum() < _MOST_SPREAD**2 * (k.mean(-1) ** 2).sum() for k in gram.diagonal)):
            return False
        fixed = self.sums.projections.reshape(-1, *self.sums.projections.shape[-2:])[0, :-1]
        for stack, table in zip(gram.diagonal, gram.layout.split(fixed), strict=True):
            overlaps = table.T
            between = np.linalg.solve(stack.T + 1e-10 * stack.max() * np.eye(len(stack)), overlaps)
            shares = np.linalg.eigvalsh(np.tensordot(overlaps, between, ((0, 1), (0, 1))))
            if ((shares > _MOST_BETWEEN) & (shares < 1 - 1e-7)).any():
                return False
        return True

    def with_probes(self, count: int) -> LinearProblem:
        """As `System.with_probes`."""
        system = self.system.with_probes(count)
        return self if system is self.system else replace(self, system=system)

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> LinearProblem:
        """As `Criterion.with_relations`. Any anchor is dropped."""
        assert self.columns is not None and self.response is not None
        if isinstance(self.system, FieldSystem):
            return replace(self, system=FieldSystem(self.system.gram, cast(Any, relations[0])))
        columns = self.columns.with_relations(relations)
        system = self.system.reweighted(replace(self.system.gram, relations=columns.random.layout.relations))
        return replace(self, columns=columns, system=system, sums=columns.sums(self.response, self.sums.origin))

    def with_response(self, response: Array) -> LinearProblem:
        """The model of another response, less its offset. All else is shared."""
        assert self.columns is not None
        sums, response = _summed(self.columns, response)
        return replace(self, sums=sums, response=response)


def prepare(design: Design, solver: str = "auto", estimate: Estimate | None = None) -> LinearProblem:
    """Condition the design, sum its cross-products, and analyse their pattern.

    The rows are weighted as the residual is at the `estimate`, if there is one.
    """
    schema, rows = design.schema, design.rows
    assert rows.y is not None
    residual = residual_of(schema)(design, estimate)
    weighted = residual.decorrelated(weigh(rows, column_centre(schema, rows), residual.weights))
    conditioning = condition(schema, Moments.of(weighted), weighted.centre)
    covariances = Covariances(schema, conditioning.whiteners)
    lone = lone_field(rows.random, solver) if residual.is_plain and residual.is_diagonal else None
    random = RandomDesign([replace(rows.random[0], relation=None)], len(rows.index)) if lone else None
    held = rows if random is None else replace(rows, random=random)
    columns = residual.columns(held, weighted, conditioning, covariances)
    sums, response = _summed(columns, rows.y_less_offset)
    gram = residual.attach(columns, response, covariances)
    system = FieldSystem(gram, lone) if lone else analyse_gram(gram, solver)
    return LinearProblem(conditioning, covariances, system, sums, columns, response, residual)


def _summed(columns: Columns, response: Array) -> tuple[Sums, Array]:
    residual, origin = columns.residual(response)
    sums = columns.sums(residual, origin)
    if response.ndim == 1:
        check_residual(float(sums.gram[-1, -1]), float(columns.squares(response)))
    return sums, residual


def check_residual(residual_square: float, response_square: float) -> None:
    """Refuse a response whose likelihood is unbounded, or cannot be held in floating point."""
    if not math.isfinite(response_square):
        raise DataError("the squares of the response overflow. Divide the response by a power of ten.")
    if residual_square <= _ROUNDING**2 * response_square:
        raise DataError(
            "the fixed effects fit the response exactly, or it is constant, so there is no variance to estimate. "
            "Is the response, or a copy of it, among the predictors?"
        )
