"""The outside of an .rds or .RData file: its header, and the choice among the objects of a workspace."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rmixed.errors import FileError, did_you_mean, listing
from rmixed.io.rds.objects import damaged, describe, members
from rmixed.io.rds.parser import Parser
from rmixed.io.rds.stream import AsciiInput, BinaryInput
from rmixed.io.source import MAX_BYTES, check_max_bytes, opened

HEADER_BYTES = 32
# The version is looked at too, since a table's first line may well be "X" or "A".
_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?(?:(X)\n(?=\0\0\0)|(B)\n(?=.\0\0\0|\0\0\0)|(A)\r?\n(?=[23]\r?\n\d{6}\r?\n))")
_LISTED = 12


@dataclass(frozen=True)
class RFile:
    """``content`` is the object of an .rds file, or the named objects of a workspace."""

    content: Any
    is_workspace: bool

    def choose(self, name: str | None, suits: Callable[[Any], bool], what: str) -> Any:
        """The object called ``name``, or else the only one that suits. A named list counts as a workspace."""
        if name is None and not self.is_workspace and suits(self.content):
            return self.content
        objects = {} if suits(self.content) else members(self.content)
        suitable = [key for key, value in objects.items() if suits(value)]
        if name is None and len(suitable) > 1:
            raise FileError(f"it holds more than one {what}: {_listed(suitable)}. Choose one with the option object.")
        if name is None and not suitable:
            held = _listed(list(objects)) if self.is_workspace else describe(self.content)
            raise FileError(f"it holds no {what}, but {held}.")
        if name is not None and not objects and not self.is_workspace:
            raise FileError("it holds a single object, without a name. Leave out the option object.")
        if name is not None and name not in objects:
            hint = did_you_mean(name, objects)
            raise FileError(f"it holds no object {name!r}.{hint} It holds {_listed(list(objects))}.")
        if name is not None and name not in suitable:
            raise FileError(f"{name!r} is no {what}, but {describe(objects[name])}.")
        return objects[suitable[0] if name is None else name]


def read(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> RFile:
    """Read what ``saveRDS`` or ``save`` wrote, in at most about ``max_bytes`` of memory."""
    with opened(path) as stream:
        return read_stream(stream, stream.read(HEADER_BYTES), max_bytes)


def recognise(start: bytes) -> bool:
    """Whether a file's first HEADER_BYTES, uncompressed, are those of R's serialisation."""
    return _HEADER.match(start) is not None


def read_stream(stream: Any, start: bytes, max_bytes: int) -> RFile:
    """Read from an open stream whose first HEADER_BYTES, ``start``, have been taken already."""
    check_max_bytes(max_bytes)
    header = _HEADER.match(start)
    if header is None:
        cause = "it is not a file of R objects" if start else "it is empty"
        raise FileError(f"{cause}. Write one in R with saveRDS(object, file) or save(object, file = file).")
    rest = start[header.end() :]
    byte_order = "<" if header[3] and rest[0] else ">"
    source = (AsciiInput if header[4] else BinaryInput)(stream, rest, max_bytes, byte_order)
    version, _writer, _oldest_reader = source.integer(), source.integer(), source.integer()
    if version not in (2, 3):
        raise FileError(f"it is in version {version} of R's format, not 2 or 3. Save it again with version = 3.")
    parser = Parser(source, _native_encoding(source) if version == 3 else "utf-8")
    content = parser.parse()
    source.finish()
    return RFile(content, bool(header[1]))


def _native_encoding(source: BinaryInput) -> str:
    """The encoding of the strings that carry no mark of their own."""
    size = source.integer()
    if not 0 <= size < 64:
        raise damaged("its header names no encoding")
    try:
        name = codecs.lookup(source.string(size).decode("ascii")).name
    except (LookupError, ValueError):
        return "utf-8"
    # Python also has codecs that are no character sets. In an ASCII locale, other bytes are UTF-8 in practice.
    return name if re.match(r"cp\d|iso8859|koi8|euc|gb|big5|shift_jis|mac-|tis", name) else "utf-8"


def _listed(names: list[str]) -> str:
    return listing((name[:60] for name in names), _LISTED) or "nothing"
