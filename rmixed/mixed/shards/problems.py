"""Each shard's generalised problem in the pilot's coordinates, with a start and any separation from all the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, collected_findings
from rmixed.formula import Design, Rows
from rmixed.formula.records import PredictorRows
from rmixed.linalg.systems import analyse_gram
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.generalized import matrices as columns
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.findings.separation import Separation, Suspects, separation_among
from rmixed.mixed.generalized.fixed import NEAR, FixedColumns, JointColumns, no_start
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import (
    GeneralizedProblem,
    check_response,
    family_for,
    flat_start,
    guessed,
    problem_from,
)
from rmixed.mixed.shards.criterion import ShardModel, descended
from rmixed.mixed.shards.holding import Held, Shard, added


class Coordinates(NamedTuple):
    """What the pilot decides. `locations` has each one's kept columns, its `to_beta`, and its `square`."""

    options: GeneralizedOptions
    kept: Indices
    aliases: Array
    locations: list[tuple[Indices, Array, float]]
    whiteners: tuple[Array, ...]
    shifted: tuple[str, ...]
    whitenings: Mapping[str, columns.Whitening]
    walls: list[Any]
    weights_are_trials: bool


def shard_models(held: Held, pilot: Shard, options: GeneralizedOptions, scale: float) -> tuple[Held, ShardModel]:
    """Of the shards, and of the pilot, which has one in `scale` of the rows."""
    family = family_for(options, pilot.schema, pilot.rows)
    check_response(family, str(pilot.schema.response))
    found = columns.prepare(Design(pilot.schema, pilot.rows), family, "exact")
    family, whitenings = columns.whitened_sides(family)
    y = np.asarray(pilot.rows.y)
    are_trials = family.conditional.response == "binomial" and pilot.rows.trials is None and ((y > 0) & (y < 1)).any()
    locations = _locations(pilot, family, found, scale)
    rest = found.whiteners, found.shifted, whitenings, family.conditional.walls, bool(are_trials)
    coordinates = Coordinates(options, found.kept, found.aliases, locations, *rest)
    if any(held.each(_is_doubtful, options)):
        held.each(_check_beside, options, pilot.rows)
    held = held.mapped(_prepared, coordinates)

    flat = flat_start(found, family)
    family = guessed(family, found.offset + found.fixed.expand(flat))
    if (start := descended(lambda at: held.total(_fixed_only, family.parameters, at), flat, NEAR)) is None:
        raise no_start(family)
    own = _prepared(pilot, coordinates)
    separation = separation_among(_AllSuspects(held, family.parameters, start), own.model.fixed, start)
    begun = guessed(family, found.offset + found.fixed.expand(start)).parameters, start, separation
    return held.mapped(_begun, *begun), _begun(own, *begun)


def _locations(pilot: Shard, family: Family, found: columns.Matrices, scale: float) -> list[Any]:
    parts = found.fixed.parts if isinstance(found.fixed, JointColumns) else (found.fixed,)
    widths = [columns.fitted_columns(pilot.schema, pilot.rows, name)[0].shape[1] for name in family.locations]
    kept = np.split(found.kept, np.cumsum([part.count for part in parts]))
    each = zip(kept, np.cumsum([0, *widths]), parts, strict=False)
    return [(own - first, part.to_beta, part.square * scale) for own, first, part in each]


def _is_doubtful(shard: Shard, options: GeneralizedOptions) -> bool:
    try:
        with collected_findings():
            check_response(family_for(options, shard.schema, shard.rows), str(shard.schema.response))
    except DataError:
        return True
    return False


