"""The command's files of relationships, as ``related=``."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

import rmixed
from rmixed.errors import OptionError, RmixedError, collected_findings, warn

_NEEDS = {
    "pedigree_columns": "pedigree",
    "pedigree_unknown": "pedigree",
    "pedigree_header": "pedigree",
    "repair_relationship": "relationship",
}
_SPELLINGS = {
    "the option header": "--pedigree-header",
    "the options id, sire and dam": "--pedigree-columns",
    r", or pass unknown=\[\]": "",
    r"unknown=\[(.*?)\]": r"--pedigree-unknown for each of \1",
    "unknown=": "--pedigree-unknown ",
}


def read_related(arguments: Namespace) -> list[tuple[str, Any]]:
    """By factor. A file that is named for two factors is read once."""
    for option, needed in _NEEDS.items():
        if getattr(arguments, option) is not None and not getattr(arguments, needed):
            raise OptionError(f"--{option.replace('_', '-')} needs --{needed}.")
    found = []
    readers = {"pedigree": _pedigree, "relationship": _relationship, "markers": _markers, "neighbours": _neighbours}
    for option, read in readers.items():
        pairs = getattr(arguments, option) or ()
        by_path = {path: read(path, arguments) for path in dict.fromkeys(path for _, path in pairs)}
        found += [(name, by_path[path]) for name, path in pairs]
    if len(dict(found)) < len(found):
        raise OptionError(
            "a grouping factor can have only one --pedigree or --relationship, or one --markers or --neighbours."
        )
    return found


def _pedigree(path: str, arguments: Namespace) -> Any:
    """The library's advice names its own options, and here the pedigree's file has others."""
    try:
        with collected_findings() as findings:
            pedigree = _read_pedigree(path, arguments)
    except RmixedError as error:
        raise type(error)(_respelled(error)) from error
    for finding in findings:
        warn(_respelled(finding), type(finding))
    return pedigree


def _respelled(message: Exception) -> str:
    text = str(message)
    for pattern, command in _SPELLINGS.items():
        text = re.sub(pattern, command, text)
    return text


def _read_pedigree(path: str, arguments: Namespace) -> Any:
    table = rmixed.read_table(path, header=arguments.pedigree_header)
    places = {str(place): name for place, name in enumerate(table.columns, 1)}
    names = [name if name in table.columns else places.get(name, name) for name in arguments.pedigree_columns or ()]
    return rmixed.Pedigree(table, *names, unknown=arguments.pedigree_unknown)


def _relationship(path: str, arguments: Namespace) -> Any:
    from rmixed.io.kinship import GCTA_ENDING, read_with_any_header

    form = "gcta"
    if not GCTA_ENDING.search(path):
        with collected_findings():
            count, width = read_with_any_header(path).shape
        form = "pairs" if width == 3 and count > 4 else "matrix"
    source: dict[str, Any] = {form: path}
    return rmixed.kinship(**source, repair=bool(arguments.repair_relationship))


def _markers(path: str, arguments: Namespace) -> Any:
    return rmixed.kinship(path)


def _neighbours(path: str, arguments: Namespace) -> Any:
    return rmixed.Neighbours(rmixed.read_table(path))
