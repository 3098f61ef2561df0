"""From a formula and a table to a design."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import DataWarning, warn
from rmixed.formula.coding.contrasts import as_predictor, learn_codings
from rmixed.formula.coding.groups import learn_groupings
from rmixed.formula.coding.visits import check_visits, learn_visits
from rmixed.formula.design import Design, Rows, refusals
from rmixed.formula.design.recipe import CONTRAST_ARGUMENTS, DesignOptions, Recipe, Source, variables_of
from rmixed.formula.design.time_levels import with_time_levels
from rmixed.formula.language.formula import Formula, distinct, parse_formula, read_formula
from rmixed.formula.language.residual import read_residual
from rmixed.formula.new_rows.encode import assemble
from rmixed.formula.related.argument import read_related
from rmixed.formula.variables.arguments import read_subset
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import OFFSET, WEIGHTS, Frame, evaluate_frame, weightless
from rmixed.formula.variables.remembered import column_constants
from rmixed.formula.variables.response import read_response, trials_of
from rmixed.formula.variables.table import Table, as_table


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
    return make_design(formula, as_table(data), DesignOptions(**options))


def make_design(
    text: str,
    table: Table,
    options: DesignOptions,
    constants: Mapping[str, Any] | None = None,
    rows: Indices | None = None,
) -> Design:
    """``constants`` were learned before, and ``rows`` are positions that must all be used."""
    formula, dispersion = read_formulas(text, table, options)
    if options.related is not None:
        options = replace(options, related=read_related(options.related, formula))
    scope = Scope(table, options.functions or {}, dict(constants or {}))
    whole = model_frame(formula, dispersion, scope, options)
    chosen = read_subset(options.subset, scope)
    candidates = whole.take(chosen if rows is None else rows)
    if rows is not None:
        refusals.refuse_gaps(candidates, "The earlier model used those rows; fit both to the complete ones.")
    frame, missing, n_complete = usable_rows(candidates, formula, options)
    if not len(frame):
        raise refusals.no_rows(len(table), len(candidates), missing, n_complete)
    recipe, made = learn(formula, dispersion, frame, scope, options)
    refusals.check_groups(recipe, len(frame), options.observation_effects)
    refusals.check_related(recipe, made, options.observation_effects)
    if recipe.residual:
        check_visits(recipe.residual.term, np.asarray(made.visits), frame)
    refusals.check_varies(formula.response, made.y)
    source = Source(table, _kept(options, whole, chosen), recipe.columns)
    schema = with_time_levels(recipe.schema(), table)
    return Design(schema, made, len(candidates) - n_complete, n_complete - len(frame), source, len(table))


def read_formulas(text: str, table: Table, options: DesignOptions) -> tuple[Formula, Formula | None]:
    """The formulas of the mean and of the dispersion."""
    refusals.check_options(options)
    formula = read_formula(text, table.keys)
    refusals.check_formula(formula, options)
    dispersion = None if options.dispersion is None else read_formula(options.dispersion)
    refusals.check_side("dispersion", dispersion)
    refusals.check_side("zero_inflation", _zero_inflation(options))
    return formula, dispersion


def _zero_inflation(options: DesignOptions) -> Formula | None:
    """As in glmmTMB, "~ 0" is none."""
    formula = None if options.zero_inflation is None else read_formula(options.zero_inflation)
    return formula if formula and (formula.variables or formula.fixed.intercept) else None


def model_frame(formula: Formula, dispersion: Formula | None, scope: Scope, options: DesignOptions) -> Frame:
    repeated = () if options.residual is None else read_residual(options.residual).variables
    variables = distinct(formula.variables + variables_of(dispersion, _zero_inflation(options)) + repeated)
    return evaluate_frame(variables, scope, options.weights, options.offset)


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
    formula: Formula, dispersion: Formula | None, frame: Frame, scope: Scope, options: DesignOptions
) -> tuple[Recipe, Rows]:
    """The recipe that these rows teach, and their matrices."""
    node = formula.response
    response = read_response(node, frame.values[node.text], options.response) if node else None
    spread = variables_of(dispersion, zero_inflation := _zero_inflation(options))
    predictors = {}
    for variable in distinct(formula.fixed.variables + formula.effect_variables + spread):
        predictors[variable.text] = as_predictor(frame.values[variable.text])
        refusals.warn_if_numbers(variable, predictors[variable.text])
    for note in formula.notes:
        warn(note, DataWarning)
    groupings, placements = learn_groupings(formula.bars, frame.values, options.related)
    slopes = learn_codings(formula.effect_variables, predictors, options.random_contrasts, "random_contrasts")
    recipe = Recipe(
        formula=formula,
        dispersion=dispersion,
        zero_inflation=zero_inflation,
        residual=None if options.residual is None else learn_visits(read_residual(options.residual), frame),
        codings=learn_codings(formula.fixed.variables, predictors, options.contrasts),
        random_codings=learn_codings(spread, predictors) | slopes,
        groupings=groupings,
        constants=column_constants(scope.columns) | scope.constants,
        columns=tuple(scope.columns),
        response=options.response,
        response_levels=response.levels if response else None,
        offset=options.offset if isinstance(options.offset, str) else options.offset is not None,
        weights=options.weights if isinstance(options.weights, str) else options.weights is not None,
        functions={name: scope.functions[name] for name in sorted(scope.functions_used)},
    )
    refusals.check_widths(recipe)
    refusals.check_time_steps(recipe)
    if options.contrasts and options.random_contrasts is None:
        refusals.warn_if_slopes_differ(recipe, predictors, options.contrasts)
    by_term = {j: placements[bar.group.text] for j, bar in enumerate(recipe.bars)}
    return recipe, assemble(recipe, frame, predictors, by_term, response, dispersion=True)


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
