"""Open a saved model."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import IO, Any

from rmixed.api.read_lme4 import Lme4Model
from rmixed.errors import DataError, OptionError, collected_findings
from rmixed.formula import Design, Rows, encode
from rmixed.formula.coding.responses import response_codes
from rmixed.io.lme4.design import StoredSchema
from rmixed.io.saved import read_model
from rmixed.io.source import MAX_BYTES, check_max_bytes, seekable
from rmixed.mixed.classes.estimate import ClassFit
from rmixed.mixed.core.fit import Fit
from rmixed.model import MixedModel


def load(
    path: str | os.PathLike[str] | IO[bytes],
    functions: Mapping[str, Callable[..., Any]] | None = None,
    *,
    max_bytes: float = MAX_BYTES,
) -> Any:
    """Open a model that `MixedModel.save` wrote, in this version of rmixed or any earlier one.

    Nothing in the file is run.

    Parameters
    ----------
    path : str, path or binary file
        The saved model's file.
    functions : dict, optional
        The ``functions=`` of the fit, which a file cannot hold. The functions are needed only to predict new rows or to
        fit a changed formula.
    max_bytes : int
        A file that is larger than this when unpacked is refused; 2 GiB by default.

    Returns
    -------
    MixedModel
        Or the result of `lmer_mixture` or `lmer_lasso`, if that is what was saved.

    Raises
    ------
    FileError
        If the file is missing, damaged, too large, of another kind, or from a newer version of the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "sleep.rmixed"))
    ...     loaded = rmixed.load(pathlib.Path(folder, "sleep.rmixed"))
    >>> loaded.fitted().equals(fit.fitted())
    True
    """
    check_max_bytes(max_bytes)
    if not (functions is None or (isinstance(functions, Mapping) and all(map(callable, functions.values())))):
        raise OptionError(f"functions must be a dict of functions by name, not {functions!r}.")
    if isinstance(path, io.TextIOBase):
        raise OptionError("a saved model is not text. Open its file with the mode 'rb', or give its name.")
    with seekable(path, max_bytes) as file:
        fit = read_model(file, dict(functions or {}), max_bytes)
    if functions:
        _check_functions(fit.design, functions)
    if not isinstance(fit, Fit):
        return _standalone(fit)
    if functions:
        _check_curve(fit, functions)
    return Lme4Model(fit) if isinstance(fit.schema, StoredSchema) else MixedModel(fit)


def _standalone(fit: Any) -> Any:
    """These modules are imported only now, since the lasso's needs numba."""
    if isinstance(fit, ClassFit):
        from rmixed.model.classes import MixtureModel

        return MixtureModel(fit)
    from rmixed.model.lasso import LassoPath

    return LassoPath(fit)


def _check_functions(design: Design, functions: Mapping[str, Any]) -> None:
    """Another function under the same name would give wrong predictions without a sign."""
    used = design.schema.recipe.functions.keys() if design.source is not None else set()
    # lme4's files keep a function's results and not its arguments.
    if not used or not used <= functions.keys() or isinstance(design.schema, StoredSchema):
        return
    with collected_findings():  # they were given when the model was fitted
        new = encode(design.schema, design.source.table, offset=0.0, subset=design.rows.positions, others=True)
    if responses := design.schema.responses:
        new = responses.one_each(new, response_codes(design.rows))
    pairs = zip(*(_matrices(rows) for rows in (design.rows, new)), strict=True)
    if not all(a.shape == b.shape and (not a.size or abs(a - b).max() <= 1e-8 * abs(a).max()) for a, b in pairs):
        raise _other_functions(used)


def _check_curve(fit: Fit, functions: Mapping[str, Any]) -> None:
    """A function of a curve's parameters leaves no trace in the rows, but it must give the criterion again."""
    if not (fit.schema.curve and fit.has_rows and (used := fit.schema.curve.calls & functions.keys())):
        return
    with suppress(DataError):
        if abs(fit.point().value - fit.estimate.criterion) < 1e-3:
            return
    raise _other_functions(sorted(used))


def _other_functions(names: Iterable[str]) -> OptionError:
    return OptionError(
        f"the functions ({', '.join(names)}) do not give the values that the model was fitted to. "
        "Pass those of the fit, or leave functions= out."
    )


def _matrices(rows: Rows) -> list[Any]:
    inputs = [] if rows.inputs is None else [rows.inputs]
    return [*inputs, *(own.X for own in rows.predictors.values()), *(term.values for term in rows.random)]
