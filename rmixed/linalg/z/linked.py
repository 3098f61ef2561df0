"""A term whose columns belong to different levels in one row, such as an animal's own effect and its dam's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.linalg.z.random_design import TermColumns


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedColumns(TermColumns):
    """Column a is at the levels of `factors[owners[a]]`, whose values are ignored. `membership` is their sum."""

    factors: tuple[TermColumns, ...]
    owners: Indices

    @classmethod
    def of(cls, values: Array, factors: Sequence[TermColumns], owners: Indices) -> LinkedColumns:
        first, own = factors[0], tuple(factor.with_values(np.zeros((len(values), 0))) for factor in factors)
        membership = sparse.csr_array(sum(abs(factor.indicators) for factor in own), dtype=float)
        unseen = np.sum([factor.unseen_share for factor in own], axis=0)
        return cls(values, membership, first.n_levels, first.relation, unseen, factors=own, owners=owners)

    @cached_property
    def pieces(self) -> tuple[TermColumns, ...]:
        each = enumerate(self.factors)
        return tuple(replace(own, values=self.values * (self.owners == j), relation=self.relation) for j, own in each)

    @property
    def masks(self) -> tuple[Any, ...]:
        return tuple((self.owners == j)[:, None] for j in range(len(self.factors)))

    def _with(self, values: Array, factors: Sequence[TermColumns]) -> LinkedColumns:
        return replace(self.of(values, factors, self.owners), relation=self.relation)

    def row_levels(self, purpose: str) -> Indices:
        raise OptionError(f"{purpose} needs one level a row, but a label links the levels of several factors.")

    def contribution(self, effects: Array, place: int = 0) -> Array:
        return np.sum([piece.contribution(effects, place) for piece in self.pieces], axis=0)

    def with_values(self, values: Array) -> TermColumns:
        if values.shape != self.values.shape:
            raise DataError("some effects of the terms that a label links are collinear. Take those effects out.")
        return replace(self, values=values)

    def at_unseen_levels(self) -> TermColumns:
        return self._with(self.values, [factor.at_unseen_levels() for factor in self.factors])

    def take(self, rows: Any) -> TermColumns:
        return self._with(self.values[rows], [factor.take(rows) for factor in self.factors])

    def followed_by(self, other: TermColumns) -> TermColumns:
        later = other.factors if isinstance(other, LinkedColumns) else [other] * len(self.factors)
        stacked = [
            sparse.vstack([old.indicators, new.indicators]) for old, new in zip(self.factors, later, strict=True)
        ]
        factors = [TermColumns(self.values, sparse.csr_array(own), self.n_levels) for own in stacked]
        return self._with(np.vstack([self.values, other.values]), factors)

    def without_empty_levels(self) -> tuple[TermColumns, Any]:
        kept = TermColumns(self.values, self.membership, self.n_levels, self.relation).without_empty_levels()[1]
        factors = [TermColumns(self.values, own.indicators[:, kept], int(kept.sum())) for own in self.factors]
        return self._with(self.values, factors), kept

    def to_sparse(self) -> Any:
        return sparse.csr_array(sum(piece.to_sparse() for piece in self.pieces))
