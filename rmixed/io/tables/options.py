"""The options of ``read_table``, checked once.

Messages say "the option encoding", not ``encoding=``, since the command line shows them too.
"""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from rmixed.errors import OptionError, check_option
from rmixed.io.source import MAX_BYTES, check_max_bytes

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_GRID = {"decimal", "header", "skip", "missing", "text"}
_APPLICABLE = {
    "text": {"encoding", "separator", *_GRID},
    "Excel": {"sheet", *_GRID},
    "R": {"object"},
    "SPSS": {"encoding", "value_labels"},
    "SPSS portable": {"value_labels"},
    "Stata": {"encoding", "value_labels"},
    "SAS": {"encoding"},
    "SAS transport": {"encoding"},
    "Parquet": set(),
    "Feather": set(),
}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the choice to the reader."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    skip: tuple[int, ...] | None = None
    missing: tuple[str, ...] | None = None
    text: tuple[str, ...] | None = None
    sheet: str | int | None = None
    object: str | None = None
    value_labels: bool | None = None
    max_bytes: int = MAX_BYTES
    #: Columns that a model knows to hold text. Unlike `text`, they need not exist, and any kind of file takes them.
    labels: tuple[str, ...] = ()

    def check_apply_to(self, kind: str) -> None:
        """An option that is ignored would leave the user believing that it had worked."""
        for name, value in vars(self).items():
            if value is not None and name not in {"max_bytes", "labels", *_APPLICABLE[kind]}:
                raise OptionError(f"the option {name} does not apply to {kind} files. Leave it out.")


def checked_options(**given: Any) -> ReadOptions:
    given = vars(ReadOptions()) | given
    check_option("decimal", given["decimal"], [None, ".", ","])
    check_option("value_labels", given["value_labels"], [None, True, False])
    check_max_bytes(given["max_bytes"])
    header, sheet, name = given["header"], given["sheet"], given["object"]
    if header is not None and not _is_count(header, 0):
        raise OptionError(f"header must be the number of a line, from 1, or 0 for no header, not {header!r}.")
    if not (sheet is None or isinstance(sheet, str) or _is_count(sheet, 1)):
        raise OptionError(f"sheet must be a name, or a position from 1, not {sheet!r}.")
    if not isinstance(name, str | None):
        raise OptionError(f"object must be a name, not {name!r}.")
    tidied: dict[str, Any] = {
        "encoding": _encoding(given["encoding"]),
        "separator": _separator(given["separator"]),
        "skip": _lines(given["skip"]),
        "missing": _words("missing", given["missing"]),
        "text": _words("text", given["text"]),
    }
    return ReadOptions(**given | tidied)


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _lines(value: Any) -> tuple[int, ...] | None:
    lines = None if value is None else _several(value)
    if not all(_is_count(line, 1) for line in lines or ()):
        raise OptionError(f"skip must give the numbers of lines, from 1, not {value!r}.")
    return lines


def _words(name: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    words = _several(value)
    if not all(isinstance(word, str | Real) for word in words):
        raise OptionError(f"{name} must be text or a list of texts, not {value!r}.")
    return tuple(str(word).strip() for word in words)


def _encoding(name: Any) -> str | None:
    if name is None:
        return None
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError) as error:
        raise OptionError(
            f"encoding must name a text encoding, such as 'utf-8', 'cp1252' or 'gbk', not {name!r}."
        ) from error
    return codecs.lookup(name).name


def _separator(value: Any) -> str | None:
    value = _SEPARATOR_NAMES.get(value, value) if isinstance(value, str) else value
    if value is None or (isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n\0'):
        return value
    raise OptionError(f"separator must be one character, such as ',' or ';', or 'tab' or 'space', not {value!r}.")