def _check_beside(shard: Shard, options: GeneralizedOptions, pilot: Rows) -> None:
    """A shard alone may lack a category or be constant. With the pilot's rows, only a wrong value can fail."""
    own = shard.rows

    def both(first: Any, second: Any) -> Any:
        if sparse.issparse(first) or sparse.issparse(second):
            return sparse.vstack([first, second], format="csc")
        return None if first is None else np.concatenate([first, second])

    joined = {name: both(getattr(own, name), getattr(pilot, name)) for name in ("y", "weights", "trials", "bounds")}
    others = {name: PredictorRows(*map(both, rows, pilot.others[name])) for name, rows in own.others.items()}
    rows = replace(own, index=own.index.append(pilot.index), others=others, **joined)
    with collected_findings():
        check_response(family_for(options, shard.schema, rows), str(shard.schema.response))


def _prepared(shard: Shard, given: Coordinates) -> ShardModel:
    """Without a start, and with the locations alone."""
    if given.weights_are_trials:
        shard = replace(shard, rows=replace(shard.rows, trials=shard.rows.weights))
    schema, rows = shard.schema, shard.rows
    family = columns.with_whitenings(family_for(given.options, schema, rows), given.whitenings)
    family.conditional.known["walls"] = given.walls
    parts = [
        FixedColumns.of(columns.fitted_columns(schema, rows, name)[0][:, kept].T, to_beta, to_beta, square)
        for name, (kept, to_beta, square) in zip(family.locations, given.locations, strict=True)
    ]
    fixed = parts[0] if len(parts) == 1 else JointColumns(tuple(parts), len(parts))
    covariances, offset = Covariances(schema, given.whiteners), columns.offset_of(rows, family)
    random = columns.whitened_random(schema, rows, covariances, [*family.locations, *given.shifted])
    system = analyse_gram(random.gram(), "exact" if given.options.solver == "auto" else given.options.solver)
    rest = covariances, fixed, random, system, offset, given.shifted
    matrices, none = columns.Matrices(given.kept, given.aliases, given.whiteners, *rest), np.zeros(fixed.count)
    return ShardModel(shard, GeneralizedProblem(matrices, family, given.whitenings, fixed, offset, none, none))


def _fixed_only(own: ShardModel, parameters: Mapping[str, Array], coefficients: Array) -> tuple[float, Array, Array]:
    fixed, family = own.model.fixed, own.model.family.with_parameters(parameters).conditional
    with np.errstate(all="ignore"):
        rows = family.cushioned(family.evaluate(at := own.model.offset + fixed.expand(coefficients)), at)
        return float(rows.loss.sum()), -fixed.overlap(rows.first), fixed.gram(rows.second)


def _begun(own: ShardModel, parameters: Mapping[str, Array], start: Array, separation: Separation | None) -> ShardModel:
    model = own.model
    family = model.family.with_parameters(parameters)
    return ShardModel(own.shard, problem_from(model.matrices, family, model.whitenings, start, separation))


@dataclass
class _AllSuspects:
    """As `Suspects`, over all shards. Each question repeats the `narrowings` before it."""

    held: Held
    parameters: Mapping[str, Array]
    coefficients: Array
    narrowings: list[tuple[Array, float]] = field(default_factory=list)

    def _each(self, method: Any, *arguments: Any) -> list[Any]:
        return self.held.each(_suspected, self.parameters, self.coefficients, self.narrowings, method, arguments)

    def count(self) -> int:
        return sum(self._each(Suspects.count))

    def information(self) -> Array:
        return added(self._each(Suspects.information))

    def reach(self, direction: Array) -> float:
        return max(self._each(Suspects.reach, direction))

    def narrow(self, direction: Array, reach: float) -> None:
        self.narrowings.append((direction, reach))

    def stretch(self, direction: Array) -> float:
        return max(self._each(Suspects.stretch, direction))


def _suspected(own: ShardModel, parameters: Any, start: Array, narrowings: Any, method: Any, arguments: Any) -> Any:
    model = own.model
    suspects = Suspects(model.fixed, model.offset, model.family.with_parameters(parameters).conditional, start)
    for narrowing in narrowings:
        suspects.narrow(*narrowing)
    return method(suspects, *arguments)
