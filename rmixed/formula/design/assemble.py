"""The matrices of complete rows, be they those of the fit or new ones."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.coding.groups import Placement
from rmixed.formula.coding.materialize import dense_matrices
from rmixed.formula.coding.matrices import ColumnPlan, sparse_matrix
from rmixed.formula.design.random_terms import Piece
from rmixed.formula.design.recipe import Recipe
from rmixed.formula.language.syntax import Node
from rmixed.formula.records import PredictorRows, Rows, places_of
from rmixed.formula.variables.frame import NO_OFFSETS, OFFSET, WEIGHTS, Frame, total_offset
from rmixed.formula.variables.response import Response
from rmixed.formula.variables.values import Unsuitable, Value, as_column
from rmixed.linalg.z.linked import LinkedColumns
from rmixed.linalg.z.random_design import RandomDesign, TermColumns


def assemble(
    recipe: Recipe,
    frame: Frame,
    values: Mapping[str, Value],
    placements: Mapping[int, Mapping[str, Placement]],
    response: Response | None,
    others: bool,
    unknown: Collection[int] = (),
) -> Rows:
    """The factors among `values` have the recipe's levels. `placements` chooses the terms, and is by their groups.

    Without `others` the rows have only the main predictor's X and offset, and no visits.
    """
    n_rows, weights = len(frame), frame.values.get(WEIGHTS)
    if response and response.trials is not None:
        weights = response.trials if weights is None else weights * response.trials
    wide, rest = sparse_matrix(recipe.fixed, values, n_rows), recipe.names(others)[1:]
    plans = [piece.plan for j in placements for piece in recipe.pieces[j]]
    plans += [recipe.plans[name] for name in rest if name not in recipe.shared] + [recipe.fixed] * (wide is None)
    made = dict(zip(plans := list(dict.fromkeys(plans)), dense_matrices(plans, values, n_rows), strict=True))
    offsets = {name: [node.text for node in own.offsets] for name, own in recipe.formulas.items()}
    offset = [OFFSET] if NO_OFFSETS in frame.values else [*offsets[recipe.main], OFFSET]
    main = PredictorRows(made[recipe.fixed] if wide is None else wide, total_offset(offset, frame.values))

    def own(name: str) -> PredictorRows:
        return PredictorRows(made[recipe.plans[name]], total_offset(offsets[name], frame.values))

    rows = Rows(
        y=response.y if response else None,
        X=main.X,
        random=RandomDesign(_terms(recipe, frame, made, placements, unknown), n_rows),
        weights=weights,
        offset=main.offset,
        index=frame.index,
        positions=frame.positions,
        trials=response.trials if response else None,
        bounds=response.bounds if response else None,
        visits=recipe.residual.encode(frame) if others and recipe.residual else None,
        others={name: main if name in recipe.shared else own(name) for name in rest},
        main=recipe.main,
        inputs=_inputs(recipe.curve.inputs, frame) if others and recipe.curve else None,
    )
    return recipe.responses.stacked(rows) if recipe.responses else rows


def _inputs(nodes: Sequence[Node], frame: Frame) -> Array:
    found = np.empty((len(frame), len(nodes)), order="F")
    for column, node in zip(found.T, nodes, strict=True):
        try:
            column[:] = as_column(frame.values[node.text]) if len(frame) else 0.0
        except Unsuitable as error:
            advice = "A factor can be compared, as in (group == 'a'), or predict a parameter in fixed=."
            raise DataError(node.point(f"the curve cannot use {node.text}: {error}. {advice}")) from None
    return found


def _terms(
    recipe: Recipe,
    frame: Frame,
    made: Mapping[ColumnPlan, Array],
    placements: Mapping[int, Mapping[str, Placement]],
    unknown: Collection[int],
) -> Iterator[TermColumns]:
    """A builder encodes all its terms at once. Each builder has a plan of its own, by which they are kept."""
    encoded: dict[tuple[ColumnPlan, bool], tuple[TermColumns, ...]] = {}
    for j, placed in placements.items():
        pieces, is_unknown = recipe.pieces[j], j in unknown
        for piece in pieces:
            builder, plan = piece.builder, piece.plan
            if (plan, is_unknown) not in encoded:
                size, (membership, unseen) = len(recipe.groupings[text := builder.bar.group.text]), placed[text]
                plain = TermColumns(made[plan], membership, size, recipe.relation(piece), unseen)
                encoded[plan, is_unknown] = builder.encode(frame, plain)
        term = _joined(pieces, [encoded[piece.plan, is_unknown][piece.place] for piece in pieces], recipe.names(True))
        yield term.at_unseen_levels() if is_unknown and not recipe.is_one_bar(j) else term


def _joined(pieces: Sequence[Piece], parts: Sequence[TermColumns], predictors: Sequence[str]) -> TermColumns:
    feeds = places_of([piece.predictor for piece in pieces for _ in piece.term.columns], predictors)
    if len(parts) == 1:
        return parts[0] if feeds is None else replace(parts[0], feeds=feeds)
    values = np.asfortranarray(np.hstack([part.values for part in parts]))
    factors = {piece.term.group: part for piece, part in zip(pieces, parts, strict=True)}
    if len(factors) == 1:
        return replace(parts[0], values=values, feeds=feeds)
    owners = [list(factors).index(piece.term.group) for piece in pieces for _ in piece.term.columns]
    return LinkedColumns.of(values, list(factors.values()), np.array(owners))
