"""Penalised smooths: ``s()``, ``te()`` and ``ti()`` (Wood, Generalized Additive Models, 2nd edition, chapter 5)."""

from rmixed.formula.terms.smooths.builder import Smooth

__all__ = ["Smooth"]
