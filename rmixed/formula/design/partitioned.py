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
from rmixed.formula.coding.groups import learn_groupings
from rmixed.formula.coding.links import linked_groups
from rmixed.formula.design import Schema, refusals
from rmixed.formula.design.build import learn, model_frame, read_formulas, usable_rows
from rmixed.formula.design.options import DesignOptions, Formulas
from rmixed.formula.design.time_levels import with_time_levels
from rmixed.formula.language.syntax import Node
from rmixed.formula.terms import BarTerm
from rmixed.formula.variables.arguments import as_expression, read_subset
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.response import read_response
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, Logical, as_factor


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
    each_partition: Callable[[Callable[[pd.DataFrame], Any]], Iterable[Any]],
    **arguments: Any,
) -> Learned:
    """The schema that `build_design` would learn from all the partitions together.

    ``head`` has the columns and their types, and may be empty. ``whole_columns(names)`` gives a table of those columns
    in all rows, and ``each_partition(function)`` the function's results for the partitions, in their order.
    """
    options, table = DesignOptions().changed(**arguments), as_table(head)
    model = read_formulas(formula, table, options)
    _refuse_what_needs_memory(model, options)
    nodes = [*model.variables, *_expressions(options, table)]
    _refuse_own_functions(nodes, options)
    columns = [name for name in table.keys if any(name in node.names() for node in nodes)]
    constants: dict[str, Any] = {}
    for node in nodes:
        if _needs_all_rows(node, table, options):
            whole = as_table(whole_columns([name for name in node.names() if name in columns]), snapshot=False)
            Scope(whole, options.functions or {}, constants).variable(node)
    survey = partial(_survey, model, options, constants, [table.keys[name] for name in columns])
    surveys = list(each_partition(survey))
    counts: Counter[str] = sum((found.counts for found in surveys), Counter())
    if not counts["used"]:
        missing: Counter[str] = sum((Counter(found.missing) for found in surveys), Counter())
        raise refusals.no_rows(counts["rows"], counts["chosen"], missing, counts["chosen"] - counts["missing"])
    witnesses = pd.concat([found.witnesses for found in surveys if len(found.witnesses)], ignore_index=True)
    scope = Scope(as_table(witnesses, snapshot=False), options.functions or {}, constants)
    with collected_findings():  # the partitions gave them, and a value that no witness has may be in other rows
        frame = model_frame(model, scope, options)
    recipe, rows = learn(model, frame, scope, options)
    refusals.check_groups(recipe, counts["used"], options.observation_effects)
    refusals.check_varies(model.main.response, rows.y)
    recipe = replace(recipe, columns=tuple(columns))
    schema = with_time_levels(recipe.schema(), scope.table)
    return Learned(schema, counts["used"], counts["missing"], counts["weightless"])


def _refuse_what_needs_memory(model: Formulas, options: DesignOptions) -> None:
    """Witnesses show levels, and nothing else that a term could learn."""
    needs = ["related="] * bool(options.related) + ["an mm() term" for bar in model.bars if bar.group.has_members]
    needs += ["a label on several factors" for _ in linked_groups(model.bars)]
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


def _witnesses(frame: Frame, model: Formulas, options: DesignOptions) -> Indices:
    """A row for each level and each group, and those with the least and the greatest response."""
    codes = [placement.membership for placement in learn_groupings(model.bars, frame)[1].values()]
    codes += [as_factor(value).codes for value in frame.values.values() if isinstance(value, Factor | Logical)]
    needed = np.zeros(len(frame), dtype=bool)
    needed[0] = True
    for own in codes:
        row = np.zeros(own.max() + 1, dtype=np.intp)
        row[own] = np.arange(len(own))
        needed[row] = True
    if (response := model.main.response) is not None:
        y = read_response(response, frame.values[response.text], options.response).y
        needed[[y.argmin(), y.argmax()]] = True
    return np.flatnonzero(needed)
