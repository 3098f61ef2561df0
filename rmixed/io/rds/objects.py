"""R's objects as inert Python values, and accessors that check what they find. NULL is None.

A file can hold any object in any place, so code that interprets one goes through the accessors, which
raise FileError where the shape is not the expected one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import FileError

NA_INTEGER = -(2**31)


@dataclass(frozen=True, eq=False, repr=False)
class RObject:
    attributes: dict[str, Any] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Vector(RObject):
    """``kind`` is R's ``typeof``.

    Logical, integer (both int32, with NA_INTEGER), double, complex and raw values are arrays. Those of a
    character vector (None for NA), a list, an expression and a pairlist are sequences.
    """

    kind: str
    values: Any


@dataclass(frozen=True, eq=False)
class Symbol(RObject):
    """A name. The empty name is a missing argument, as in ``x[, 1]``."""

    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Call(RObject):
    """An unevaluated call, such as a formula. ``names`` is empty text for an argument without one."""

    function: Any
    arguments: Sequence[Any]
    names: Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Environment(RObject):
    """Variables by name. The global environment, packages and namespaces are stored as a ``name`` alone."""

    name: str = ""
    bindings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Instance(RObject):
    """An S4 or reference-class object; its slots are its attributes."""


@dataclass(frozen=True, eq=False)
class Opaque(RObject):
    """A function, promise, byte code or pointer, of which only the kind is kept."""

    kind: str


def damaged(detail: str) -> FileError:
    return FileError(f"it is damaged: {detail}. Copy or save it again.")


def attribute(value: object, name: str) -> Any:
    """An attribute or slot; None if there is none."""
    return value.attributes.get(name) if isinstance(value, RObject) else None


def is_vector(value: object, *kinds: str) -> bool:
    return isinstance(value, Vector) and value.kind in kinds


def strings(value: Any) -> list[str]:
    """A character vector with NA spelled out; empty for anything else."""
    return ["NA" if text is None else text for text in value.values] if is_vector(value, "character") else []


def names(value: object) -> list[str]:
    return strings(attribute(value, "names"))


def classes(value: object) -> list[str]:
    return strings(attribute(value, "class"))


def column_names(matrix: object) -> list[str]:
    dimnames = elements(attribute(matrix, "dimnames"))
    return strings(dimnames[1]) if len(dimnames) == 2 else []


def elements(value: Any) -> Sequence[Any]:
    """The items of a list; empty for anything else."""
    return value.values if is_vector(value, "list", "pairlist", "expression") else []


def members(value: object) -> dict[str, Any]:
    """What R's ``$`` can reach in a list, an environment or a reference-class object."""
    if isinstance(value, Instance):
        value = attribute(value, ".xData")
    if not isinstance(value, Environment):
        return dict(zip(names(value), elements(value), strict=False))
    # A field with a declared class is a function that guards the value, which is kept under ".->field".
    guarded = {name[3:]: content for name, content in value.bindings.items() if name.startswith(".->")}
    return value.bindings | guarded


def doubles(value: Any, what: str) -> Array:
    """A numeric or logical vector as a new array, with NaN for NA."""
    if not is_vector(value, "double", "integer", "logical"):
        raise damaged(f"{what} is not numeric")
    # R's NA is a signalling NaN, on which numpy's arithmetic would warn.
    absent = np.isnan(value.values) if value.kind == "double" else value.values == NA_INTEGER
    return np.where(absent, np.nan, value.values)


def integers(value: object, what: str) -> Indices:
    numbers = doubles(value, what)
    if not np.all((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))):
        raise damaged(f"{what} does not hold whole numbers")
    return numbers.astype(np.int64)


def matrix(value: object, what: str) -> Array:
    numbers, shape = doubles(value, what), integers(attribute(value, "dim"), f"the shape of {what}").tolist()
    if len(shape) != 2 or min(shape) < 0 or shape[0] * shape[1] != len(numbers):
        raise damaged(f"{what} is not a matrix")
    return numbers.reshape(shape, order="F")


def describe(value: object) -> str:
    """What an object is, for a message."""
    if classes(value):
        return f"an object of class {classes(value)[0][:60]!r}"
    if isinstance(value, Vector) and value.kind != "list":
        return f"{'a matrix' if 'dim' in value.attributes else 'a vector'} of type {value.kind}"
    if isinstance(value, Vector | Opaque):
        return f"a {value.kind}"
    return "NULL" if value is None else f"an R {type(value).__name__.lower()}"
