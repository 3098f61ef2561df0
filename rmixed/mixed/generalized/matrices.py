"""The columns of a generalised model, in coordinates that depend on no unit or origin of the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from rmixed._typing import Array, Indices
from rmixed.formula.design import Design, Rows, Schema
from rmixed.formula.thresholds import THRESHOLDS
from rmixed.linalg.factored import System
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.linalg.z.joint_design import JointDesign
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.conditioning import Conditioning, Moments, apart, column_centre, condition, term_whiteners, weigh
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.fixed import FixedColumns, JointColumns

# How many times a linear model's factorisations a fit takes, with its modes and its differenced Hessian.
_EFFORT = 6.0


@dataclass(frozen=True)
class Matrices:
    """What the models of all responses share. A unit of γ, or of a whitened effect, is the family's unit of η.

    `fixed`, `offset`, `kept` and `aliases` are those of the family's locations, end to end. `random` feeds those, and
    then the `shifted` sides.
    """

    kept: Indices
    aliases: Array
    whiteners: tuple[Array, ...]
    covariances: Covariances
    fixed: FixedColumns | JointColumns
    random: RandomDesign
    system: System
    offset: Array
    shifted: tuple[str, ...]


class Whitening(NamedTuple):
    """A block's coefficients are `transform` times its parameters, and are zero but for the columns `kept`."""

    transform: Array
    kept: Indices
    aliases: Array | None = None


def prepare(design: Design, family: Family, solver: str) -> Matrices:
    """Condition the design and analyse its pattern. The weights change at every step, so none are applied."""
    schema, rows = design.schema, design.rows
    fed = {name for term in schema.terms for name in term.feeds}
    shifted = tuple(name for name in family.auxiliaries if name in fed)
    units = {name: family.unit_of(name) for name in (*family.locations, *shifted)}
    fixed, kept, aliases = _locations(schema, rows, family, units)
    whiteners, covariances, random = _random(schema, rows, units)
    system = analyse_gram(random.gram(), solver, _EFFORT)
    return Matrices(kept, aliases, whiteners, covariances, fixed, random, system, offset_of(rows, family), shifted)


def offset_of(rows: Rows, family: Family) -> Array:
    """With a row for each location, if there are several."""
    given = [rows.predictors[name].offset for name in family.locations]
    offsets = [np.zeros(len(rows.index)) if own is None else own for own in given]
    return offsets[0] if len(offsets) == 1 else np.array(offsets)


def _locations(
    schema: Schema, rows: Rows, family: Family, units: dict[str, float]
) -> tuple[FixedColumns | JointColumns, Indices, Array]:
    each = [_location(schema, rows, family, name, units[name]) for name in family.locations]
    if len(each) == 1:
        return each[0]
    parts, kept, aliases = zip(*each, strict=True)
    starts = np.cumsum([0, *map(len, aliases)])
    return JointColumns(parts, len(parts)), np.concatenate(list(map(np.add, kept, starts))), block_diag(*aliases)


def _location(
    schema: Schema, rows: Rows, family: Family, name: str, unit: float
) -> tuple[FixedColumns, Indices, Array]:
    """Only the rows that tell of a predictor decide which of its columns are kept."""
    X, names = fitted_columns(schema, rows, name)
    bare, schema = replace(rows, X=X, random=RandomDesign((), len(rows.index))), replace(schema, fixed_names=names)
    if (informative := family.informative(name)).all():
        fixed, seen = _orthogonal(schema, bare, unit)
    else:
        seen = _orthogonal(schema, bare.take(informative), unit)[1]
        schema = replace(schema, fixed_names=tuple(schema.fixed_names[j] for j in seen.kept))
        fixed = _orthogonal(schema, replace(bare, X=bare.X[:, seen.kept]), unit)[0]
    return fixed, seen.kept, seen.aliases


