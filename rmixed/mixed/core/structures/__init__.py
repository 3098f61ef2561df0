"""The forms that a random term's covariance can take."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from rmixed.formula.design import RandomTerm, Schema
from rmixed.formula.language.structures import REDUCED_RANK, SMOOTH, UNSTRUCTURED
from rmixed.kernels import KERNELS, Pattern
from rmixed.kernels.toeplitz import Toeplitz
from rmixed.mixed.core.structures.banded import Banded
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure
from rmixed.mixed.core.structures.reduced import FactorAnalytic, ReducedRank
from rmixed.mixed.core.structures.scaled import Scaled
from rmixed.mixed.core.structures.smooth import Penalties
from rmixed.mixed.core.structures.unstructured import Unstructured

__all__ = [
    "SINGULAR_SCALE",
    "FactorAnalytic",
    "ReducedRank",
    "Structure",
    "full_rank",
    "is_smooth",
    "structure_of",
    "theta_counts",
]

# Those that are not standard deviations times a kernel's `Pattern`.
_STRUCTURES: dict[str, type[Structure]] = {UNSTRUCTURED: Unstructured}


def structure_of(term: RandomTerm) -> Structure:
    """A single column has a variance and nothing else, whatever structure was asked for."""
    order = len(term.columns)
    if term.rank:
        return (ReducedRank if term.structure == REDUCED_RANK else FactorAnalytic)(order, rank=term.rank)
    return _described(UNSTRUCTURED if order == 1 else term.structure, order, term.homogeneous, term.positions)


@lru_cache(256)
def _described(name: str, order: int, homogeneous: bool, positions: tuple[float, ...] | None) -> Structure:
    if name == SMOOTH:
        return Penalties(order, positions=positions or ())
    if name in _STRUCTURES:
        return _STRUCTURES[name](order)
    if name == Toeplitz.name:
        return Banded(order, homogeneous=homogeneous)
    kernel = KERNELS[name](np.array(positions or range(order), float))
    assert isinstance(kernel, Pattern)
    return Scaled(order, kernel=kernel, homogeneous=homogeneous)


def full_rank(term: RandomTerm) -> int:
    """The rank that its covariance has unless it is singular."""
    return term.rank if term.rank and term.structure == REDUCED_RANK else len(term.columns)


def is_smooth(term: RandomTerm) -> bool:
    """Whether its variance only says how much a curve bends, so that none at all is an ordinary result."""
    return term.population or term.structure == SMOOTH


def theta_counts(schema: Schema) -> list[int]:
    return [structure_of(term).count(len(term.columns)) for term in schema.terms]
