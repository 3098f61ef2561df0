"""Functions that depend on all the rows: summaries, scaling, and polynomial and spline bases.

Each learns a few constants from the values that are not missing, and is then a function of one row alone.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.formula.limits import MAX_EFFECTS, check_memory
from rmixed.formula.variables.functions.registry import (
    FUNCTIONS,
    Function,
    Memory,
    builtin,
    flag,
    observed,
    vector,
    whole_number,
)
from rmixed.formula.variables.values import Matrix, Unsuitable, Value, as_column, as_numbers


def _summary(statistic: Callable[[Array], Any]) -> Function:
    def summarise(memory: Memory, x: Value, *, na_rm: Value = True) -> float:
        return memory.recall(lambda: float(statistic(observed(as_numbers(x).ravel()))))

    return summarise


def _variance(x: Array) -> float:
    return float(np.sum((x - x.mean()) ** 2) / max(1, len(x) - 1))


_SUMMARIES: dict[str, Callable[[Array], Any]] = {"mean": np.mean, "median": np.median, "sum": np.sum}
_SUMMARIES |= {"min": np.min, "max": np.max, "var": _variance, "sd": lambda x: math.sqrt(_variance(x))}
_SUMMARIES |= {
    "np.std": np.std,
    "np.var": np.var,
    "nanmean": np.mean,
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
}
FUNCTIONS.update({name: _summary(statistic) for name, statistic in _SUMMARIES.items()})


@builtin("quantile")
def quantile(memory: Memory, x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), na_rm: Value = True) -> Value:
    found = memory.recall(lambda: np.quantile(observed(as_column(x)), vector("probs", probs)).tolist())
    return found[0] if len(found) == 1 else tuple(found)


@builtin("scale")
def scale(memory: Memory, x: Value, center: Value = True, scale: Value = True) -> Matrix:
    columns = x.values if isinstance(x, Matrix) else as_column(x)[:, None]
    learned = memory.recall(lambda: [_scaling(observed(column), center, scale) for column in columns.T])
    shift, spread = np.transpose(learned)
    return Matrix((columns - shift) / spread, x.names if isinstance(x, Matrix) else ("",))


def _scaling(x: Array, center: Value, scale: Value) -> list[float]:
    if not isinstance(center, int | float) or not isinstance(scale, int | float):
        raise Unsuitable("center and scale must each be TRUE, FALSE or a number")
    shift = float(x.mean() if center is True else center)
    if scale is True and x.min() == x.max() and (center is True or x[0] == shift):
        raise Unsuitable("its values are constant, so they cannot be scaled")
    spread = (
        math.sqrt(np.sum((x - shift) ** 2) / max(1, len(x) - 1)) if scale is True else 1 if scale is False else scale
    )
    return [shift, float(spread)]


@builtin("center")
def center(memory: Memory, x: Value) -> Matrix:
    return scale(memory, x, scale=False)


@builtin("standardize")
def standardize(memory: Memory, x: Value) -> Matrix:
    """patsy's, which divides by n where R's ``scale`` divides by n - 1."""
    return scale(memory, x, scale=float(np.std(observed(as_column(x)))) or True if memory.learning else True)


@builtin("poly")
def poly(memory: Memory, x: Value, *others: Value, degree: Value = 1, raw: Value = False) -> Matrix:
    if len(others) == 1 and isinstance(others[0], int | float):
        degree, others = others[0], ()
    degree = whole_number("degree", degree, 1, 50)
    columns = [as_column(value) for value in (x, *others)]
    n_columns = whole_number("the number of columns", math.comb(degree + len(columns), degree) - 1, 1, MAX_EFFECTS)
    check_memory("the polynomial", len(columns[0]) * n_columns)
    if flag("raw", raw):
        bases = [column[:, None] ** np.arange(1, degree + 1) for column in columns]
    else:
        learned = memory.recall(lambda: [_recurrence(observed(column), degree) for column in columns])
        bases = [_orthogonal(column, **state) for column, state in zip(columns, learned, strict=True)]
    return _products(bases, degree)


def _recurrence(x: Array, degree: int) -> dict[str, Any]:
    """The three-term recurrence of the polynomials that are orthonormal over x, mapped to [-1, 1] for accuracy."""
    from formulaic.transforms import poly as orthogonal

    if (n_distinct := len(np.unique(x))) <= degree:
        raise Unsuitable(f"degree {degree} needs more than {degree} distinct values, and there are {n_distinct}")
    middle, radius = float(x.max() + x.min()) / 2, float(np.ptp(x)) / 2
    state: dict[str, Any] = {}
    orthogonal((x - middle) / radius, degree=degree, _state=state)
    alpha, norms = ([float(state[key][k]) for k in sorted(state[key])] for key in ("alpha", "norms2"))
    return {"middle": middle, "radius": radius, "alpha": alpha, "norms": norms}


def _orthogonal(x: Array, middle: float, radius: float, alpha: list[float], norms: list[float]) -> Array:
    from formulaic.transforms import poly as orthogonal

    return np.array(orthogonal((x - middle) / radius, degree=len(alpha), _state={"alpha": alpha, "norms2": norms}))


def _products(bases: list[Array], degree: int) -> Matrix:
    """The products of the variables' polynomials up to a total degree, the first variable's power varying fastest."""
    picks = itertools.combinations_with_replacement(range(len(bases) + 1), degree)
    powers = sorted(([pick.count(i) for i in range(len(bases))] for pick in picks), key=lambda power: power[::-1])[1:]
    columns = [math.prod(basis[:, k - 1] for basis, k in zip(bases, power, strict=True) if k) for power in powers]
    return Matrix(np.array(columns).T, tuple(".".join(map(str, power)) for power in powers))


@builtin("bs")
def bs(
    memory: Memory,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Matrix:
    """B-splines, continued as polynomials beyond the boundary knots."""
    column, degree, intercept = as_column(x), whole_number("degree", degree, 1, 20), flag("intercept", intercept)
    placed = memory.recall(lambda: _place_knots(observed(column), df, knots, boundary_knots, degree + intercept))
    return _numbered(_b_splines(placed, degree, len(column))(column)[:, 1 - intercept :])


@builtin("ns")
def ns(
    memory: Memory,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Matrix:
    """Natural cubic splines: the combinations of B-splines with no curvature at the boundary, and linear beyond."""
    column, intercept = as_column(x), flag("intercept", intercept)
    placed = memory.recall(lambda: _place_knots(observed(column), df, knots, boundary_knots, 1 + intercept))
    splines, first = _b_splines(placed, 3, len(column)), 1 - intercept
    inside = np.clip(column, placed[0], placed[-1])
    basis = splines(inside) + (column - inside)[:, None] * splines(inside, nu=1)
    rotation, _ = np.linalg.qr(splines([placed[0], placed[-1]], nu=2)[:, first:].T, mode="complete")
    return _numbered(basis[:, first:] @ rotation[:, 2:])


def _place_knots(x: Array, df: Value, knots: Value, boundary: Value, fewest: int) -> list[float]:
    """The boundary knots with the inner ones between them. ``fewest`` is the df without inner knots."""
    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(as_numbers(vector("Boundary.knots", boundary)))
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise Unsuitable("a spline needs two different boundary knots, and values that are not constant")
    if knots is not None:
        inner = np.sort(as_numbers(vector("knots", knots)))
        whole_number("the number of knots", len(inner), 0, MAX_EFFECTS)
    else:
        n_inner = 0 if df is None else whole_number("df", df, fewest, MAX_EFFECTS) - fewest
        inner = np.quantile(x[(x >= ends[0]) & (x <= ends[1])], np.linspace(0, 1, n_inner + 2)[1:-1])
    if not ((inner >= ends[0]) & (inner <= ends[1])).all():
        raise Unsuitable(f"its knots must lie between {ends[0]:g} and {ends[1]:g}")
    if ends[1] in inner:
        raise Unsuitable(f"a knot falls on the largest value, {ends[1]:g}. Lower df, or place the knots with knots=")
    return [float(ends[0]), *inner.tolist(), float(ends[1])]


def _b_splines(knots: list[float], degree: int, n_rows: int) -> Any:
    from scipy.interpolate import BSpline

    n_splines = len(knots) + degree - 1
    check_memory("the spline basis", n_rows * n_splines)
    return BSpline([knots[0]] * degree + knots + [knots[-1]] * degree, np.eye(n_splines), degree)


def _numbered(basis: Array) -> Matrix:
    return Matrix(basis, tuple(str(j + 1) for j in range(basis.shape[1])))
