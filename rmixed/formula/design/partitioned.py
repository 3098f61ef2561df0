"""Learns a schema from a table that is only ever seen in partitions, which `encode` then codes one at a time.

Levels come from witnesses: in each partition, one row for each level and group that occurs. Transforms that depend on
all the rows, such as ``scale`` and ``ns``, get the few columns that they read whole, one expression at a time.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import DataError, OptionError, collected_findings
from rmixed.formula.coding.groups import group_factor, learn_groupings
from rmixed.formula.coding.links import linked_groups
from rmixed.formula.design import Schema, refusals
from rmixed.formula.design.build import learn, model_frame, read_formulas, usable_rows, with_dots_written_out
from rmixed.formula.design.options import DesignOptions, Formulas
from rmixed.formula.design.time_levels import with_time_levels
from rmixed.formula.language.residual import read_residual
from rmixed.formula.language.syntax import Node
from rmixed.formula.terms import BarTerm
from rmixed.formula.variables.arguments import as_expression, read_subset
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.response import CATEGORIES, read_response
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, Logical, as_factor, combine


@dataclass(frozen=True, eq=False)
class Learned:
    """A schema, with the numbers of rows used and left out."""

    schema: Schema
    n_rows: int
    n_missing: int
    n_zero_weight: int


class _Survey(NamedTuple):
    witnesses: pd.DataFrame
    counts: Counter[str]
    missing: dict[str, int]


def learn_schema(
    formula: str,
    head: pd.DataFrame,
    whole_columns: Callable[[list[str]], Any],
    reduced: Callable[[Callable[[pd.DataFrame], Any], Callable[..., Any]], Any],
    **arguments: Any,
) -> Learned:
    """The schema that `build_design` would learn from all the partitions together.

    ``head`` has the columns and their types, and may be empty. ``whole_columns(names)`` gives a table of those columns
    in all rows, and ``reduced(function, merge)`` the function's results for the partitions, merged some at a time.
    """
    options, table = DesignOptions().changed(**arguments), as_table(head)
    options = with_dots_written_out(formula, table, options)
    model = read_formulas(formula, table, options)
    _refuse_what_needs_memory(model, options)
    nodes = [*model.variables, *_expressions(options, table)]
    nodes += read_residual(options.residual).variables if options.residual else ()
    _refuse_own_functions(nodes, options)
    columns = [name for name in table.keys if any(name in node.names() for node in nodes)]
    constants: dict[str, Any] = {}
    for node in nodes:
        if _needs_all_rows(node, table, options):
            whole = as_table(whole_columns([name for name in node.names() if name in columns]), snapshot=False)
            Scope(whole, options.functions or {}, constants).variable(node)
    survey = partial(_survey, model, options, constants, [table.keys[name] for name in columns])
    witnesses, counts, missing = reduced(survey, partial(_merged, survey))
    if not counts["used"]:
        raise refusals.no_rows(counts["rows"], counts["chosen"], missing, counts["chosen"] - counts["missing"])
    scope = Scope(as_table(witnesses, snapshot=False), options.functions or {}, constants)
    with collected_findings():  # the partitions gave them, and a value that no witness has may be in other rows
        frame = model_frame(model, scope, options)
    recipe, rows = learn(model, frame, scope, options)
    refusals.check_groups(recipe, counts["used"], options.observation_effects or recipe.residual is not None)
    refusals.check_varies(model.main.response, rows.y if rows.bounds is None else None)
    recipe = replace(recipe, columns=tuple(columns))
    schema = with_time_levels(recipe.schema(), scope.table)
    return Learned(schema, counts["used"], counts["missing"], counts["weightless"])


def _refuse_what_needs_memory(model: Formulas, options: DesignOptions) -> None:
    """Witnesses show levels, and nothing else that a term could learn."""
    needs = ["related="] * bool(options.related) + ["an mm() term" for bar in model.bars if bar.group.has_members]
    needs += ["a label on several factors" for _ in linked_groups(model.bars)]
    if options.residual and read_residual(options.residual).by_order:
        needs.append("residual= with the order of the rows as its visits")
    for what in needs + [own.written.text for own in model.all_builders if not isinstance(own, BarTerm)]:
        raise OptionError(f"{what} needs the data in memory, and not in partitions. Call the table's compute() first.")


def _expressions(options: DesignOptions, table: Table) -> Iterator[Node]:
    for name in ("weights", "offset", "subset"):
        if isinstance(argument := getattr(options, name), str):
            yield as_expression(argument, table)
        elif argument is not None:
            raise OptionError(f"for data in partitions, {name} must be the name of a column or an expression.")


def _refuse_own_functions(nodes: Iterable[Node], options: DesignOptions) -> None:
    for call in (part for node in nodes for part in node.walk() if part.is_call(*(options.functions or ()))):
        raise call.error(
            f"{call.value}() would see one partition at a time, which is wrong if it depends on other rows. Compute "
            "its result as a column of the data, and use that column in the formula."
        )


def _needs_all_rows(node: Node, head: Table, options: DesignOptions) -> bool:
    """Whether an expression learns something from a few rows, or fails for want of more."""
    scope = Scope(head, options.functions or {}, {})
    with collected_findings():
        try:
            scope.variable(node)
        except DataError:
            return node.kind != "name"
    return bool(scope.constants)


def _survey(
    model: Formulas,
    options: DesignOptions,
    constants: dict[str, Any],
    columns: list[Any],
    partition: pd.DataFrame,
) -> _Survey:
    table = as_table(partition, snapshot=False)
    scope = Scope(table, options.functions or {}, constants, table.keys)
    chosen = model_frame(model, scope, options).take(read_subset(options.subset, scope))
    used, missing, n_complete = usable_rows(chosen, model.main, options)
    counts = Counter(rows=len(table), chosen=len(chosen), used=len(used))
    counts.update(missing=len(chosen) - n_complete, weightless=n_complete - len(used))
    rows = used.positions[_witnesses(used, model, options)] if len(used) else used.positions
    return _Survey(partition[columns].take(rows), counts, missing)


def _merged(survey: Callable[[pd.DataFrame], _Survey], *parts: _Survey) -> _Survey:
    """With one witness for each level again, so that their number does not grow with that of the partitions."""
    witnesses = [part.witnesses for part in parts if len(part.witnesses)]
    with collected_findings():
        fewer = survey(pd.concat(witnesses, ignore_index=True)).witnesses if witnesses else parts[0].witnesses
    missing: Counter[str] = sum((Counter(part.missing) for part in parts), Counter())
    return _Survey(fewer, sum((part.counts for part in parts), Counter()), missing)


def _witnesses(frame: Frame, model: Formulas, options: DesignOptions) -> Indices:
    """A row for each level and each group, and those with the least and the greatest response."""
    codes = [placement.membership for placement in learn_groupings(model.bars, frame)[1].values()]
    codes += [as_factor(value).codes for value in frame.values.values() if isinstance(value, Factor | Logical)]
    response = model.main.response
    discrete = [response] if response is not None and options.response in CATEGORIES else []
    if options.residual and (term := read_residual(options.residual)):
        units = [group_factor(node, frame.values[node.text]) for node in term.units]
        codes += [combine(units)[0]] if units else []
        discrete += () if term.is_spatial else term.times
    codes += [group_factor(node, frame.values[node.text]).codes for node in discrete]
    needed = np.zeros(len(frame), dtype=bool)
    needed[0] = True
    for own in codes:
        row = np.zeros(own.max() + 1, dtype=np.intp)
        row[own] = np.arange(len(own))
        needed[row] = True
    if response is not None and options.response not in CATEGORIES:
        y = read_response(response, frame.values[response.text], options.response).y
        needed[[y.argmin(), y.argmax()]] = True
    return np.flatnonzero(needed)
