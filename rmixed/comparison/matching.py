"""Prove that another design is the fit's own model, and carry its solution over to the fit's columns and levels.

Names prove nothing, so only matrices are compared. The fixed parts are the same if X′ = XA for an invertible A; then
β = Aβ′, and REML's criterion is smaller by 2 log |det A|. The terms of one factor are the same if they divide the rows
alike, Z′ = ZB, and BΨ′Bᵀ ranges over the same matrices as Ψ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array, Indices
from rmixed.comparison.solution import Incomparable, Solution
from rmixed.comparison.translation import kept_columns, levels_by_term
from rmixed.formula.design import Design, RandomTerm
from rmixed.mixed.core.fit import Fit

_TOLERANCE = 1e-7


def fixed_change(fit: Fit, other: Design, X: Array) -> Array:
    """A, for the columns `X` of the other design that were estimated. Raises `Incomparable`."""
    _check_rows(fit.design, other)
    if X.shape[1] != len(fit.names):
        raise Incomparable(f"it has {X.shape[1]} fixed effects, and this model has {len(fit.names)} independent ones")
    change = _combination(kept_columns(fit), X)
    if change is None or _rank(change.T) < len(change):
        raise Incomparable("its fixed effects differ")
    return change


def carry_over(fit: Fit, other: Design, change: Array, solution: Solution) -> Solution:
    """Given the `fixed_change`. Raises `Incomparable`."""
    covariances, modes = _random_part(fit, other, solution)
    reported = solution.reported - (2 * np.linalg.slogdet(change)[1] if fit.options.reml else 0.0)
    beta, vcov = change @ solution.beta, change @ solution.vcov @ change.T
    return replace(solution, beta=beta, vcov=vcov, covariances=covariances, modes=modes, reported=reported)


def _check_rows(design: Design, other: Design) -> None:
    own, given = design.rows, other.rows
    if len(own.index) != len(given.index):
        raise Incomparable(f"it has {len(given.index):,} rows, not {len(own.index):,}")
    ours, theirs = (np.asarray(rows.y) - (0.0 if rows.offset is None else rows.offset) for rows in (own, given))
    if not np.allclose(ours, theirs, rtol=1e-12, atol=_TOLERANCE * ours.std()):
        raise Incomparable("its response differs, or its rows are in another order")
    weights = [1.0 if rows.weights is None else rows.weights for rows in (own, given)]
    if not np.allclose(weights[0], weights[1], atol=0, rtol=1e-9):
        raise Incomparable("its weights differ")
    if own.visits is not None or given.visits is not None:
        raise Incomparable("a model with correlated residuals can be compared only by rmixed.anova")
    for name in {**own.others, **given.others}:
        first, second = own.others.get(name), given.others.get(name)
        if first is None or second is None or not np.array_equal(first.X, second.X):
            raise Incomparable(f"its {name} formula differs")


def _combination(columns: Array, targets: Array) -> Array | None:
    """A with columns · A = targets, if there is one. Equal columns are found as such, so that A is then exact."""
    equal = [np.flatnonzero((columns == target[:, None]).all(0))[:1] for target in targets.T]
    if all(map(len, equal)):
        return np.eye(columns.shape[1])[:, [int(found[0]) for found in equal]]
    scales = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    change = np.linalg.lstsq(columns / scales, targets, rcond=None)[0] / scales[:, None]
    sizes = np.linalg.norm(targets, axis=0)
    change[np.abs(change) * scales[:, None] < 1e-11 * sizes] = 0.0
    return change if (np.linalg.norm(columns @ change - targets, axis=0) <= _TOLERANCE * sizes).all() else None


def _random_part(fit: Fit, other: Design, solution: Solution) -> tuple[list[Array], list[Array] | None]:
    terms, rows, unmatched = fit.schema.terms, fit.design.rows, set(range(len(other.schema.terms)))
    covariances, modes = dict[int, Array](), dict[int, Array]()
    for group, members in fit.groups.items():
        found = {
            t: level_map(levels_by_term(fit.design)[members[0]], levels_by_term(other)[t]) for t in sorted(unmatched)
        }
        maps = {t: levels for t, levels in found.items() if levels is not None}
        own, given = [terms[t] for t in members], [other.schema.terms[t] for t in maps]
        Z = np.hstack([rows.random[t].values for t in members])
        change = _combination(Z, np.hstack([other.rows.random[t].values for t in maps])) if maps else None
        if change is None or not _same_covariances(own, given, change):
            raise Incomparable(f"its random effects for {group} differ")
        unmatched -= maps.keys()
        covariance = change @ block_diag(*(solution.covariances[t] for t in maps)) @ change.T
        effects = np.hstack([_reordered(solution, t, levels) for t, levels in maps.items()]) @ change.T
        start = 0
        for t in members:
            at = slice(start, start := start + len(terms[t].columns))
            covariances[t], modes[t] = covariance[at, at], effects[:, at]
    if unmatched:
        raise Incomparable(f"it has the further random term {other.schema.terms[min(unmatched)].text}")
    order = range(len(terms))
    return [covariances[t] for t in order], None if solution.modes is None else [modes[t] for t in order]


def _reordered(solution: Solution, term: int, levels: Indices) -> Array:
    if solution.modes is None:
        return np.zeros((len(levels), len(solution.covariances[term])))
    return np.where(levels[:, None] >= 0, solution.modes[term][levels], 0.0)


def level_map(codes: Indices, others: Indices) -> Indices | None:
    """For each level, the other factor's, or -1; None unless the two divide alike the rows where both are known."""
    known = others >= 0
    levels = np.full(codes.max() + 1, -1)
    levels[codes[known]] = others[known]
    distinct = len(np.unique(levels[levels >= 0])) == (levels >= 0).sum()
    return levels if distinct and np.array_equal(levels[codes[known]], others[known]) else None


def _same_covariances(own: Sequence[RandomTerm], given: Sequence[RandomTerm], change: Array) -> bool:
    if any(term.structure not in ("us", "diag") for term in (*own, *given)):
        ours, theirs = ([(t.structure, t.homogeneous, len(t.columns)) for t in terms] for terms in (own, given))
        return ours == theirs and np.allclose(change, np.eye(len(change)))
    first = np.array([direction.ravel() for direction in _directions(own)])
    second = np.array([(change @ direction @ change.T).ravel() for direction in _directions(given)])
    return _rank(first) == _rank(second) == _rank(np.vstack([first, second]))


def _directions(terms: Sequence[RandomTerm]) -> Iterator[Array]:
    """Matrices that span the joint covariances of independent terms."""
    units, start = np.eye(sum(len(term.columns) for term in terms)), 0
    for term in terms:
        own = units[start : (start := start + len(term.columns))]
        if term.homogeneous:
            yield own.T @ own
        else:
            pairs = [(a, b) for a in range(len(own)) for b in range(a + 1) if a == b or term.structure == "us"]
            yield from (np.outer(own[a], own[b]) + np.outer(own[b], own[a]) for a, b in pairs)


def _rank(vectors: Array) -> int:
    """Of the rows, whatever their sizes and the units of their entries."""
    for axis in (1, 0):
        sizes = np.linalg.norm(vectors, axis=axis, keepdims=True)
        vectors = vectors / np.where(sizes > 0, sizes, 1.0)
    return int(np.linalg.matrix_rank(vectors, tol=1e-12)) if vectors.size else 0
