"""Saving, pickling and copying."""

from __future__ import annotations

import io
import math
import os
import pkgutil
from functools import partial
from typing import Any, Self

from rmixed.errors import check_option
from rmixed.mixed.core.fit import Fit

_LOAD = "rmixed:load"


class Storage:
    """For any result that `io.saved` can write."""

    _fit: Any

    def __init__(self, fit: Any) -> None:
        self.__dict__["_fit"] = fit

    def save(self, path: str | os.PathLike[str], data: bool | str = True) -> None:
        """Write the model to a file that `rmixed.load` opens, in this version of rmixed or any later one.

        The file is a zip of JSON and arrays, with no code in it. It is written whole or not at all.

        Parameters
        ----------
        path : str or path
            By custom, the name ends with ``.rmixed``.
        data : {True, "used", False}
            True keeps the whole table, with the columns that the model does not use, so that `update` can add them.
            "used" keeps only the model's own columns. False keeps no rows: the model can still predict and be
            summarised, and holds the labels and effects of the groups. A fit to a Dask DataFrame never keeps rows.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(pathlib.Path(folder, "sleep.rmixed"), data=False)
        ...     loaded = rmixed.load(pathlib.Path(folder, "sleep.rmixed"))
        >>> loaded.predict({"Days": [9], "Subject": ["308"]}).round(1).tolist()
        [430.7]
        """
        from rmixed._atomic import atomic_file
        from rmixed.io.saved import write_model

        check_option("data", data, (True, "used", False))
        with atomic_file(path) as file:
            write_model(file, self._fit, data)

    def __reduce__(self) -> tuple[Any, ...]:
        from rmixed.io.saved import write_model

        write_model(file := io.BytesIO(), self._fit, compress=False)
        file.seek(0)
        return partial(_PublicLoad(), max_bytes=math.inf), (file, _own_functions(self._fit))

    def __copy__(self) -> Self:
        return type(self)(self._fit)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing that a model holds can be changed, so a copy may share it all."""
        return self.__copy__()


class _PublicLoad:
    """Is pickled as `rmixed.load`, so that a pickle names nothing that could ever be moved."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return pkgutil.resolve_name(_LOAD)(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (_LOAD,)


def _own_functions(fit: Fit) -> dict[str, Any]:
    """The user's functions that the formula calls, without the stand-ins for those that `load` was not given."""
    functions = fit.schema.recipe.functions if fit.schema.recipe else {}
    return {
        name: f
        for name, f in functions.items()
        if not str(getattr(getattr(f, "func", f), "__module__", "")).startswith("rmixed.")
    }
