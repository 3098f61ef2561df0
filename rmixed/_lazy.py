"""Attributes that are computed on first use."""

import copy
from typing import TYPE_CHECKING, Any, TypeVar

Instance = TypeVar("Instance")

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        """An attribute computed on first use: ``functools.cached_property`` without Python 3.11's lock."""

        def __init__(self, compute):
            self._compute, self.__doc__ = compute, compute.__doc__

        def __set_name__(self, owner, name):
            self._name = name

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._compute(instance)
            return value


def recomputing(instance: Instance, **changes: Any) -> Instance:
    """A copy with some attributes changed, which computes its lazy ones anew."""
    changed = copy.copy(instance)
    kept = {name: v for name, v in vars(instance).items() if not isinstance(getattr(type(instance), name, None), lazy)}
    changed.__dict__ = kept | changes
    return changed


__all__ = ["lazy", "recomputing"]
