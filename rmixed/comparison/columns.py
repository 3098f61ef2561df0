"""The columns of a comparison, from wherever their solutions come."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rmixed.comparison import process
from rmixed.comparison.matching import carry_over, fixed_change, level_map
from rmixed.comparison.results import read_results
from rmixed.comparison.solution import Column, Incomparable, Solution, criterion_at, solution_of
from rmixed.comparison.translation import describe, kept_columns, levels_by_term, translate
from rmixed.formula.design import Design
from rmixed.inference.testing.degrees import contrast_degrees
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parts import Lme4Run
from rmixed.mixed.linear.fit import LinearFit


@dataclass(frozen=True)
class Peer:
    """What came of statsmodels: its `column`, or the `reason` that there is none. `retries` has the criterion that each
    of its other optimisers reached, and `given` what it was given."""

    column: Column | None
    reason: str = ""
    retries: dict[str, float] = field(default_factory=dict)
    given: list[tuple[str, str]] = field(default_factory=list)


def lme4_run(fit: Fit) -> Lme4Run | None:
    """If the estimates are lme4's own."""
    return stored.run if (stored := fit.lme4) and stored.is_current else None


def own_column(
    name: str, fit: LinearFit, other: LinearFit, said: tuple[str, ...] = (), seconds: float = math.nan
) -> Column:
    """Of a fit whose criterion this package computed, be the estimates its own or lme4's."""
    if run := lme4_run(other):
        said += run.warnings
    solution, change = solution_of(other, said, seconds), np.eye(len(fit.names))
    if other.design is not fit.design:
        _check_criterion(fit, bool(other.options.reml), other.options.prior, _residual_model(other))
        change = fixed_change(fit, other.design, kept_columns(other))
        solution = carry_over(fit, other.design, change, solution)
    minimised = solution.reported + other.estimate.convergence.penalty
    return Column(name, solution, minimised, contrast_degrees(other, change))


def given_column(name: str, fit: LinearFit, results: Any) -> Column:
    """Of a MixedLM that the user fitted."""
    design, solution = read_results(results)
    _check_criterion(fit, results.method == "REML", None, {})
    change = fixed_change(fit, design, np.asarray(design.rows.X))
    return _peer_column(name, fit, carry_over(fit, design, change, solution))


def design_of(results: Any) -> Design:
    """The model of a fitted MixedLM, for this package to fit. Terms that divide the rows alike share a factor."""
    design = read_results(results)[0]
    terms, codes = list(design.schema.terms), list(levels_by_term(design))
    for t, term in enumerate(terms):
        if (first := next((s for s in range(t) if level_map(codes[s], codes[t]) is not None), None)) is not None:
            terms[t], codes[t] = replace(term, group=terms[first].group, levels=terms[first].levels), codes[first]
        else:
            # A row whose value is zero may stand in any level.
            used, codes[t] = np.unique(np.where(codes[t] < 0, codes[t].max(), codes[t]), return_inverse=True)
            terms[t] = replace(term, levels=term.levels[used])
    each = zip(design.rows.random, codes, terms, strict=True)
    random = RandomDesign([TermColumns(old.values, own, len(term.levels)) for old, own, term in each], len(codes[0]))
    return Design(replace(design.schema, terms=tuple(terms)), replace(design.rows, random=random))


def fit_statsmodels(fit: LinearFit, timeout: float, gigabytes: float) -> Peer:
    given = []
    try:
        problem = translate(fit, gigabytes)
        given = describe(fit, problem)
        default, *others = process.run(problem, fit.estimate.criterion, timeout, gigabytes)
    except Incomparable as reason:
        return Peer(None, str(reason), given=given)
    retries = {str(method): criterion_at(fit, result) for method, result in others if isinstance(result, Solution)}
    if isinstance(default.result, str):
        return Peer(None, f"statsmodels failed with {default.result}", retries, given)
    return Peer(_peer_column("statsmodels", fit, default.result), "", retries, given)


def _peer_column(name: str, fit: LinearFit, solution: Solution) -> Column:
    return Column(name, solution, criterion_at(fit, solution), np.full(len(solution.beta), np.inf))


def _residual_model(fit: Fit) -> dict[str, Any]:
    """Empty for independent residuals with one unknown variance, which is all that MixedLM has."""
    known = {} if fit.has_scale else {"sigma": fit.estimate.sigma}
    return known | {name: block.names for name, block in fit.estimate.blocks.items()}


def _check_criterion(fit: LinearFit, reml: bool, prior: Any, residual: dict[str, Any]) -> None:
    if reml != bool(fit.options.reml):
        raise Incomparable(f"it was fitted by {'REML' if reml else 'ML'}, and this model by {'ML' if reml else 'REML'}")
    if repr(prior) != repr(fit.options.prior):
        raise Incomparable("its prior differs")
    if residual != _residual_model(fit):
        raise Incomparable("its model of the residuals differs, in a dispersion formula, a covariance or a known sigma")
