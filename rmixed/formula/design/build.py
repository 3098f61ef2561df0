"""From a formula and a table to a design."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import DataWarning, OptionError, warn
from rmixed.formula.coding.contrasts import Coding, as_predictor, learn_codings
from rmixed.formula.coding.groups import learn_groupings
from rmixed.formula.coding.responses import Responses
from rmixed.formula.coding.visits import check_visits, learn_visits
from rmixed.formula.design import Design, Rows, refusals
from rmixed.formula.design.assemble import assemble
from rmixed.formula.design.categories import check_categories
from rmixed.formula.design.options import CONTRAST_ARGUMENTS, DesignOptions, Formulas
from rmixed.formula.design.recipe import Recipe, Source
from rmixed.formula.design.several import left_side
from rmixed.formula.design.time_levels import with_time_levels
from rmixed.formula.language.curve import Curve
from rmixed.formula.language.formula import (
    Formula,
    distinct,
    parse_formula,
    read_formula,
    update_formula,
    write_formula,
)
from rmixed.formula.terms import BarTerm, TermBuilder
from rmixed.formula.variables.arguments import read_subset
from rmixed.formula.variables.covariance import KnownCovariance
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import OFFSET, WEIGHTS, Frame, evaluate_frame, weightless
from rmixed.formula.variables.remembered import column_constants
from rmixed.formula.variables.response import read_response, trials_of
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Value


def build_design(formula: str, data: Any, **options: Any) -> Design:
    """The matrices of a mixed model. The package's docstring describes the ``options``, which are `DesignOptions`.

    Examples
    --------
    >>> data = {"y": [1, 3, 2, 5, 4], "f": list("ababa"), "g": [7, 7, 8, 8, 8]}
    >>> design = build_design("y ~ f + (1 | g)", data)
    >>> design.schema.fixed_names, design.rows.random[0].membership.tolist()
    (('(Intercept)', 'fb'), [0, 0, 1, 1, 1])
    """
    parse_formula(formula)  # before the data, in case the two were swapped
    return make_design(formula, as_table(data), DesignOptions().changed(**options))


def make_design(
    text: str,
    table: Table,
    options: DesignOptions,
    constants: Mapping[str, Any] | None = None,
    rows: Indices | None = None,
) -> Design:
    """``constants`` were learned before, and ``rows`` are positions that must all be used."""
    options = with_dots_written_out(text, table, options)
    model = read_formulas(text, table, options)
    if options.related is not None:
        from rmixed.formula.related.argument import read_related

        options = replace(options, related=read_related(options.related, model.bars))
    if not isinstance(options.residual, str | None):
        options = replace(options, residual=KnownCovariance.read(options.residual, table.index))
    scope = Scope(table, options.functions or {}, dict(constants or {}))
    whole = model_frame(model, scope, options)
    if (several := left_side(model, whole, scope, options)) and options.na_action in ("omit", "exclude"):
        whole = several.stand_in(whole)
    chosen = read_subset(options.subset, scope)
    candidates = whole.take(chosen if rows is None else rows)
    if rows is not None:
        refusals.refuse_gaps(candidates, "The earlier model used those rows; fit both to the complete ones.")
    frame, missing, n_complete = usable_rows(candidates, model.main, options)
    if not len(frame):
        raise refusals.no_rows(len(table), len(candidates), missing, n_complete)
    recipe, made = learn(model, frame, scope, options, several.learned(frame) if several else None)
    if isinstance(options.residual, KnownCovariance):
        recipe, made = _with_known_covariance(recipe, made, frame, options)
    # Correlated residuals have their own check, under which a level for each row can be a nugget.
    refusals.check_groups(recipe, len(frame), options.observation_effects or options.residual is not None)
    one = recipe.responses.one_each(made, np.zeros(len(frame), np.intp)) if recipe.responses else made
    refusals.check_related(recipe, one, options.observation_effects)
    made = several.observed(made, frame) if several else made
    if recipe.residual:
        check_visits(recipe.residual.term, np.asarray(made.visits), frame)
    refusals.check_varies(model.main.response, made.y if made.bounds is None else None)
    source = Source(table, _kept(options, whole, chosen), recipe.columns)
    schema = with_time_levels(recipe.schema(), table)
    return Design(schema, made, len(candidates) - n_complete, n_complete - len(frame), source, len(table))


def _with_known_covariance(recipe: Recipe, rows: Rows, frame: Frame, options: DesignOptions) -> tuple[Recipe, Rows]:
    for name in ["weights"] * (options.weights is not None) + recipe.further:
        raise OptionError(f"the matrix in residual= already gives each row its variance, so leave {name}= out.")
    weights, correlations = options.residual.split(frame)
    recipe = replace(recipe, weights=True, has_known_covariance=correlations is not None)
    return recipe, replace(rows, weights=weights, correlations=correlations)


def read_formulas(text: str, table: Table, options: DesignOptions) -> Formulas:
    """As in glmmTMB, a predictor whose formula is "~ 0" is none."""
    refusals.check_options(options)
    others = {name: read_formula(own) for name, own in options.predictors.items()}
    written = {options.main: read_formula(text, table.keys)}
    written |= {name: own for name, own in others.items() if own.variables or own.fixed.intercept}
    model = Formulas.of(written, options.functions)
    refusals.check_formulas(model, options)
    check_categories(model, options)
    return model


def with_dots_written_out(text: str, table: Table, options: DesignOptions) -> DesignOptions:
    """In another predictor's formula, "." stands for the main one's fixed and random terms, without its offsets.
    Once it is written out, a refit that drops a term of the main predictor leaves the others alone."""
    refusals.check_options(options)
    trees = {name: parse_formula(own) for name, own in options.predictors.items()}
    if not (dotted := [name for name, tree in trees.items() if len(tree.args) == 1 and "." in tree.args[0].names()]):
        return options
    main = read_formula(text, table.keys)
    inherited = write_formula(None, main.fixed, (), main.bars)
    texts = {name: update_formula(inherited, options.predictors[name]) for name in dotted}
    return replace(options, predictors={**options.predictors, **texts})


def model_frame(model: Formulas, scope: Scope, options: DesignOptions) -> Frame:
    repeated = term.variables if (term := options.residual_term) else ()
    repeated += curve.inputs if (curve := Curve.of(options.curve, model.written)) else ()
    return evaluate_frame(distinct(model.variables + repeated), scope, options.weights, options.offset)


def usable_rows(frame: Frame, formula: Formula, options: DesignOptions) -> tuple[Frame, dict[str, int], int]:
    """The rows to fit, the number of gaps in each variable, and the number of rows without any."""
    if options.na_action in ("fail", "raise"):
        refusals.refuse_gaps(frame, "Use na_action='omit' to leave out incomplete rows.")
    missing = frame.gaps()
    complete = frame.without(missing.values())
    outcome = complete.values[formula.response.text] if formula.response and options.response == "binomial" else None
    used = complete.without(weightless(complete, trials_of(outcome), options.weights))
    used.check_finite()
    return used, {text: int(mask.sum()) for text, mask in missing.items()}, len(complete)


def learn(
    model: Formulas, frame: Frame, scope: Scope, options: DesignOptions, responses: Responses | None = None
) -> tuple[Recipe, Rows]:
    """The recipe that these rows teach, and their matrices."""
    node = model.main.response
    response = read_response(node, frame.values[node.text], options.response) if node and not responses else None
    if not all(isinstance(own, BarTerm) for own in model.all_builders):
        model = replace(model, builders={n: tuple(_taught(b, frame) for b in own) for n, own in model.builders.items()})
    values = _coded_values(model, frame)
    for note in (note for own in model.written.values() for note in own.notes):
        warn(note, DataWarning)
    groupings, placements = learn_groupings(model.bars, frame, options.related)
    codings, other_codings = _learn_codings(model, values, options)
    if curve := Curve.of(options.curve, model.written):
        scope.functions_used |= curve.calls & scope.functions.keys()
    recipe = Recipe(
        curve=curve,
        model=model,
        residual=learn_visits(term, frame) if (term := options.residual_term) else None,
        responses=responses,
        codings=codings,
        random_codings=other_codings,
        groupings=groupings,
        constants=column_constants(scope.columns) | scope.constants,
        columns=tuple(scope.columns),
        response=options.response,
        spacing=options.spacing,
        response_levels=response.levels if response else None,
        offset=options.offset if isinstance(options.offset, str) else options.offset is not None,
        weights=options.weights if isinstance(options.weights, str) else options.weights is not None,
        functions={name: scope.functions[name] for name in sorted(scope.functions_used)},
    )
    refusals.check_widths(recipe)
    refusals.check_time_steps(recipe)
    if options.contrasts and not curve:
        refusals.warn_if_predictors_differ(recipe, values, options.contrasts)
    if options.contrasts and options.random_contrasts is None:
        refusals.warn_if_slopes_differ(recipe, values, options.contrasts)
    by_term = dict.fromkeys(range(len(recipe.bars)), placements)
    return recipe, assemble(recipe, frame, values, by_term, response, others=True)


def _taught(builder: TermBuilder, frame: Frame) -> TermBuilder:
    return builder if isinstance(builder, BarTerm) else replace(builder, state=builder.learn(frame))


def _coded_values(model: Formulas, frame: Frame) -> dict[str, Value]:
    """The variables that become columns. The fixed columns of a builder are one such variable."""
    built = {own.written.text: own.fixed_columns(frame) for own in model.all_builders if not isinstance(own, BarTerm)}
    values: dict[str, Value] = {text: columns for text, columns in built.items() if columns is not None}
    for node in distinct(
        [*(n for own in model.written.values() for n in own.fixed.variables), *model.effect_variables]
    ):
        if node.text not in built:
            values[node.text] = as_predictor(frame.values[node.text])
            refusals.warn_if_numbers(node, values[node.text])
    return values


def _learn_codings(
    model: Formulas, values: Mapping[str, Value], options: DesignOptions
) -> tuple[dict[str, Coding], dict[str, Coding]]:
    """Of the main predictor's fixed part, and of all else."""
    main, *others = ([node for node in own.fixed.variables if node.text in values] for own in model.written.values())
    slopes = learn_codings(model.effect_variables, values, options.random_contrasts, "random_contrasts")
    if options.curve:  # its parameters are equals, so the contrasts reach them all
        main = list(distinct([*main, *(node for own in others for node in own)]))
        return (codings := learn_codings(main, values, options.contrasts)), slopes | codings
    codings = learn_codings(main, values, options.contrasts)
    return codings, learn_codings([node for own in others for node in own], values) | slopes


def _kept(options: DesignOptions, whole: Frame, chosen: Indices | None) -> DesignOptions:
    """The options, with copies in place of all that the caller could change."""
    arrays = {"weights": whole.values.get(WEIGHTS), "offset": whole.values.get(OFFSET), "subset": chosen}
    copies: dict[str, Any] = {
        name: array
        for name, array in arrays.items()
        if array is not None and not isinstance(getattr(options, name), str)
    }
    if chosen is not None and "subset" in copies and (np.diff(chosen) > 0).all():
        copies["subset"] = np.isin(np.arange(len(whole)), chosen)
    copies |= {name: copy.deepcopy(value) for name in CONTRAST_ARGUMENTS if (value := getattr(options, name))}
    if options.functions:
        copies["functions"] = dict(options.functions)
    return replace(options, **copies) if copies else options
