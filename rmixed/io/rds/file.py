"""The outside of an .rds or .RData file: its header, and the choice among the objects of a workspace."""

from __future__ import annotations

import codecs
import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

from rmixed.errors import FileError, did_you_mean, listing
from rmixed.io.rds.objects import Environment, damaged, describe, elements, members, names
from rmixed.io.rds.parser import Parser
from rmixed.io.rds.stream import AsciiInput, BinaryInput
from rmixed.io.source import MAX_BYTES, check_max_bytes, opened

HEADER_BYTES = 32
# The version is looked at too, since a table's first line may well be "X" or "A".
_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?(?:(X)\n(?=\0\0\0)|(B)\n(?=.\0\0\0|\0\0\0)|(A)\r?\n(?=[23]\r?\n\d{6}\r?\n))")
_LISTED, _DEEPEST, _LONGEST_PATH = 12, 8, 500


@dataclass(frozen=True)
class RFile:
    """``content`` is the object of an .rds file, or the named objects of a workspace."""

    content: Any
    is_workspace: bool

    def objects(self) -> dict[str, Any]:
        """All that can be chosen, by its path as R writes it: ``fit``, ``fits$first``, ``fits[[2]]``; shallow first."""
        found = {path: value for layer in self._layers(lambda value: False) for path, value in layer.items()}
        return found if self.is_workspace else {"": self.content} | found

    def choose(self, name: str | None, suits: Callable[[Any], bool], what: str) -> Any:
        """The object called ``name``, or else the only one that suits among those that lie least deep in lists."""
        if name is None and not self.is_workspace and suits(self.content):
            return self.content
        layers = [] if suits(self.content) else self._layers(suits)
        if name is not None:
            return self._named(name, {path: value for layer in layers for path, value in layer.items()}, suits, what)
        for layer in layers:
            suitable = [path for path, value in layer.items() if suits(value)]
            if len(suitable) > 1:
                raise FileError(
                    f"it holds more than one {what}: {_listed(suitable)}. Choose one with the option object."
                )
            if suitable:
                return layer[suitable[0]]
        held = _listed(list(members(self.content))) if self.is_workspace else describe(self.content)
        raise FileError(f"it holds no {what}, but {held}.")

    def _named(self, name: str, objects: dict[str, Any], suits: Callable[[Any], bool], what: str) -> Any:
        """A path may be cut to its last name, if no other object that suits ends with it."""
        if not objects and not self.is_workspace:
            raise FileError("it holds a single object, without a name. Leave out the option object.")
        suitable = [path for path, value in objects.items() if suits(value)]
        ending = [path for path in suitable if path.endswith((f"${name}", f"[[{name}]]"))]
        inside = [path for path in suitable if path.startswith((f"{name}$", f"{name}[["))]
        meant = [name] if name in suitable else inside if name in objects else ending
        if len(meant) > 1:
            raise FileError(f"more than one {what} goes by {name!r}: {_listed(meant)}. Choose one of those.")
        if meant:
            return objects[meant[0]]
        if name in objects:
            raise FileError(f"{name!r} is no {what}, but {describe(objects[name])}.")
        shown = list(dict.fromkeys([*suitable, *members(self.content)]))
        raise FileError(f"it holds no object {name!r}.{did_you_mean(name, shown)} It holds {_listed(shown)}.")

    def _layers(self, is_whole: Callable[[Any], bool]) -> list[dict[str, Any]]:
        """The objects at the top, those within the lists among them, and so on."""
        layers = [members(self.content) if isinstance(self.content, Environment) else _items("", self.content)]
        while layers[-1] and len(layers) < _DEEPEST:
            lists = ((path, value) for path, value in layers[-1].items() if not is_whole(value))
            layers.append({inner: item for path, value in lists for inner, item in _items(path, value).items()})
        return layers


def _items(path: str, value: Any) -> dict[str, Any]:
    """An item without a name of its own goes by its position."""
    items, tags = elements(value), names(value)
    uses, found = Counter(tags), {}
    for position, (item, tag) in enumerate(zip(items, chain(tags, repeat("")), strict=False), 1):
        own = f"${tag}" if tag and uses[tag] == 1 else f"[[{position}]]"
        found[path[:_LONGEST_PATH] + own if path else own.removeprefix("$")] = item
    return found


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
