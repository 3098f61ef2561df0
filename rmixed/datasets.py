"""The classic data sets of mixed modelling, as R's packages lme4, mlmRev and nlme ship them.

The data are under those packages' licence, GPL-2.0-or-later. :func:`catalogue` gives each set's source.
"""

from __future__ import annotations

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import FileError, OptionError, did_you_mean

__all__ = ["catalogue", "load", "names"]

# A wheel holds the data inside the package; a checkout and an editable install hold them beside it.
_FOLDERS = (Path(__file__).parent / "_datasets", Path(__file__).parent.parent / "datasets")


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        The name that the set has in R; :func:`names` lists them.

    Returns
    -------
    pandas.DataFrame
        A new frame on each call. R's factors are categorical, with R's labels (always text), order of
        levels and orderedness.

    Examples
    --------
    >>> from rmixed import datasets
    >>> cake = datasets.load("cake")
    >>> cake.shape
    (270, 5)
    >>> list(cake["recipe"].cat.categories), cake["temperature"].cat.ordered
    (['A', 'B', 'C'], True)
    """
    entries = _read_json("catalogue")
    if not isinstance(name, str) or name not in entries:
        raise OptionError(
            f"there is no data set {name!r}.{did_you_mean(name, entries)} The bundled ones are {', '.join(entries)}."
        )
    path, schema = _folder() / entries[name]["file"], _read_json(name)
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    # No cell is quoted or empty, so one split reads the file, and sooner than pandas' parser starts up.
    cells = content.decode().replace(",", "\n").splitlines()[len(schema) :]
    return pd.DataFrame({key: _column(cells[j :: len(schema)], **schema[key]) for j, key in enumerate(schema)})


def names() -> list[str]:
    """The names that :func:`load` accepts.

    Examples
    --------
    >>> from rmixed import datasets
    >>> datasets.names()[:3]
    ['sleepstudy', 'Dyestuff', 'Dyestuff2']
    """
    return list(_read_json("catalogue"))


def catalogue() -> pd.DataFrame:
    """Describe and credit the bundled data sets.

    Returns
    -------
    pandas.DataFrame
        By name: ``rows``, ``columns``, ``description``, the ``formula`` and ``family`` of a usual model,
        the original ``source``, the R ``package`` that the set was taken from, and its ``licence``.

    Examples
    --------
    >>> from rmixed import datasets
    >>> datasets.catalogue().loc["sleepstudy", "formula"]
    'Reaction ~ Days + (Days | Subject)'
    """
    table = pd.DataFrame.from_dict(_read_json("catalogue"), orient="index").rename_axis("name")
    return table[["rows", "columns", "description", "formula", "family", "source", "package", "licence"]]


def _folder() -> Path:
    for folder in _FOLDERS:
        if (folder / "catalogue.json").is_file():
            return folder
    raise FileError("the bundled data sets are missing from this copy of rmixed. Install it again to get them.")


def _read_json(stem: str) -> dict[str, Any]:
    return json.loads((_folder() / f"{stem}.json").read_bytes())


def _column(cells: list[str], type: str, levels: list[str] | None = None) -> Any:
    if levels is None:
        return np.array(cells, dtype=np.float64 if type == "double" else np.int64)
    code = {level: position for position, level in enumerate(levels)}
    return pd.Categorical.from_codes(np.array([code[cell] for cell in cells]), levels, ordered=type == "ordered")
