"""What the results that are no `MixedModel` share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from rmixed.errors import OptionError, did_you_mean
from rmixed.model import MixedModel
from rmixed.model.storage import Storage


class NotOfferedError(OptionError, AttributeError):
    """A method of `MixedModel` was asked of a result that lacks it. `hasattr` is then false."""


class Standalone(Storage):
    """`_what` names the result in a refusal, and `_instead` is a sentence on the way out."""

    _what: ClassVar[str]
    _instead: ClassVar[str]

    if not TYPE_CHECKING:  # which would then accept any attribute

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and hasattr(MixedModel, name):
                raise NotOfferedError(f"{self._what} does not offer {name}. {self._instead}")
            raise AttributeError(f"{self._what} has no attribute {name!r}.{did_you_mean(name, dir(type(self)))}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{self._what} cannot be changed, so {name!r} cannot be set.")


def refuse_arguments(function: str, given: dict[str, Any], own: Any) -> None:
    """Those that `function` has no parameter for, which are mostly lmer's. `own` are the names that it does take."""
    for name in given:
        reason = " It fits a normal response with independent residuals, by maximum likelihood."
        raise OptionError(f"{function} does not take {name}=.{did_you_mean(name, own) or reason}")


def refuse_standalone(result: Any, purpose: str) -> None:
    if isinstance(result, Standalone):
        raise OptionError(f"{purpose} does not take {result._what}. {result._instead}")
