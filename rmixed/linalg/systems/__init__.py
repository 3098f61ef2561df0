"""The choice of factorisation for a pattern of cross-products."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor, System
from rmixed.linalg.relations import DenseRelation, RotatedRelation
from rmixed.linalg.systems.crossed import affordable_system, iterative_system, refuse_too_large
from rmixed.linalg.systems.dense import DenseSystem
from rmixed.linalg.systems.eliminated import EliminatedSystem
from rmixed.linalg.systems.empty import EmptySystem
from rmixed.linalg.systems.one_factor import LevelSystem
from rmixed.linalg.systems.rotated import RotatedSystem
from rmixed.linalg.systems.sparse import SparseSystem
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.random_design import RandomDesign, TermColumns

_MOST_EFFECTS_DENSE = 100


def analyse_gram(gram: Gram, solver: str = "auto", effort: float = 1.0) -> System:
    """The system for cross-products whose first factor has the most effects.

    "auto" allows for a fit that needs `effort` times as many factorisations as that of a linear model.
    """
    if not gram.diagonal:
        return EmptySystem(gram)
    lone = gram.relations[0] if len(gram.relations) == 1 and solver in ("auto", "exact", "dense") else None
    if isinstance(lone, RotatedRelation) and lone.fits(gram.diagonal[0][0, 0]):
        return RotatedSystem(gram, lone, solver)
    if solver == "iterative" and (len(gram.diagonal) > 1 or not gram.is_plain):
        return iterative_system(gram)
    if solver != "auto" and gram.is_plain:
        refuse_too_large(gram, solver)
    method = "auto" if solver == "exact" else solver
    if not gram.is_plain or solver in ("cholmod", "superlu"):
        return SparseSystem(gram, method)
    if len(gram.diagonal) == 1:
        return LevelSystem(gram)
    if gram.layout.total <= _MOST_EFFECTS_DENSE:
        return DenseSystem(gram)
    return affordable_system(gram, effort) if solver == "auto" else EliminatedSystem(gram, method)


def row_variances(term: TermColumns) -> Array:
    """wᵀAw for each row's weights w on the levels: the conditional variance of unit effects that no row tells of."""
    if term.relation is None:
        return term.at_unseen_levels().unseen_share
    if term.has_one_level_a_row and isinstance(term.relation, DenseRelation):
        return term.relation.variances[term.membership]
    design = RandomDesign([term.with_values(np.ones((len(term.values), 1)))], len(term.values))
    system = analyse_gram(design.gram(np.zeros(design.n_rows)))
    return design.quadratic_forms(system.factor([RelativeFactor.of(np.ones((1, 1)))]).covariance())
