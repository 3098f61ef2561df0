"""What a comparison comes to, in plain sentences."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.comparison.columns import Peer
from rmixed.comparison.solution import AGREEMENT, Column
from rmixed.errors import listed
from rmixed.inference.distributions import t_tails
from rmixed.mixed.core.fit import Fit
from rmixed.typeset import numbers

_LEVEL = 0.05
# Coefficients at one optimum differ by less than this many standard errors.
_SAME_ESTIMATE = 0.1
# A gap in the criterion below this is a likelihood ratio of under 1.05.
_SLIGHT = 0.1
_MOST_NAMED = 5


def outcome(own: Column, other: Column | None) -> str:
    """One of "agree", "differ", "not compared", and the name of the column with the better optimum."""
    if other is None:
        return "not compared"
    gap = other.criterion - own.criterion
    if not abs(gap) <= AGREEMENT:
        return other.name if gap < 0 else own.name
    return "agree" if (_shifts(own, other) <= _SAME_ESTIMATE).all() else "differ"


def p_values(column: Column, degrees: Array | None = None) -> Array:
    solution = column.solution
    return t_tails(solution.beta / solution.errors, column.degrees if degrees is None else degrees)


def criterion_name(fit: Fit) -> str:
    name = "REML criterion" if fit.options.reml else "-2 log-likelihood"
    return name if fit.options.prior is None else f"penalised {name}"


def about_statsmodels(fit: Fit, own: Column, peer: Peer) -> list[str]:
    """The first sentence is the headline."""
    if peer.column is None:
        return [f"Not compared with statsmodels: {peer.reason}.", *_retries(own, peer)]
    other = peer.column
    sentences = [*about(fit, own, other), *_misreport(other)]
    if outcome(own, other) == own.name or min(peer.retries.values(), default=math.inf) < own.criterion - AGREEMENT:
        sentences += _retries(own, peer) or ["Another of its optimisers, such as method='powell', may do better."]
    return sentences


def about(fit: Fit, own: Column, other: Column) -> list[str]:
    return [_headline(fit, own, other), *_conclusions(fit, own, other), *_cause(fit, own, other)]


def _headline(fit: Fit, own: Column, other: Column) -> str:
    result, name, gap = outcome(own, other), criterion_name(fit), abs(other.criterion - own.criterion)
    pair, value = f"{own.name} and {other.name}", numbers.fixed(own.criterion, 3)
    if result == "agree":
        return f"{pair} agree: both reach a {name} of {value}, to within {AGREEMENT}."
    if result == "differ":
        return f"{pair} both reach a {name} of {value}, but the coefficients of {other.name} do not belong to it."
    if math.isnan(gap):
        return f"{own.name} has the only usable solution: the {name} cannot be computed at that of {other.name}."
    best, worst = (own, other) if result == own.name else (other, own)
    values = " against ".join(numbers.fixed(column.criterion, 3) for column in (best, worst))
    slight = ", which is little" if gap < _SLIGHT else ""
    margin = f"lower than that of {worst.name} by {numbers.significant(gap, 3)}{slight}"
    return f"{best.name} has the better optimum: its {name} is {margin} ({values})."


def _shifts(own: Column, other: Column) -> Array:
    return np.abs(other.solution.beta - own.solution.beta) / own.solution.errors


def _conclusions(fit: Fit, own: Column, other: Column) -> list[str]:
    """Each package's own tests decide. Where they part, the same test on both shows whether the fits are the cause."""
    if not fit.names:
        return []
    same_test = np.isinf(own.degrees).all() == np.isinf(other.degrees).all()
    ours, theirs, alike = p_values(own), p_values(other), p_values(other, None if same_test else own.degrees)
    signs = np.sign(own.solution.beta), np.sign(other.solution.beta)
    found, tested = signs[0] * (ours < _LEVEL), ~np.isnan(theirs)
    changed, by_fit = (tested & (found != signs[1] * (p < _LEVEL)) for p in (theirs, alike))

    def named(which: Array) -> str:
        pairs = {fit.names[j]: (numbers.p_value(ours[j]), numbers.p_value(theirs[j])) for j in np.flatnonzero(which)}
        return listed([f"{name} (p = {a} against {b})" for name, (a, b) in pairs.items()], _MOST_NAMED)

    opening, sentences = "At the 5% level the conclusion changes for", []
    if (changed & by_fit).any():
        sentences.append(f"{opening} {named(changed & by_fit)}.")
    if (changed & ~by_fit).any():
        # The degrees of freedom belong to one optimum, so at another they cannot clear the fit of blame.
        cause = f"but only because {other.name} tests it differently"
        cause = cause if outcome(own, other) == "agree" else f"where {other.name} has both another fit and another test"
        sentences.append(f"{opening} {named(changed & ~by_fit)}, {cause}.")
    if not tested.all():
        lacking = listed([fit.names[j] for j in np.flatnonzero(~tested)], _MOST_NAMED)
        sentences.append(f"{other.name} has no standard error, and so no test, for {lacking}.")
    return [*(sentences or ["No conclusion about a coefficient changes at the 5% level."]), _distance(own, other)]


