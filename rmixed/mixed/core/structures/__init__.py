"""The forms that a random term's covariance can take."""

from __future__ import annotations

from rmixed.formula.design import RandomTerm, Schema
from rmixed.mixed.core.structures import patterns
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure
from rmixed.mixed.core.structures.unstructured import Unstructured

__all__ = ["SINGULAR_SCALE", "Structure", "structure_of", "theta_counts"]

# By a term's `structure` and whether it is `homogeneous`.
_STRUCTURES: dict[tuple[str, bool], type[Structure]] = {
    ("us", False): Unstructured,
    ("diag", False): patterns.Diagonal,
    ("diag", True): patterns.HomogeneousDiagonal,
    ("cs", False): patterns.CompoundSymmetry,
    ("cs", True): patterns.HomogeneousCompoundSymmetry,
    ("ar1", False): patterns.Autoregressive,
    ("ar1", True): patterns.HomogeneousAutoregressive,
}


def structure_of(term: RandomTerm) -> type[Structure]:
    """A single column has a variance and nothing else, whatever structure was asked for."""
    return Unstructured if len(term.columns) == 1 else _STRUCTURES[term.structure, term.homogeneous]


def theta_counts(schema: Schema) -> list[int]:
    return [structure_of(term).count(len(term.columns)) for term in schema.terms]
