"""The choices that a generalised fit is made with."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from rmixed.errors import OptionError
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.generalized.families import Family, family_of

_MOST_NODES = 100


@dataclass(frozen=True, kw_only=True)
class GeneralizedOptions(FitOptions):
    """A `link` of None is the family's default."""

    family: str
    link: str | None = None
    nAGQ: int = 1
    reml: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        family_of(self.family, self.link)
        if self.reml:
            raise OptionError("REML does not apply to glmer, which always maximises the likelihood.")
        if self.sigma is not None:
            raise OptionError("sigma= is for lmer. In glmer the family sets each row's variance.")
        if isinstance(self.nAGQ, bool) or not (isinstance(self.nAGQ, Integral) and 0 <= self.nAGQ <= _MOST_NODES):
            raise OptionError(f"nAGQ must be a whole number from 0 to {_MOST_NODES}, not {self.nAGQ!r}.")

    @property
    def distribution(self) -> type[Family]:
        return family_of(self.family, self.link)
