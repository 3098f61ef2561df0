"""A generalised mixed model, prepared once and ready to be evaluated anywhere."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design, Rows
from rmixed.linalg.factored import System
from rmixed.linalg.random_design import RandomDesign
from rmixed.linalg.systems import analyse_gram
from rmixed.mixed.core.conditioning import Conditioning, Moments, column_centre, condition, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.fixed import FixedColumns, fit_fixed
from rmixed.mixed.generalized.separation import Separation, find_separation


@dataclass(frozen=True)
class Matrices:
    """What the models of all responses share. A unit of γ, or of a whitened effect, is the family's unit of η."""

    conditioning: Conditioning
    covariances: Covariances
    fixed: FixedColumns
    random: RandomDesign
    system: System
    offset: Array


@dataclass(frozen=True)
class GeneralizedProblem:
    """η = `offset` + `fixed`·γ + Zb, and β = `origin` + `fixed.to_beta`·γ.

    `start` is γ without random effects, and the family's shape is a start too. Under `separation`, `fixed` lacks the
    directions that are held, and they are in `offset` and `origin`.
    """

    matrices: Matrices
    family: Family
    fixed: FixedColumns
    offset: Array
    origin: Array
    start: Array
    separation: Separation | None = None

    def expand(self, coefficients: Array, effects: Array) -> Array:
        """Xγ + Zb."""
        random = self.matrices.random.expand(effects)
        return random + self.fixed.expand(coefficients) if coefficients.any() else random

    @property
    def lost_columns(self) -> list[int]:
        """The columns of X whose coefficients have no finite estimate."""
        if self.separation is None:
            return []
        return self.matrices.conditioning.kept[self.separation.shares(self.matrices.fixed).any(axis=1)].tolist()


def family_for(distribution: type[Family], rows: Rows) -> Family:
    assert rows.y is not None
    return distribution(rows.y, np.ones(len(rows.y)) if rows.weights is None else rows.weights, rows.trials)


def prepare(design: Design, family: Family, solver: str) -> Matrices:
    """Condition the design and analyse its pattern. The weights change at every step, so none are applied."""
    schema, rows, unit = design.schema, design.rows, family.unit
    columns = weigh(rows, column_centre(schema, rows), None)
    conditioning = condition(schema, Moments.of(columns), columns.centre)
    conditioning = replace(conditioning, whiteners=tuple([unit * w for w in conditioning.whiteners]))
    covariances, length = Covariances(schema, conditioning.whiteners), unit * math.sqrt(conditioning.count)
    fixed = FixedColumns.of(columns.fixed, length * conditioning.transform, length * conditioning.to_beta, length**2)
    random = covariances.columns(rows.random, columns.terms)
    offset = np.zeros(conditioning.count) if rows.offset is None else rows.offset
    return Matrices(conditioning, covariances, fixed, random, analyse_gram(random.gram(), solver), offset)


def check_response(family: Family, name: str) -> None:
    family.check(name)
    if family.y.min() == family.y.max() and (family.edges[0] or family.sigma is not None):
        raise DataError(f"the response {name} is constant, so its likelihood has no maximum.")


def problem_for_response(matrices: Matrices, family: Family) -> GeneralizedProblem:
    """The model of one response."""
    fixed, offset = matrices.fixed, matrices.offset
    start = fit_fixed(fixed, offset, family)
    separation = find_separation(fixed, offset, family, start)
    if family.shape_name:
        family = family.with_shape(family.guess_shape(offset + fixed.expand(start)))
    if separation is None:
        return GeneralizedProblem(matrices, family, fixed, offset, np.zeros(fixed.count), start)
    held, free = separation.held, separation.free
    origin = separation.shares(fixed) @ (held @ separation.lost)
    offset = offset + fixed.expand(held)
    return GeneralizedProblem(matrices, family, fixed.restricted(free), offset, origin, start @ free, separation)
