"""The grammar of R's serialisation ("Serialization Formats" in the R Internals manual).

Every item starts with an integer: its type in the low byte, then flags that say whether attributes and a tag
follow. Symbols, environments and pointers are stored once and afterwards named by their position.

A formula of k terms is nested k deep, which is more than Python's stack allows. So the reader of an item that
has parts is a generator: a bare ``yield`` asks for the next item, and ``yield reader`` for that reader's result.
"""

from __future__ import annotations

from collections.abc import Generator
from types import GeneratorType
from typing import Any, TypeAlias

from rmixed.errors import FileError
from rmixed.io.rds import altrep
from rmixed.io.rds.objects import Call, Environment, Instance, Opaque, Symbol, Vector, damaged, elements, members
from rmixed.io.rds.stream import BinaryInput

Steps: TypeAlias = Generator[Any, Any, Any]

MAX_DEPTH = 10_000
_LONGEST_SYMBOL = 10_000
# Above an object's true size, so that the budget of memory also bounds the time: 2 GiB buys two million.
_OBJECT_BYTES = 1024

_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1, _UTF8 = 1 << 14, 1 << 15
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING, _CHARACTER, _DOTS = 1, 2, 4, 6, 9, 16, 17
_BYTE_CODE, _POINTER, _WEAK_REFERENCE, _S4 = 21, 22, 23, 25
_ALTREP, _PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _SHARED_USE, _SHARED_DEFINITION = 238, 239, 240, 243, 244
_PERSISTENT, _PACKAGE, _NAMESPACE, _MISSING, _UNBOUND, _NULL, _REFERENCE = 247, 248, 249, 251, 252, 254, 255
_CLOSED = {3: "function", 5: "promise"}
_PRIMITIVES = (7, 8)
_ATOMIC = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "c16"),
    24: ("raw", "u1"),
}
_LISTS = {19: "list", 20: "expression"}
_STANDARD_ENVIRONMENTS = {241: "base", 242: "empty", 250: "base", 253: "global"}
_CODE_CELLS = (_PAIRLIST, _CALL, _PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES)


