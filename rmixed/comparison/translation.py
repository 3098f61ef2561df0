"""A fit's model in the terms of statsmodels' MixedLM.

MixedLM has one factor, `groups`, whose levels are independent. Effects that vary by `groups` itself may be correlated:
`exog_re`. Any others are variance components: within a group, independent effects that share one variance. So `groups`
is the finest partition of the rows that splits no level of any factor. For nested factors that is the outermost one,
and for crossed ones usually a single group.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, issparse
from scipy.sparse.csgraph import connected_components

from rmixed._typing import Array, Indices
from rmixed.comparison.solution import Incomparable
from rmixed.formula.design import Design, RandomTerm
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.core.fit import Fit
from rmixed.typeset import numbers

# MixedLM holds the variance components' matrices as given and joined, and solves for about two more of that size.
_COPIES = 4


@dataclass(frozen=True, eq=False)
class Component:
    """Some `columns` of a term, which share one variance."""

    term: int
    columns: list[int]


@dataclass(frozen=True, eq=False)
class Problem:
    """`Z` and `codes` are by term. The `correlated` terms make `exog_re`, and their codes are `groups`."""

    y: Array
    X: Array
    Z: tuple[Array, ...]
    codes: tuple[Indices, ...]
    groups: Indices
    correlated: list[int]
    components: list[Component]
    reml: bool


def levels_by_term(design: Design) -> tuple[Indices, ...]:
    """Each row's level in each term, or `Incomparable`."""
    if not all(term.is_plain for term in design.rows.random):
        raise Incomparable("MixedLM has neither related levels nor multiple membership")
    return tuple(term.clusters("MixedLM") for term in design.rows.random)


def translate(fit: Fit, gigabytes: float) -> Problem:
    """The same rows, X and covariance structure, or `Incomparable`."""
    _check_residual(fit)
    rows, terms = fit.design.rows, fit.schema.terms
    Z, codes = tuple(term.values for term in rows.random), levels_by_term(fit.design)
    groups = _independent_groups(codes)
    outer = [t for t, term in enumerate(terms) if len(term.levels) == groups.max() + 1]
    for t, term in enumerate(terms):
        _check_term(term, t in outer)
    correlated = [t for t in outer if _is_correlated(terms[t])] or [t for t in outer if len(terms[t].columns) == 1][:1]
    groups = codes[correlated[0]] if correlated else groups
    components = [part for t, term in enumerate(terms) if t not in correlated for part in _components(t, term)]
    if (needed := _bytes_needed(fit, groups, components) / 1e9) > gigabytes:
        raise Incomparable(
            f"MixedLM would need about {numbers.significant(needed, 2)} GB for its dense matrices, and the limit is "
            f"memory={gigabytes:g}"
        )
    y = np.asarray(rows.y) - (0.0 if rows.offset is None else rows.offset)
    return Problem(y, kept_columns(fit), Z, codes, groups, correlated, components, bool(fit.options.reml))


def kept_columns(fit: Fit) -> Array:
    """X without the columns that were dropped, dense."""
    X = fit.design.rows.X[:, fit.estimate.kept]
    return X.toarray() if issparse(X) else X  # type: ignore[union-attr]


def describe(fit: Fit, problem: Problem) -> list[tuple[str, str]]:
    """What MixedLM was given, for the reader to check."""
    terms, count = fit.schema.terms, int(problem.groups.max()) + 1
    outer = next((term.group for term in terms if len(term.levels) == count), None)
    groups = f"{outer}, {count:,} levels" if outer else f"{numbers.counted(count, 'group')} of crossed factors"
    effects = [", ".join(terms[t].columns) for t in problem.correlated]
    parts = [
        f"{', '.join(terms[c.term].columns[j] for j in c.columns)} | {terms[c.term].group}" for c in problem.components
    ]
    offset = "" if fit.design.rows.offset is None else " less the offset"
    return [
        ("endog", f"{fit.schema.response}{offset}, in the same {fit.estimate.nobs:,} rows"),
        (
            "exog",
            f"the same {numbers.counted(len(fit.names), 'column')}"
            + ", without the collinear ones" * bool(fit.dropped),
        ),
        ("groups", groups),
        ("exog_re", "; independent of that, by free=: ".join(effects) or "none"),
        ("exog_vc", "; ".join(parts) or "none"),
    ]


def _check_residual(fit: Fit) -> None:
    weights = fit.design.rows.weights
    if weights is not None and (weights != 1).any():
        raise Incomparable("MixedLM has no weights")
    if fit.residual_model:
        raise Incomparable("MixedLM has no correlated residuals")
    if DISPERSION in fit.estimate.blocks:
        raise Incomparable("MixedLM has one residual variance for all rows, and this model has a dispersion formula")
    if fit.estimate.blocks:
        raise Incomparable("MixedLM has only independent residuals")
    if not fit.has_scale:
        raise Incomparable("MixedLM always estimates the residual variance, and in this model sigma is known")
    if not fit.schema.terms:
        raise Incomparable("MixedLM needs a random term")
    if fit.options.prior is not None:
        raise Incomparable("this fit is penalised by a prior that MixedLM does not have")


def _is_correlated(term: RandomTerm) -> bool:
    return len(term.columns) > 1 and term.structure != "diag"


def _check_term(term: RandomTerm, outer: bool) -> None:
    if _is_correlated(term) and term.structure != "us":
        raise Incomparable(f"MixedLM has no {term.structure} covariance, which {term.text} needs")
    if _is_correlated(term) and not outer:
        raise Incomparable(
            f"MixedLM cannot express the correlated effects of {term.text}. It allows correlations only for one "
            f"factor, in which all the others are nested, and {term.group} is not such a factor"
        )


def _components(t: int, term: RandomTerm) -> list[Component]:
    columns = list(range(len(term.columns)))
    return [Component(t, columns)] if term.homogeneous else [Component(t, [j]) for j in columns]


def _independent_groups(codes: tuple[Indices, ...]) -> Indices:
    """The connected parts of the graph that joins the levels which share a row."""
    starts = np.cumsum([0, *(int(code.max()) + 1 for code in codes)])
    ends = np.tile(codes[0], len(codes)), np.concatenate([code + s for code, s in zip(codes, starts, strict=False)])
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(starts[-1], starts[-1]))
    return connected_components(graph, directed=False)[1][codes[0]]


def _bytes_needed(fit: Fit, groups: Indices, components: list[Component]) -> float:
    sizes = np.bincount(groups)
    widths = np.zeros(len(sizes))
    for component in components:
        first_rows = np.unique(levels_by_term(fit.design)[component.term], return_index=True)[1]
        widths += len(component.columns) * np.bincount(groups[first_rows], minlength=len(sizes))
    return 8.0 * _COPIES * float((sizes + widths) @ widths + len(groups) * len(fit.names))
