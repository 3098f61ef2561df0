"""What a family declares itself with: its sides, and the values that depend on its responses alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from rmixed.mixed.generalized.families.links import LINKS, Link

Value = TypeVar("Value")
# Each predictor by name, on the scale of its link, as a jet or an array.
Predictors = Mapping[str, Any]

POWER = "power"


class AuxiliaryParameter(NamedTuple):
    """A side of a family: the `name` of what it sets, what its lower and upper limits mean, and its link.

    If it has a formula, the `prefix` marks its coefficients among all parameters.
    """

    name: str
    lower: str
    upper: str
    link: Link = LINKS["log"]
    prefix: str = "disp_"


def of_responses(method: Callable[[Any], Value]) -> Value:
    """A cached property that depends on no parameter, and so is shared by all of a family's copies."""

    @wraps(method)
    def shared(self: Any) -> Value:
        if method.__name__ not in self.known:
            self.known[method.__name__] = method(self)
        return self.known[method.__name__]

    return property(shared)  # type: ignore[return-value]