class Parser:
    """Reads one object."""

    def __init__(self, source: BinaryInput, native_encoding: str) -> None:
        self._input, self._native_encoding = source, native_encoding
        self._references: list[Any] = []

    def parse(self) -> Any:
        stack: list[Steps] = []
        value = self._item(self._input.integer())
        while True:
            if isinstance(value, GeneratorType):
                if len(stack) == MAX_DEPTH:
                    raise FileError(f"it is too deep: its objects are nested in more than {MAX_DEPTH:,} levels.")
                stack.append(value)
                value = None
            elif not stack:
                return value
            try:
                value = stack[-1].send(value) or self._item(self._input.integer())
            except StopIteration as finished:
                stack.pop()
                value = finished.value

    def _item(self, flags: int) -> Any:
        """The item itself if it has no parts, and otherwise its reader."""
        self._input.spend(_OBJECT_BYTES)
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return self._reference(flags >> 8 or self._input.integer())
        if kind == _NULL:
            return None
        if kind in (_PAIRLIST, _CALL, _DOTS):
            return self._cells(flags)
        if kind == _SYMBOL:
            return self._remember(self._symbol())
        if kind in _STANDARD_ENVIRONMENTS:
            return Environment(_STANDARD_ENVIRONMENTS[kind])
        if kind in (_MISSING, _UNBOUND):
            return Symbol("")
        if kind in (_PERSISTENT, _PACKAGE, _NAMESPACE):
            return self._remember(self._named_environment())
        if kind in _CLOSED:
            return self._closed(flags)
        if kind == _ENVIRONMENT:
            return self._environment()
        return self._altrep() if kind == _ALTREP else self._with_attributes(flags)

    def _with_attributes(self, flags: int) -> Steps:
        """The kinds of item whose attributes come after their content."""
        kind = flags & 0xFF
        value: Any
        if kind in _ATOMIC:
            value = Vector(_ATOMIC[kind][0], self._input.array(_ATOMIC[kind][1], self._length()))
        elif kind == _CHARACTER:
            value = Vector("character", self._strings(self._length()))
        elif kind in _LISTS:
            value = Vector(_LISTS[kind], (yield from self._items(self._length())))
        elif kind == _S4:
            value = Instance()
        else:
            value = yield from self._opaque(flags)
        if flags & _HAS_ATTRIBUTES:
            value.attributes.update(_tagged((yield)))
        return value

    def _opaque(self, flags: int) -> Steps:
        kind = flags & 0xFF
        if kind in (_POINTER, _WEAK_REFERENCE):
            pointer = self._remember(Opaque("pointer"))
            yield from self._items(2 if kind == _POINTER else 0)
            return pointer
        if kind in _PRIMITIVES:
            self._input.string(self._length())
            return Opaque("function")
        if kind == _STRING:
            return Vector("character", [self._text(flags)])
        if kind == _BYTE_CODE:
            self._input.integer()
            yield self._skip_byte_code()
            return Opaque("byte code")
        raise damaged(f"it holds an item of the unknown type {kind}")

    def _items(self, count: int) -> Steps:
        # Charged first and then returned, to refuse an impossible count before any item is read.
        self._input.spend(count * _OBJECT_BYTES)
        self._input.spend(-count * _OBJECT_BYTES)
        items = []
        for _ in range(count):
            items.append((yield))
        return items

    def _cells(self, flags: int) -> Steps:
        """A linked list. Each cell holds attributes, a tag, a value and then the rest of the list."""
        is_call = flags & 0xFF == _CALL
        attributes: dict[str, Any] = {}
        values: list[Any] = []
        tags: list[str] = []
        while flags & 0xFF in (_PAIRLIST, _CALL, _DOTS):
            if flags & _HAS_ATTRIBUTES:
                own = _tagged((yield))
                attributes = attributes if values else own
            tag = (yield) if flags & _HAS_TAG else None
            tags.append(tag.name if isinstance(tag, Symbol) else "")
            values.append((yield))
            flags = self._input.integer()
        if flags & 0xFF != _NULL:
            last = self._item(flags)
            values.append((yield last) if isinstance(last, GeneratorType) else last)
            tags.append("")
        if is_call:
            return Call(values[0], values[1:], tags[1:], attributes=attributes)
        return Vector("pairlist", values, attributes=attributes | {"names": Vector("character", tags)})

    def _closed(self, flags: int) -> Steps:
        """A function or a promise: attributes, an environment, and two parts that are dropped."""
        attributes = _tagged((yield)) if flags & _HAS_ATTRIBUTES else {}
        yield from self._items(3 if flags & _HAS_TAG else 2)
        return Opaque(_CLOSED[flags & 0xFF], attributes=attributes)

    def _environment(self) -> Steps:
        self._input.integer()  # whether it is locked
        environment = self._remember(Environment())
        _parent, frame, buckets, attributes = yield from self._items(4)
        for variables in (frame, *elements(buckets)):
            environment.bindings.update(_tagged(variables))
        environment.attributes.update(_tagged(attributes))
        return environment

    def _named_environment(self) -> Environment:
        self._input.integer()  # always zero
        name, *_ = [*self._strings(self._length()), None]
        return Environment(name or "")

    def _altrep(self) -> Steps:
        info, state, attributes = yield from self._items(3)
        return altrep.expand(info, state, _tagged(attributes), self._input.spend)

    def _skip_byte_code(self) -> Steps:
        """Instructions, then constants. Those must be walked: they define symbols that later items refer to."""
        yield
        for _ in range(self._length()):
            kind = self._input.integer()
            yield self._skip_byte_code() if kind == _BYTE_CODE else self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> Steps:
        """Calls among the constants are written cell by cell, so that a cell can be shared."""
        while kind in _CODE_CELLS or kind == _SHARED_DEFINITION:
            if kind == _SHARED_DEFINITION:
                self._input.integer()
                kind = self._input.integer()
            if kind in (_PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                yield
            yield
            yield self._skip_constant(self._input.integer())
            kind = self._input.integer()
        if kind == _SHARED_USE:
            self._input.spend(_OBJECT_BYTES)
            self._input.integer()
        else:
            yield

    def _length(self) -> int:
        length = self._input.integer()
        if length == -1:
            length = (self._input.integer() << 32) + self._input.integer() % 2**32
        if length < 0:
            raise damaged("a length is negative")
        return length

    def _strings(self, count: int) -> list[str | None]:
        self._input.spend(count * altrep.STRING_BYTES)
        return [self._text(self._input.integer()) for _ in range(count)]

    def _text(self, flags: int) -> str | None:
        size = self._input.integer()
        if flags & 0xFF != _STRING or size < -1:
            raise damaged("something else stands where a string belongs")
        if size == -1:
            return None
        content = self._input.string(size)
        # R itself takes "latin1" to mean Windows-1252. Bytes that fit no encoding stay distinct as Latin-1.
        try:
            return content.decode("cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self._native_encoding)
        except UnicodeError:
            return content.decode("latin-1")

    def _symbol(self) -> Symbol:
        name = self._text(self._input.integer())
        if name is not None and len(name) > _LONGEST_SYMBOL:
            raise damaged("a name is longer than R allows")
        return Symbol("NA" if name is None else name)

    def _remember(self, value: Any) -> Any:
        self._references.append(value)
        return value

    def _reference(self, position: int) -> Any:
        if not 1 <= position <= len(self._references):
            raise damaged("it refers to an object that it does not hold")
        return self._references[position - 1]


def _tagged(pairlist: object) -> dict[str, Any]:
    # Never an environment's members: by reference, a small file could have those copied a million times.
    return members(pairlist) if isinstance(pairlist, Vector) else {}
