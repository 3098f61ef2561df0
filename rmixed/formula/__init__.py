"""lme4's formulas: from a formula and a table to the matrices of a mixed model. The records are in `records`.

``build_design(formula, data, **options) -> Design``
    ``data`` is a pandas, Polars or Arrow table or a dict of columns. ``weights``, ``offset`` and ``subset`` are column
    names, expressions (``"1 / v"``, ``"age > 18"``) or arrays. ``na_action`` is ``"omit"``, ``"exclude"`` or
    ``"fail"``. ``contrasts`` maps fixed factors to contrasts, and one name, such as ``"sum"``, applies to them all;
    ``random_contrasts`` does the same for random slopes. ``related`` maps grouping factors to their relationships.

    ``response`` is ``"numeric"``, ``"none"`` for a one-sided formula, ``"ordinal"`` or ``"categorical"``, which number
    the categories from 1, or ``"binomial"``, which
    makes y a proportion and multiplies the trials of a ``cbind`` (``Rows.trials``) into the
    weights. ``observation_effects=True`` allows as many effects as rows, and ``require_random=False`` a formula without
    random terms.

    ``predictors={name: "~ x + (1 | g)"}``, or any other keyword with such a formula, adds a linear predictor. ``main``
    names the predictor of ``formula`` itself, which alone gets ``offset=`` and ``contrasts=``. `terms` has the kinds of
    term that any of the formulas can hold.

    Terms have lme4's order and names. X has every column, collinear or not; it is in Fortran order, or a ``csc_array``
    when large and mostly zeros. Rows with gaps or zero weight are left out and counted.

``encode(schema, newdata, *, terms=None, allow_new_levels=False, offset=None, response=False, ...) -> Rows``
    New rows, coded as the fit's were. ``Z`` and ``codes`` have one entry for each of ``terms``, which
    ``select_effects(schema, re_form)`` finds; other terms need no columns. An unseen group has the code -1. Rows with
    gaps are left out: see ``positions``. The offset is the formula's plus ``offset``, which defaults to the fit's
    column and must be given (0 will do) if the fit had an array. ``response=True`` also gives y and the weights, and
    drops rows of zero weight. It implies ``others=True``, which gives the other predictors' X and offsets, and the
    visits. The terms in ``unknown`` get their Z and the code -1 in every row, and their groups are not read.

``rebuild(design, formula=None, *, predictor=None, same_rows=False, **changed) -> Design``
    Another design from the kept source; ``changed`` are arguments of `build_design`, ``data`` among them. New formulas
    come from ``update_formula(old, new)``, with R's dots, ``without_fixed_term(schema, name)`` and
    ``with_random_term(schema, position, replacement=None)``. ``rebuild(design, same_rows=True, contrasts="sum")``
    changes X alone. The y that ``design.with_response(y)`` gave is kept, unless ``data`` are given.

``grid_columns(design, predictors=None) -> {column: GridColumn(values, levels, mean)}``
    The raw columns of the fixed part, for a reference grid.

``schema_to_dict(schema)``, ``schema_from_dict(saved, functions=None)``
    JSON with the builders' arrays, and back; damage raises `FileError`.
    A function that is not supplied fails only when it is called.

``learn_schema(formula, head, whole_columns, reduced, **options) -> Learned(schema, n_rows, n_missing, ...)``
    For a table in partitions, each of which ``encode(schema, partition, response=True, subset=...)`` then codes.

``design.source``
    Has the ``table``, the names of the ``columns`` that were read, and the ``options`` of the call.
"""

from rmixed.formula.design import MEAN, Design, FixedTerm, Predictor, PredictorRows, RandomTerm, Rows, Schema
from rmixed.formula.design.build import build_design
from rmixed.formula.design.partitioned import Learned, learn_schema
from rmixed.formula.design.serial import schema_from_dict, schema_to_dict
from rmixed.formula.design.variants import rebuild, with_random_term, without_fixed_term
from rmixed.formula.language.formula import update_formula
from rmixed.formula.new_rows.encode import encode
from rmixed.formula.new_rows.grid_columns import GridColumn, grid_columns
from rmixed.formula.new_rows.selection import select_effects
from rmixed.formula.variables.table import as_table, check_alignment

__all__ = [
    "MEAN",
    "Design",
    "FixedTerm",
    "GridColumn",
    "Learned",
    "Predictor",
    "PredictorRows",
    "RandomTerm",
    "Rows",
    "Schema",
    "as_table",
    "build_design",
    "check_alignment",
    "encode",
    "grid_columns",
    "learn_schema",
    "rebuild",
    "schema_from_dict",
    "schema_to_dict",
    "select_effects",
    "update_formula",
    "with_random_term",
    "without_fixed_term",
]
