"""Fit one linear mixed model to many responses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, DataWarning, OptionError, RmixedError, warn
from rmixed.formula import Design, as_table, build_design, check_alignment
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, Matrix, as_numbers
from rmixed.inference.responses import Block, Failure
from rmixed.inference.workers import in_workers
from rmixed.mixed.announcements import announce_design
from rmixed.mixed.core.fit import announce_dropped
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.descent import can_batch
from rmixed.mixed.linear.problem import prepare
from rmixed.model.arguments import DESIGN_ARGUMENTS, changed_options
from rmixed.model.many import ManyModels
from rmixed.model.many_fitting import fit_responses, patterns

# The work of one evaluation of a chunk of responses, which bounds its memory, and the most responses in a chunk.
_CHUNK_WORK = 2e8
_LARGEST_BATCH, _LARGEST_LOOP = 2000, 50


def lmer_many(
    formula: str, data: Any, responses: Any, *, n_jobs: int = 1, progress: bool | None = None, **options: Any
) -> ManyModels:
    """Fit the same linear mixed model to each of many responses.

    Each result is that of `lmer` on that response, and so on the rows where that response is not missing. A response
    that cannot be fitted has its error recorded in ``glance()``, and the other responses are still fitted.

    Parameters
    ----------
    formula : str
        A formula without a left side, such as ``"~ x + (1 | g)"``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed.
    responses : table, array or list of str
        A column for each response, with the rows of `data` in their order; or names of columns of `data`.
    n_jobs : int
        The number of joblib's workers; -1 is all. Inside ``joblib.parallel_config(backend="dask")`` the workers are
        those of a Dask cluster.
    progress : bool, optional
        Show a progress bar. By default it appears on a terminal when the work takes long.
    **options
        Any arguments of `lmer` except ``start`` and ``residual``.

    Returns
    -------
    ManyModels

    Examples
    --------
    >>> sleep = rmixed.datasets.load("sleepstudy")
    >>> responses = pd.DataFrame({"time": sleep["Reaction"], "speed": 1000 / sleep["Reaction"]})
    >>> many = rmixed.lmer_many("~ Days + (Days | Subject)", sleep, responses)
    >>> many.tidy().xs("Days", level="term")[["estimate", "df"]].round(2)
              estimate    df
    response
    time         10.47  17.0
    speed        -0.11  17.0
    """
    described = {name: options.pop(name) for name in DESIGN_ARGUMENTS if name in options}
    if described.get("residual") is not None:
        raise OptionError("lmer_many does not take residual=. Call rmixed.lmer for each response.")
    chosen, table = changed_options(FitOptions(), options), as_table(data)
    design = build_design(formula, table, response="none", observation_effects=chosen.sigma is not None, **described)
    names, values, failures = _read_responses(responses, table, design)
    usable = np.setdiff1d(np.arange(len(names)), np.array([failure.place for failure in failures], dtype=int))
    ordered, size = (
        np.concatenate([usable[:0], *(usable[own] for own in patterns(values[usable]))]),
        _chunk(design, chosen),
    )
    chunks = [ordered[start : start + size] for start in range(0, len(ordered), size)]
    tasks = ((design, chosen, places, values[places]) for places in chunks)
    results = in_workers(fit_responses, tasks, [len(places) for places in chunks], "Responses", n_jobs, progress)
    announce_design(design, chosen)
    _announce(names, results := [*failures, *results])
    return ManyModels(design, chosen, names, values, results)


def _chunk(design: Design, options: FitOptions) -> int:
    """The number of responses in a task. It does not depend on the workers, so neither do the results."""
    model = prepare(design.with_response(np.zeros((1, len(design.rows.index)))), options.solver)
    announce_dropped(np.delete(design.schema.fixed_names, model.conditioning.kept).tolist())
    work = model.system.work + 50.0 * model.conditioning.count
    return int(np.clip(_CHUNK_WORK / work, 4, _LARGEST_BATCH if can_batch(model, options) else _LARGEST_LOOP))


def _read_responses(responses: Any, data: Table, design: Design) -> tuple[pd.Index, Array, list[Failure]]:
    """The names, a row of values for each in the design's rows, and the responses that cannot be used."""
    if isinstance(responses, np.ndarray) and responses.ndim == 2:
        responses = pd.DataFrame(responses, data.index if len(responses) == len(data) else None, copy=False)
    elif isinstance(responses, pd.Series):
        responses = responses.to_frame()
    if isinstance(responses, str | list | tuple | pd.Index):
        table, names = data, pd.Index([responses] if isinstance(responses, str) else responses)
        for name in map(str, names):
            if name not in table.keys:
                raise DataError(f"responses names {name!r}, which is not a column of the data.{table.advice(name)}")
    else:
        table = as_table(responses, snapshot=False)
        names = responses.columns if isinstance(responses, pd.DataFrame) else pd.Index(list(table.keys.values()))
    names = names.to_flat_index()
    _check_shape(table, names, data)
    failures: list[Failure] = []
    if isinstance(responses, pd.DataFrame) and all(kind.kind in "fiu" for kind in set(responses.dtypes)):
        values = responses.to_numpy(float, na_value=np.nan).T[:, design.rows.positions]
    else:
        values, failures = _read_columns(table, names, design)
    failures += [
        Failure(int(j), "The response has infinite values.") for j in np.flatnonzero(np.isinf(values).any(axis=1))
    ]
    return names, np.ascontiguousarray(values), failures


def _check_shape(table: Table, names: pd.Index, data: Table) -> None:
    if len(table) != len(data):
        hint = " Transpose it: each response is a column." if len(names) == len(data) else ""
        raise DataError(f"responses has {len(table):,} rows, and the data have {len(data):,}.{hint}")
    if not len(names):
        raise DataError("responses has no columns. Give a column, or a column's name, for each response.")
    if repeated := [*table.repeated.intersection(map(str, names)), *names[names.duplicated()]]:
        raise DataError(f"several responses are named {repeated[0]!r}. Give each its own name.")
    check_alignment("responses", table.index, data.index)


def _read_columns(table: Table, names: pd.Index, design: Design) -> tuple[Array, list[Failure]]:
    values, failures = np.full((len(names), len(design.rows.index)), np.nan), []
    for place, name in enumerate(names):
        try:
            column = table.read(str(name))
            if isinstance(column, Factor | Matrix):
                raise DataError("the response is text or a category, and must be numbers.")
            values[place] = as_numbers(column)[design.rows.positions]
        except RmixedError as error:
            failures.append(Failure(place, str(error)))
    return values, failures


def _announce(names: pd.Index, results: list[Block | Failure]) -> None:
    if failures := [result for result in results if isinstance(result, Failure)]:
        first = min(failures, key=lambda failure: failure.place)
        counts = (
            f"{len(failures):,} of {len(names):,} responses could not be fitted; see the column 'error' of glance()"
        )
        warn(f"{counts}. The first, {names[first.place]!r}: {first.error}", DataWarning)
    if count := sum(int((~result.models["converged"]).sum()) for result in results if isinstance(result, Block)):
        warn(f"{count:,} of {len(names):,} fits have not converged; see glance().", ConvergenceWarning)
