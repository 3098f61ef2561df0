"""``rmixed predict``."""

from __future__ import annotations

import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import TYPE_CHECKING, Any

import pandas as pd

from rmixed._atomic import atomic_file
from rmixed.cli.formats import table_kind, write_table
from rmixed.cli.inputs import check_targets, given, read_data, read_model
from rmixed.formula.coding.naming import make_unique
from rmixed.formula.variables.levels import label
from rmixed.formula.variables.table import is_partitioned

if TYPE_CHECKING:
    from rmixed import MixedModel

_OPTIONS = ("re_form", "allow_new_levels", "type", "interval", "level", "offset", "weights", "conditional")
_SPOOLED_BYTES = 2**26


def predict(arguments: Namespace, said: list[str]) -> None:
    check_targets([arguments.output], [arguments.model, arguments.file])
    kind = table_kind(arguments.output, arguments.json)
    model = read_model(arguments.model, arguments)
    data = None if arguments.file is None else read_data(arguments, _fragile_labels(model))
    parts = (part.compute() for part in data.partitions) if data is not None and is_partitioned(data) else [data]
    tables = (_with_predictions(model, part, given(arguments, *_OPTIONS)) for part in parts)
    if arguments.output:
        with atomic_file(arguments.output) as file:
            return write_table(file, tables, kind)
    # Nothing is printed until all is known, so that a pipe never gets part of a result.
    with SpooledTemporaryFile(_SPOOLED_BYTES) as spool:
        write_table(spool, tables, kind)
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout.buffer)


def _fragile_labels(model: MixedModel) -> Iterator[str]:
    """The columns with a label such as 1.10, which a file with only some of their labels would show as a number."""
    if (recipe := model._fit.schema.recipe) is None:
        return
    codings = recipe.random_codings | recipe.codings
    known = [(node, codings[node.text].levels) for node in recipe.model.variables if node.text in codings]
    for bar in recipe.bars:
        known += zip(bar.group.factors, recipe.groupings[bar.group.text].levels, strict=True)
    if residual := recipe.residual:
        known += zip(residual.term.units, residual.subjects.levels, strict=True)
        known.append((residual.term.times[0], residual.visits))
    for node, levels in known:
        if levels is not None and levels.dtype == object and any(map(_changes_as_number, levels)):
            yield from node.names()[:1]


def _changes_as_number(text: str) -> bool:
    try:
        return label(float(text.replace(",", "."))) != text
    except ValueError:
        return text in ("True", "true", "False", "false")


def _with_predictions(model: MixedModel, data: pd.DataFrame | None, options: dict[str, Any]) -> pd.DataFrame:
    """The rows' labels, unless they only count them; the table; and the predictions, whose names come first."""
    found = pd.DataFrame(model.predict(data, **options))
    if found.columns.nlevels > 1:
        found.columns = pd.Index(["_".join(map(str, own)) for own in found.columns])
    elif model._fit.schema.responses:  # under their own names they would pass for the observed responses
        found = found.add_prefix("prediction_")
    before: list[Any] = [] if data is None else [data]
    if data is None or any(found.index.names) or found.index.dtype.kind not in "iu":
        before[:0] = [
            pd.Series(found.index.get_level_values(k), name=n or "row") for k, n in enumerate(found.index.names)
        ]
    table = pd.concat([part.reset_index(drop=True) for part in (*before, found)], axis=1)
    own = len(found.columns)
    names = make_unique([*found.columns, *map(str, table.columns[:-own])])
    return table.set_axis(names[own:] + names[:own], axis=1)
