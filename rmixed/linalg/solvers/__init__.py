"""Cholesky factorisations of symmetric positive definite matrices that share one pattern.

``analyse`` does everything that depends on the pattern alone. Its solver then factors any values on that
pattern, and a factor gives the log-determinant, solutions, and the inverse's entries on the same pattern.
"""

from rmixed.linalg.solvers.choice import analyse, check_solver
from rmixed.linalg.solvers.interface import Cholesky, Solver

__all__ = ["Cholesky", "Solver", "analyse", "check_solver"]
