"""One term of one column whose dense relationship has a root L that makes K = LᵀK₀L diagonal.

That is one factor with independent levels again, so an evaluation costs O(m) and many responses can share it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor, System
from rmixed.linalg.kernel_relations import KernelRelation
from rmixed.linalg.relations import DenseRelation, RotatedRelation
from rmixed.linalg.systems.one_factor import FactoredLevels, LevelSystem
from rmixed.linalg.systems.sparse import SparseSystem
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.random_design import RandomDesign


def rotated(random: RandomDesign, weights: Array | None) -> RandomDesign:
    """The same design, with such a root if it is such a term and its relation has no parameters."""
    if len(random) != 1 or not isinstance(relation := random[0].relation, DenseRelation):
        return random
    if isinstance(relation, KernelRelation) or random[0].values.shape[1] != 1 or not random[0].has_one_level_a_row:
        return random
    counts = random.gram(weights).diagonal[0][0, 0]
    if not counts.any():
        return random
    return RandomDesign([replace(random[0], relation=relation.rotated(counts))], random.n_rows)


class RotatedSystem(LevelSystem):
    name = "rotated"

    def __init__(self, gram: Gram, relation: RotatedRelation, solver: str) -> None:
        super().__init__(Gram((relation.spectrum[None, None],), {}))
        self.related, self.relation, self._solver = gram, relation, solver

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredLevels:
        return _FactoredRotated(self, roots[0])

    @cached_property
    def _general(self) -> SparseSystem:
        return SparseSystem(self.related, self._solver)

    def reweighted(self, gram: Gram) -> System:  # type: ignore[override]
        """Under other weights the root no longer makes K diagonal."""
        return self._general.reweighted(gram)


class _FactoredRotated(FactoredLevels):
    def __init__(self, system: RotatedSystem, root: RelativeFactor) -> None:
        super().__init__(system.gram, root)
        self.layout, self._relation = system.related.layout, system.relation

    def covariance(self) -> Gram:
        return Gram((super().covariance().diagonal[0] @ (self._relation.root**2).T,), {})
