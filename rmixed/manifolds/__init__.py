"""Riemannian manifolds, for ``rmixed.optimize`` to minimise over."""

from rmixed.manifolds.base import Manifold, TangentSpace, lazy
from rmixed.manifolds.euclidean import Euclidean
from rmixed.manifolds.product import Product, ProductSpace
from rmixed.manifolds.spd import SPD, SPDSpace

__all__ = ["SPD", "Euclidean", "Manifold", "Product", "ProductSpace", "SPDSpace", "TangentSpace", "lazy"]
