"""From the command's arguments to tables, models and the library's keywords."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rmixed
from rmixed import datasets
from rmixed._atomic import obstacle_to_writing
from rmixed.cli.related import read_related
from rmixed.errors import FileError, MissingDependencyError, OptionError, did_you_mean
from rmixed.io import rds
from rmixed.io.source import opened

if TYPE_CHECKING:
    from rmixed import Control, MixedModel

_READING = ("encoding", "separator", "decimal", "header", "skip", "missing", "text", "sheet", "object", "value_labels")
_PARQUET = (".parquet", ".parq", ".pq")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def refuse(options: Iterable[str], reason: str) -> None:
    """An option that is ignored would leave the user believing that it had worked."""
    for name in options:
        raise OptionError(f"--{name.replace('_', '-')} {reason}.")


def design_options(arguments: Namespace) -> dict[str, Any]:
    options = given(arguments, "weights", "offset", "subset", "na_action", "dispersion", "residual", "sigma")
    pairs = {"contrasts": arguments.contrast, "random_contrasts": arguments.random_contrast}
    pairs["related"] = read_related(arguments)
    return options | {name: dict(listed) for name, listed in pairs.items() if listed}


def fitting_options(arguments: Namespace, control: Control | None = None) -> dict[str, Any]:
    options = given(arguments, "reml", "prior", "optimizer", "metric", "solver")
    if changes := given(arguments, "starts", "max_iterations"):
        options["control"] = replace(control or rmixed.Control(), **changes)
    return options


def read_data(arguments: Namespace, labels: Iterable[str] = ()) -> Any:
    """A DataFrame; for a folder, Dask's. A file comes before a data set of its name. `labels` are read as text."""
    name, path = arguments.file, Path(os.path.expanduser(arguments.file))
    options = given(arguments, *_READING)
    if name and path.is_dir() and any(file.suffix in _PARQUET for file in path.rglob("*")):
        refuse(options, "does not apply to a folder of Parquet files")
        return _partitions(path)
    if name in datasets.names() and (path.is_dir() or not path.exists()):
        refuse(options, "does not apply to a bundled data set")
        return datasets.load(name)
    if name and path.is_dir():
        raise FileError(f"the folder {name!r} holds no .parquet files. Name the file to read.")
    if not path.exists() and not path.suffix and (hint := did_you_mean(name, datasets.names())):
        raise FileError(f"there is no file or bundled data set {name!r}.{hint}")
    from rmixed.io.tables.options import checked_options
    from rmixed.io.tables.reader import read_file

    return read_file(name, checked_options(**options, **given(arguments, "max_bytes"), labels=tuple(labels)))


def _partitions(folder: Path) -> Any:
    try:
        import dask.dataframe
    except ImportError as error:
        raise MissingDependencyError("a folder of Parquet files needs Dask: pip install 'rmixed[dask]'") from error
    try:
        return dask.dataframe.read_parquet(folder.resolve())
    except (OSError, ValueError) as error:
        raise FileError(f"cannot read the Parquet files in {str(folder)!r}: {str(error).splitlines()[0]}") from error


def read_model(path: str, arguments: Namespace) -> MixedModel:
    """One that was saved here, or by R."""
    with opened(path) as stream:
        from_r = rds.recognise(stream.read(rds.HEADER_BYTES))
    name, limit = given(arguments, "model_object"), given(arguments, "max_bytes")
    if from_r:
        try:
            return rmixed.read_lme4(path, name.get("model_object"), **limit)
        except FileError as error:
            # On the command line, --object names a data frame.
            raise FileError(str(error).replace("the option object", "the option --model-object")) from error
    refuse(name, "applies only to R's files")
    from rmixed.model.standalone import refuse_standalone

    refuse_standalone(model := rmixed.load(path, **limit), "the command line")
    return model


def check_targets(targets: Iterable[str | None], sources: Iterable[str | None]) -> None:
    """Before the work is done, so that neither it nor an input is lost."""
    taken = {os.path.realpath(os.path.expanduser(source)) for source in sources if source}
    for target in (target for target in targets if target is not None):
        path = os.path.realpath(os.path.expanduser(target))
        if path in taken and not (os.path.exists(path) and not os.path.isfile(path)):
            raise FileError(f"cannot write {target!r}: the command also reads or writes it. Choose another name.")
        if cause := obstacle_to_writing(target):
            raise FileError(f"cannot write {target!r}: {cause}.")
        taken.add(path)
