"""The table of functions that a formula may call, and R's way of matching arguments to their parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from rmixed.errors import did_you_mean
from rmixed.formula.variables.values import Unsuitable, Value

Function = Callable[..., Value]
_F = TypeVar("_F", bound=Function)
_PACKAGES = ("base::", "stats::", "splines::", "lme4::", "MASS::", "dplyr::", "np.", "numpy.", "math.")

FUNCTIONS: dict[str, Function] = {}


@dataclass(frozen=True)
class Memory:
    """The constants of one call, learned from the rows of the fit and used again on any others.

    A function that depends on all the rows takes this as its first parameter, ``memory``. Constants are plain JSON.
    """

    constants: dict[str, Any]
    call: str
    learning: bool

    def recall(self, learn: Callable[[], Any]) -> Any:
        """What ``learn`` gave for the rows of the fit. None means that there was nothing to learn."""
        if self.learning and self.call not in self.constants and (learned := learn()) is not None:
            self.constants[self.call] = learned
        return self.constants.get(self.call)


def builtin(*names: str) -> Callable[[_F], _F]:
    def register(function: _F) -> _F:
        FUNCTIONS.update(dict.fromkeys(names, function))
        return function

    return register


def plain_name(name: str) -> str:
    """A function's name without its package."""
    return next((name.removeprefix(package) for package in _PACKAGES if name.startswith(package)), name)


def find(name: str) -> Function | None:
    """The function of that name. Where numpy's differs from R's, it is listed under ``np.``."""
    return FUNCTIONS.get(name.replace("numpy.", "np.")) or FUNCTIONS.get(plain_name(name))


@cache
def _parameters(function: Function) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(function).parameters.values())


def call(function: Function, memory: Memory, tags: tuple[str, ...], values: list[Value]) -> Value:
    """Call as R does: named arguments first, by any unique beginning; then the others fill what is left, in order."""
    parameters = _parameters(function)
    names = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL and p.name != "memory"]
    given: dict[str, Value] = {"memory": memory} if parameters and parameters[0].name == "memory" else {}
    for tag, value in zip(tags, values, strict=True):
        if tag:
            if (name := _parameter_named(tag, names)) in given:
                raise Unsuitable(f"its argument {tag!r} is given twice")
            given[name] = value
    rest = [value for tag, value in zip(tags, values, strict=True) if not tag]
    ordered: list[Value] = []
    for parameter in parameters:
        if parameter.kind is parameter.VAR_POSITIONAL:
            ordered, rest = ordered + rest, []
        elif parameter.kind is not parameter.KEYWORD_ONLY:
            ordered.append(given.pop(parameter.name) if parameter.name in given else _next(rest, parameter))
    if rest:
        raise Unsuitable(f"it has too many arguments; it takes {', '.join(names) or 'none'}")
    return function(*ordered, **given)


def _next(rest: list[Value], parameter: inspect.Parameter) -> Value:
    if not rest and parameter.default is parameter.empty:
        raise Unsuitable(f"its argument {parameter.name!r} is missing")
    return rest.pop(0) if rest else parameter.default


def _parameter_named(tag: str, names: list[str]) -> str:
    spelled = tag.lower().replace(".", "_")
    matches = [spelled] if spelled in names else [name for name in names if name.startswith(spelled)]
    if len(matches) != 1:
        raise Unsuitable(f"it has no argument {tag!r}; it takes {', '.join(names)}.{did_you_mean(tag, names)}")
    return matches[0]


def whole_number(name: str, value: Value, low: int, high: int) -> int:
    if not isinstance(value, int | float) or not low <= value <= high or value != int(value):
        shown = repr(value).removesuffix(".0") if isinstance(value, int | float | str) else "that"
        raise Unsuitable(f"{name} must be a whole number from {low} to {high:,}, not {shown}")
    return int(value)


def flag(name: str, value: Value) -> bool:
    if not isinstance(value, int | float) or value not in (0, 1):
        raise Unsuitable(f"{name} must be TRUE or FALSE")
    return bool(value)


def vector(name: str, value: Value) -> tuple[Any, ...]:
    """Constants, such as ``c(1, 2)`` or a single one."""
    if not isinstance(value, tuple | int | float | str):
        raise Unsuitable(f"{name} must be constants, as in c(1, 2)")
    return value if isinstance(value, tuple) else (value,)


def observed(values: Any) -> Any:
    """The values to learn from: those that are not missing."""
    present = values[~np.isnan(values)]
    if not len(present):
        raise Unsuitable("all its values are missing")
    if np.isinf(present).any():
        raise Unsuitable("some of its values are infinite")
    return present
