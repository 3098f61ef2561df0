"""Crossed factors without a factorisation: conjugate gradients, and random probes for determinants and traces.

This package imports numba, so it is itself imported only when it is needed.
"""

from rmixed.linalg.systems.iterative.system import IterativeSystem

__all__ = ["IterativeSystem"]
