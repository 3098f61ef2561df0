"""Riemannian manifolds, for ``rmixed.optimize`` to minimise over."""

from rmixed._lazy import lazy
from rmixed.manifolds.base import Manifold, StepError, TangentSpace
from rmixed.manifolds.euclidean import Euclidean
from rmixed.manifolds.fisher import FisherSpace
from rmixed.manifolds.fixed_rank import FixedRank
from rmixed.manifolds.product import Product, ProductSpace
from rmixed.manifolds.spd import SPD
from rmixed.manifolds.spd_spaces import SPDSpace
from rmixed.manifolds.stochastic import DefiniteStochastic, DoublyStochastic, Multinomial, SymmetricStochastic

__all__ = [
    "SPD",
    "DefiniteStochastic",
    "DoublyStochastic",
    "Euclidean",
    "FisherSpace",
    "FixedRank",
    "Manifold",
    "Multinomial",
    "Product",
    "ProductSpace",
    "SPDSpace",
    "StepError",
    "SymmetricStochastic",
    "TangentSpace",
    "lazy",
]