def _distance(own: Column, other: Column) -> str:
    shift = np.nan_to_num(_shifts(own, other), nan=math.inf).max()
    ratio = np.nan_to_num(np.abs(other.solution.errors / own.solution.errors - 1), nan=-1.0).max()
    errors = f", and their standard errors by {_at_most(100 * ratio, 1)}%" if ratio >= 0 else ""
    return f"The coefficients differ by {_at_most(shift, 3)} standard errors{errors}."


def _at_most(value: float, decimals: int) -> str:
    least = 10.0**-decimals
    return f"less than {least:g}" if value < least else f"up to {value:.{decimals}f}"


def _cause(fit: Fit, own: Column, other: Column) -> list[str]:
    result, sentences = outcome(own, other), []
    if not own.solution.converged:
        sentences.append(f"The fit of {own.name} has not converged.")
    if result == other.name:
        sentences.append(f"{own.name} may reach it from more starts: control=rmixed.Control(starts=20).")
    elif result == own.name:
        said = (
            "reports convergence, though it is not at the best optimum"
            if other.solution.converged
            else "has not converged"
        )
        sentences.append(f"{other.name} {said}.")
        if fit.boundaries and own.solution.converged:
            sentences.append(f"The optimum is on the boundary, where {', '.join(fit.boundaries)}.")
    else:
        if not other.solution.converged:
            sentences.append(f"{other.name} reports that it has not converged, though it is as good as there.")
        if _variances_differ(fit, own, other):
            sentences.append("The variance components differ all the same: the data can hardly tell them apart.")
    return sentences


def _variances_differ(fit: Fit, own: Column, other: Column) -> bool:
    """Whether an effect's standard deviation, in the response's units, differs by over 5% of it and σ together."""
    squares = np.concatenate([(term.values**2).mean(0) for term in fit.design.rows.random])
    ours, theirs = (
        np.sqrt(squares * np.concatenate([matrix.diagonal() for matrix in column.solution.covariances]))
        for column in (own, other)
    )
    return bool((np.abs(ours - theirs) > 0.05 * np.hypot(ours, own.solution.sigma)).any())


def _misreport(other: Column) -> list[str]:
    if abs(other.solution.reported - other.criterion) <= AGREEMENT or math.isnan(other.criterion):
        return []
    reported, true = f"{other.solution.reported:.3f}", f"{other.criterion:.3f}"
    return [f"By its own log-likelihood, {other.name} puts the criterion at {reported}; at its estimates it is {true}."]


def _retries(own: Column, peer: Peer) -> list[str]:
    gaps = {method: value - own.criterion for method, value in peer.retries.items() if not math.isnan(value)}
    if not gaps:
        return []
    method = min(gaps, key=gaps.__getitem__)
    opening, gap = f"With fit(method={method!r}) in place of its default, statsmodels", gaps[method]
    if abs(gap) <= AGREEMENT:
        return [f"{opening} reaches the same optimum as {own.name}."]
    if gap < 0:
        return [f"{opening} finds a better optimum than {own.name}, by {numbers.significant(-gap, 3)}."]
    tried = ", ".join(peer.retries)
    return [
        f"Of its other optimisers that were tried ({tried}), {method} does best, {numbers.significant(gap, 3)} short."
    ]
