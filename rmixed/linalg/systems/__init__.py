"""The choice of factorisation for a pattern of cross-products."""

from __future__ import annotations

from rmixed.linalg.factored import System
from rmixed.linalg.gram import Gram
from rmixed.linalg.systems.dense import DenseSystem
from rmixed.linalg.systems.eliminated import EliminatedSystem
from rmixed.linalg.systems.empty import EmptySystem
from rmixed.linalg.systems.one_factor import LevelSystem
from rmixed.linalg.systems.sparse import SparseSystem

_MOST_EFFECTS_DENSE = 100


def analyse_gram(gram: Gram, solver: str = "auto") -> System:
    """The system for cross-products whose first factor has the most effects."""
    if not gram.diagonal:
        return EmptySystem(gram)
    if not gram.is_plain or solver in ("cholmod", "superlu"):
        return SparseSystem(gram, solver)
    if len(gram.diagonal) == 1:
        return LevelSystem(gram)
    if solver in ("auto", "dense") and gram.layout.total <= _MOST_EFFECTS_DENSE:
        return DenseSystem(gram)
    return EliminatedSystem(gram, solver)
