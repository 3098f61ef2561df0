"""A user's choice of where and how the optimiser runs."""

from __future__ import annotations

from dataclasses import dataclass

from rmixed.errors import OptionError, check_option
from rmixed.manifolds import DefiniteStochastic, DoublyStochastic, SymmetricStochastic
from rmixed.manifolds.retractions import CURVES
from rmixed.manifolds.stochastic import StochasticManifold

_MANIFOLDS = {"symmetric": SymmetricStochastic, "definite": DefiniteStochastic, "doubly": DoublyStochastic}


@dataclass(frozen=True)
class Route:
    """An optimiser, and the names of a retraction and a manifold, which are None unless the user chose them."""

    method: str = "ntr"
    retraction: str | None = None
    manifold: str | None = None

    def __post_init__(self) -> None:
        check_option("retraction", self.retraction, (None, *CURVES))
        check_option("manifold", self.manifold, (None, *_MANIFOLDS))

    @property
    def is_chosen(self) -> bool:
        return self.retraction is not None or self.manifold is not None

    def square_manifold(self, order: int, usual_retraction: str) -> StochasticManifold:
        """The manifold on which a semidefinite stochastic matrix is sought."""
        return self.stepping(_MANIFOLDS[self.manifold or "symmetric"](order), usual_retraction)

    def stepping(self, manifold: StochasticManifold, usual_retraction: str) -> StochasticManifold:
        """The manifold with the chosen retraction."""
        if self.retraction == "expm" and not isinstance(manifold, SymmetricStochastic):
            raise OptionError(f"retraction='expm' needs symmetric matrices, but this problem runs on {manifold}.")
        return manifold.with_retraction(self.retraction or usual_retraction)
