"""A generalised mixed model, prepared once and ready to be evaluated anywhere."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.formula.design import Rows, Schema
from rmixed.linalg.relations import LevelRelation
from rmixed.mixed.generalized.families import WRAPPERS, Family
from rmixed.mixed.generalized.families.censored import censored
from rmixed.mixed.generalized.findings.separation import Separation, find_separation
from rmixed.mixed.generalized.fixed import FixedColumns, JointColumns, fit_fixed
from rmixed.mixed.generalized.matrices import Matrices, Whitening, whitened_sides
from rmixed.mixed.generalized.options import GeneralizedOptions


@dataclass(frozen=True)
class GeneralizedProblem:
    """η = `offset` + `fixed`·γ + Zb, and β = `origin` + `fixed.to_beta`·γ.

    `start` is γ without random effects. The family's columns are whitened, and its parameters are a start too. Under
    `separation`, `fixed` lacks the directions that are held, and they are in `offset` and `origin`. An ordinal model
    has an intercept here, and thresholds that sum to zero. Where several predictors vary, η has a row for each,
    and that of a side holds only its random effects.
    """

    matrices: Matrices
    family: Family
    whitenings: Mapping[str, Whitening]
    fixed: FixedColumns | JointColumns
    offset: Array
    origin: Array
    start: Array
    separation: Separation | None = None

    def with_probes(self, count: int) -> GeneralizedProblem:
        """As `System.with_probes`."""
        system = self.matrices.system.with_probes(count)
        return self if system is self.matrices.system else replace(self, matrices=replace(self.matrices, system=system))

    @property
    def relations(self) -> tuple[LevelRelation | None, ...]:
        """By factor; empty if all levels are independent."""
        return self.matrices.random.layout.relations

    def with_relations(self, relations: Mapping[int, LevelRelation]) -> GeneralizedProblem:
        """As `Criterion.with_relations`. The system takes them with the next weights."""
        if not relations:
            return self
        return replace(self, matrices=replace(self.matrices, random=self.matrices.random.with_relations(relations)))

    def expand(self, coefficients: Array, effects: Array) -> Array:
        """Xγ + Zb."""
        random = self.matrices.random.expand(effects)
        return random + self.fixed.expand(coefficients) if coefficients.any() else random


def family_for(options: GeneralizedOptions, schema: Schema, rows: Rows | None = None) -> Family:
    """In the user's columns, and without parameters. Rows that have no response get one that is never used.

    Without rows, it can only describe the model.
    """
    kind, ones, given = options.distribution.for_schema(schema), np.ones(1 if rows is None else len(rows.index)), {}
    names = [schema.main, *(own.name for own in schema.others)]
    locations = tuple(name for name in names if name not in kind.sides and name not in WRAPPERS)
    if rows is not None:
        sides = {name: own for name, own in rows.others.items() if name not in locations}
        given = {
            "y": rows.y,
            "weights": rows.weights,
            "trials": rows.trials,
            "columns": {name: own.X for name, own in sides.items()},
        }
        given["offsets"] = {name: own.offset for name, own in sides.items() if own.offset is not None}
    fields: dict[str, Any] = {"y": ones, "weights": ones, "columns": {}} | {
        k: v for k, v in given.items() if v is not None
    }
    if schema.is_censored:
        if wrappers := WRAPPERS.keys() & names:
            raise OptionError(f"a response with Surv() cannot have {wrappers.pop()}= too. Leave one of them out.")
        kind, fields["bounds"] = censored(kind), None if rows is None else rows.bounds
    family = kind.made(options.link_function, schema, locations=locations, **fields).holding(options.held)
    for name in WRAPPERS.keys() & names:
        family = WRAPPERS[name](family)
    return options.completed(family, schema, rows)


def check_response(family: Family, name: str) -> None:
    if not np.isfinite(family.y).all():
        raise DataError(f"the {family.link.name} link gave some rows no mean, so their response {name} is missing.")
    family.check(name)
    plain = family.conditional
    if plain.y.min() == plain.y.max() and (plain.edges[0] or plain.y[0] == 0 or not plain.is_discrete):
        apart = "" if np.array_equal(plain.y, family.y) else " apart from its zeros"
        raise DataError(f"the response {name} is constant{apart}, so its likelihood has no maximum.")


def problem_for_response(matrices: Matrices, family: Family) -> GeneralizedProblem:
    """The model of one response."""
    fixed, offset, (family, whitenings) = matrices.fixed, matrices.offset, whitened_sides(family)
    start = flat_start(matrices, family)
    family = guessed(family, offset + fixed.expand(start))
    start = fit_fixed(fixed, offset, family.conditional, start)
    separation = find_separation(fixed, offset, family.conditional, start)
    return problem_from(matrices, guessed(family, offset + fixed.expand(start)), whitenings, start, separation)


def flat_start(matrices: Matrices, family: Family) -> Array:
    """The γ that comes nearest to giving every row the response's average."""
    if not np.isfinite(flat := family.conditional.flat_predictor()).all():
        average = family.conditional.average()
        raise DataError(
            f"the {family.link.name} link gives no mean of {average:.4g}, which is the response's average. Choose "
            "another link."
        )
    return matrices.fixed.coordinates(flat - matrices.offset)


def problem_from(
    matrices: Matrices, family: Family, whitenings: Mapping[str, Whitening], start: Array, separation: Separation | None
) -> GeneralizedProblem:
    fixed, offset, origin = matrices.fixed, matrices.offset, np.zeros(matrices.fixed.count)
    if separation is not None:
        held, free = separation.held, separation.free
        origin, offset = separation.shares(fixed) @ (held @ separation.lost), offset + fixed.expand(held)
        fixed, start = fixed.restricted(free), start @ free
    if shifted := matrices.shifted:
        family, offset = replace(family, shifted=shifted), np.vstack([offset, np.zeros((len(shifted), len(family.y)))])
        fixed = (
            replace(fixed, size=len(offset)) if isinstance(fixed, JointColumns) else JointColumns((fixed,), len(offset))
        )
    return GeneralizedProblem(matrices, family, whitenings, fixed, offset, origin, start, separation)


def guessed(family: Family, predictor: Array) -> Family:
    with np.errstate(all="ignore"):
        return family.with_sides(family.guess(predictor))