def fitted_columns(schema: Schema, rows: Rows, name: str) -> tuple[Any, tuple[str, ...]]:
    """η also has what the columns of any ``thresholds=`` do to all thresholds alike."""
    X = rows.predictors[name].X
    if THRESHOLDS not in rows.others:
        return X, schema.columns_of(name)
    thresholds = schema.require_thresholds()
    parts = [rows.others[THRESHOLDS].X, X[:, thresholds.is_own]]
    joined = sparse.csc_array(sparse.hstack(parts)) if sparse.issparse(X) else np.hstack(parts)
    return joined, thresholds.columns + thresholds.listed[len(thresholds) :]


def _orthogonal(schema: Schema, rows: Rows, unit: float) -> tuple[FixedColumns, Conditioning]:
    columns = weigh(rows, column_centre(schema, rows), None)
    found = condition(schema, Moments.of(columns), columns.centre)
    length = unit * math.sqrt(found.count)
    return FixedColumns.of(columns.fixed, length * found.transform, length * found.to_beta, length**2), found


def _random(schema: Schema, rows: Rows, units: dict[str, float]) -> tuple[tuple[Array, ...], Covariances, RandomDesign]:
    """`units` has the predictors that vary. A whitened column, like the user's, feeds just one of them."""
    feeds = [np.array([list(units).index(name) for name in term.feeds]) for term in schema.terms]
    roots = [_root(columns, own, list(units.values())) for columns, own in zip(rows.random, feeds, strict=True)]
    whiteners = term_whiteners(schema, roots, len(rows.index))
    covariances = Covariances(schema, whiteners)
    return whiteners, covariances, whitened_random(schema, rows, covariances, list(units))


def whitened_random(schema: Schema, rows: Rows, covariances: Covariances, varying: list[str]) -> RandomDesign:
    random = covariances.columns(rows.random, [columns.values.T for columns in rows.random])
    if len(varying) == 1:
        return random
    feeds = [np.array([varying.index(name) for name in term.feeds]) for term in covariances.terms]
    by_term = [own[np.abs(w).argmax(axis=0)] for own, w in zip(feeds, covariances.whiteners, strict=True)]
    by_factor = [np.concatenate([by_term[t] for t in members]) for members in covariances.members]
    factors = [replace(columns, feeds=own) for columns, own in zip(random, by_factor, strict=True)]
    return JointDesign(factors, random.n_rows, len(varying))


def _root(columns: TermColumns, feeds: Indices, units: Sequence[float]) -> Array:
    """Of a term's cross-products, which are zero between columns that feed different predictors or factors."""
    if len(places := set(feeds.tolist())) == 1:
        return square_root(apart(columns.values.T, columns.masks)) * (columns.magnitude / units[feeds[0]])
    root = np.zeros((len(feeds), len(feeds)))
    for place in places:
        own = feeds == place
        root[np.ix_(own, own)] = square_root(columns.values.T[own]) * (columns.magnitude / units[place])
    return root


def whitened_sides(family: Family) -> tuple[Family, dict[str, Whitening]]:
    """With orthogonal columns whose mean square is 1. A side that has no column is held at its offset."""
    whitenings = {block: _whitening(family, block) for block in family.columns}
    return with_whitenings(family, whitenings), whitenings


def with_whitenings(family: Family, whitenings: Mapping[str, Whitening]) -> Family:
    columns = {block: family.columns[block] @ each.transform for block, each in whitenings.items()}
    held = {block: family.offsets.get(block, np.zeros(len(own))) for block, own in columns.items() if not own.size}
    return replace(family, columns=columns).holding(held)


def _whitening(family: Family, block: str) -> Whitening:
    matrix = family.columns[block]
    if (transform := family.transform_of(block)) is not None:
        return Whitening(transform, np.arange(len(transform)))
    root = square_root((used := matrix[family.informative(block)]).T)
    kept, transform, aliases = independent_columns(root, 1e-9 * np.linalg.norm(root, axis=0))
    return Whitening(transform * len(used) ** 0.5, kept, aliases)
