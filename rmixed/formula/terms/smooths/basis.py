"""What a basis of a smooth provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

from rmixed._typing import Array
from rmixed.formula.variables.values import Unsuitable


class Wanted(NamedTuple):
    """The arguments ``k``, ``m`` and ``knots`` for one basis. Those that were not given are None, empty and None."""

    size: int | None
    orders: tuple[int, ...]
    knots: Array | None


class Basis(ABC):
    """A frozen dataclass, whose fields are saved. Points are the rows of a matrix with a column for each variable."""

    # Whether its coefficients are the function's values at the knots.
    interpolates: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def learn(cls, distinct: Array, centre: Array, wanted: Wanted) -> Self:
        """From the data's sorted distinct points and their mean over the rows. Raises `Unsuitable` with the cause."""

    @abstractmethod
    def columns(self, points: Array) -> Array:
        """The value of each basis function at each point."""

    @abstractmethod
    def penalty(self) -> Array:
        """S, for which the coefficients β have the roughness βᵀSβ. Its scale has no meaning."""

    @abstractmethod
    def unpenalised(self) -> Array:
        """The coefficients of the functions without roughness, as columns. The constant is first."""


def check_size(size: int, least: int, available: int) -> None:
    if size < least:
        raise Unsuitable(f"k must be at least {least} for this basis, not {size}")
    if available < size:
        way = f"Set k = {available} or less" if available >= least else "Use a line or a factor instead"
        raise Unsuitable(f"the rows used have {available} distinct values, which is fewer than k = {size}. {way}")
