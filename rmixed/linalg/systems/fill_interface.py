"""What a Schur complement asks of the fill between two factors, whichever loops compute it. `fill` has the symbols."""

from __future__ import annotations

from abc import ABC, abstractmethod

from rmixed._typing import Array, Indices


class Fill(ABC):
    """`outer` and `inner` are the levels of each block; `direct` says where the blocks of K itself lie among them."""

    outer: Indices
    inner: Indices
    direct: Indices
    work: float

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array:
        """Σ LₑᵀRₑ′ for each block."""

    @abstractmethod
    def left_adjoint(self, blocks: Array, right: Array) -> Array:
        """Σ Rₑ′ Vᵢⱼᵀ for each e."""

    @abstractmethod
    def right_adjoint(self, blocks: Array, left: Array) -> Array:
        """Σ Lₑ Vᵢⱼ for each e′."""
