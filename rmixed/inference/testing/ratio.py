"""Likelihood-ratio tests between fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, OptionError, warn
from rmixed.formula.design import Design
from rmixed.mixed.core.estimate import information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted

# A larger model's criterion may exceed a nested one's by this much through the optimiser's tolerance.
_SLACK = 1e-4
_LEVELS = np.array([0.001, 0.01, 0.05, 0.1])
UNBOUNDED = (
    "The random and fixed effects can fit every row, and the likelihood grows without bound as the residual variance "
    "vanishes. So the restricted likelihood (REML) of all the fixed effects was used instead"
)


def ml_is_unbounded(*fits: Fit) -> bool:
    """Every method that would refit by maximum likelihood asks this first."""
    return any(fit.gaussian is not None and fit.gaussian.ml_is_unbounded for fit in fits)


def restricted_fit(fit: Fit, designs: Sequence[Design] = ()) -> Fit:
    """What stands in for the fit by maximum likelihood, if that is unbounded."""
    assert fit.gaussian is not None
    return fit.gaussian.restricted(designs)


def plain_fit(fit: Fit, reml: bool = False) -> Fit:
    """The fit without any prior, and by maximum likelihood unless both it and `reml` say otherwise."""
    if not (reml and fit.options.reml) and ml_is_unbounded(fit):
        return checked(restricted_fit(fit))
    if fit.options.prior is None and (reml or not fit.options.reml):
        return fit
    return checked(fit.refitted(None, replace(fit.options, reml=reml and fit.options.reml, prior=None, verbose=False)))


def comparable_fits(fits: Sequence[Fit], labels: Sequence[str], refit: bool) -> list[Fit]:
    """As `plain_fit`, and all by one criterion. Models that cannot be compared are refused."""
    check_comparable(fits, labels)
    if reml := not refit:
        _check_same_criterion(fits)
    if (reml and fits[0].options.reml) or not ml_is_unbounded(*fits):
        return [plain_fit(fit, reml) for fit in fits]
    first = np.asarray(fits[0].design.rows.y) if fits[0].has_rows else np.zeros(0)
    if not all(fit.gaussian and fit.has_rows and np.allclose(np.asarray(fit.design.rows.y), first) for fit in fits):
        raise DataError(
            "the likelihood of one of these models has no maximum, so they are compared by a restricted likelihood. "
            "That needs linear models that hold their rows, in the same order. Fit all the models to one table."
        )
    return [checked(restricted_fit(fit, [each.design for each in fits])) for fit in fits]


def refit_notes(fits: Sequence[Fit], reml: bool = False) -> list[str]:
    """What `plain_fit` does to these."""
    notes = []
    if not (reml and fits[0].options.reml) and ml_is_unbounded(*fits):
        notes.append(f"{UNBOUNDED}, with the coefficients that a model lacks held at zero.")
    elif not reml and any(fit.options.reml for fit in fits):
        notes.append("REML fits were refitted by maximum likelihood (ML) for this comparison.")
    if any(fit.options.prior is not None for fit in fits):
        notes.append("Penalised fits were refitted without their prior for this comparison.")
    return notes


def checked(fit: Fit) -> Fit:
    if not fit.estimate.convergence.converged:
        warn(f"The fit of {fit.schema.formula} has not converged, so its test may be wrong.", ConvergenceWarning)
    return fit


def chi_square_tail(statistics: Array, degrees: Array) -> Array:
    """NaN where the larger model has no more parameters."""
    return np.where(degrees > 0, special.chdtrc(np.maximum(degrees, 1), statistics), np.nan)


def warn_if_imprecise(labels: Sequence[str], statistics: Array, degrees: Array, errors: Array) -> None:
    """Warn of tests that three standard `errors` of their estimated statistics could change: whose p-value could cross
    a usual level or, above the least of those, move by a tenth."""
    low, high = (chi_square_tail(np.maximum(statistics + sign * 3 * errors, 0.0), degrees) for sign in (1, -1))
    doubtful = ((low[:, None] < _LEVELS) & (high[:, None] > _LEVELS)).any(1) | (
        high > np.maximum(1.1 * low, _LEVELS[0])
    )
    for i in np.flatnonzero(doubtful).tolist():
        warn(
            f"The likelihood-ratio statistic of {labels[i]} is uncertain by {errors[i]:.2g}, since the iterative "
            f"solver estimates the criterion, so its p-value may lie anywhere from {low[i]:.2g} to {high[i]:.2g}. "
            "Use a Wald test, or fit with solver='exact'.",
            ConvergenceWarning,
        )


def comparison_table(fits: Sequence[Fit], labels: Sequence[str], refit: bool = True) -> pd.DataFrame:
    """Each model against the one before it, in the order of their numbers of parameters."""
    compared = comparable_fits(fits, labels, refit)
    notes = [f"{label}: {fit.description}" for label, fit in zip(labels, fits, strict=True)]
    notes += refit_notes(fits, not refit)
    order = np.argsort([fit.n_parameters for fit in fits], kind="stable")
    counts = np.array([fits[i].n_parameters for i in order])
    estimates = [compared[i].estimate for i in order]
    deviances, errors = np.array([(e.criterion, e.convergence.criterion_error) for e in estimates]).T
    errors = np.hypot(errors, np.roll(errors, 1))
    gains, degrees = -np.diff(deviances, prepend=np.nan), np.diff(counts, prepend=np.nan)
    warn_if_imprecise([labels[i] for i in order], gains, degrees, errors)
    if ((gains < -_SLACK - 3 * errors) & (degrees > 0)).any():
        notes.append("A larger model fits worse than a smaller one, so they are not nested and the test does not hold.")
    criteria = information_criteria(deviances, counts, fits[0].estimate.nobs)
    columns = {
        "npar": counts,
        **{name: criteria[name] for name in ("aic", "bic", "loglik")},
        "deviance": deviances,
        "chisq": np.maximum(gains, 0.0),
        "df": degrees,
        "p_value": chi_square_tail(np.maximum(gains, 0.0), degrees),
    }
    return noted(pd.DataFrame(columns, [labels[i] for i in order]), notes)


def check_comparable(fits: Sequence[Fit], labels: Sequence[str] | None = None) -> None:
    """Refuse likelihoods that are not of the same data."""
    labels, first = labels or [f"model {i + 1}" for i in range(len(fits))], fits[0]
    for fit, label in zip(fits[1:], labels[1:], strict=True):
        both, counts = f"{labels[0]} and {label}", (first.estimate.nobs, fit.estimate.nobs)
        if first.is_discrete != fit.is_discrete:
            raise DataError(
                f"the families of {both} are {first.family_name} and {fit.family_name}. "
                "Probabilities of counts cannot be compared with densities."
            )
        rows_known = first.has_rows and fit.has_rows
        if counts[0] != counts[1] or (rows_known and _other_rows(first.design, fit.design)):
            raise DataError(
                f"the fits {both} are to different rows ({counts[0]:,} and {counts[1]:,} of them), so their "
                "likelihoods cannot be compared. Missing values are the usual cause: drop the rows that lack any "
                "variable of either model, and fit both again."
            )
        same = _same_response(first.design, fit.design) if rows_known else first.schema.response == fit.schema.response
        if not same:
            raise DataError(
                f"the responses of {both} ({first.schema.response} and {fit.schema.response}) have different values, "
                "so their likelihoods cannot be compared. Fit both to the same response in the same rows."
            )
        if rows_known:
            _check_same_measure(first, fit, both)


def _check_same_measure(one: Fit, other: Fit, both: str) -> None:
    """Equal responses can still be counted differently."""
    if one.n_point_masses != other.n_point_masses:
        raise DataError(
            f"of {both}, one gives the exact zeros or ones of {one.schema.response} a probability, and the other a "
            "density. Which likelihood is higher then depends on the response's unit. Compare them with check()."
        )
    copies = [np.ones(fit.estimate.nobs) if fit.copies is None else np.sort(fit.copies) for fit in (one, other)]
    if not np.allclose(copies[0], copies[1]):
        raise DataError(
            f"the weights of {both} make their rows stand for different numbers of observations, so their "
            "likelihoods cannot be compared. Fit both with the same weights=."
        )


def _other_rows(one: Design, other: Design) -> bool:
    """Whether they took different rows from what seems to be one table."""
    if one.n_given != other.n_given or np.array_equal(one.rows.positions, other.rows.positions):
        return False
    return not _same_response(one, other) or (
        one.source is not None and other.source is not None and one.source.table.index.equals(other.source.table.index)
    )


def _same_response(one: Design, other: Design) -> bool:
    """Row by row, or else in some order of the rows that keeps each value in its groups."""
    first, second = _outcomes(one, other), _outcomes(other, one)
    tolerance = 1e-9 * np.ptp(first[0])
    if np.allclose(first[:2], second[:2], 0.0, tolerance):
        return True
    return np.allclose(first[:, np.lexsort(first)], second[:, np.lexsort(second)], 0.0, tolerance)


def _outcomes(design: Design, other: Design) -> Array:
    """The response, its trials or its censoring, and the codes of the grouping factors that both designs have."""
    rows, theirs = design.rows, {term.group: term.levels for term in other.schema.terms}
    pairs = zip(design.schema.terms, rows.random, strict=True)
    shared = {
        t.group: columns.indicators @ np.arange(len(t.levels))
        for t, columns in pairs
        if t.group in theirs and t.levels.equals(theirs[t.group])
    }
    trials = np.ones(len(rows.index)) if rows.trials is None or other.rows.trials is None else rows.trials
    trials = trials if rows.bounds is None else trials + np.arctan(rows.bounds.T - np.asarray(rows.y)).T @ [1.0, 2.0]
    return np.array([rows.y, trials, *(shared[group] for group in sorted(shared))], float)


def _check_same_criterion(fits: Sequence[Fit]) -> None:
    if not any(fit.options.reml for fit in fits):
        return
    if not all(fit.options.reml and _same_fixed(fit, fits[0]) for fit in fits):
        raise OptionError(
            "REML criteria can be compared only with each other, and only if the fixed effects and their contrasts are "
            "the same. Leave refit=False out, and the models are refitted by maximum likelihood."
        )


def _same_fixed(one: Fit, other: Fit) -> bool:
    """By the columns' names and sums of squares, which the order of the rows does not change."""
    if not (one.has_rows and other.has_rows):
        return sorted(one.names) == sorted(other.names)
    squares = []
    for fit in (one, other):
        matrix = fit.design.rows.X
        sums = (matrix.multiply(matrix) if sparse.issparse(matrix) else matrix**2).sum(0)  # type: ignore[union-attr]
        squares.append(sums[fit.estimate.kept][np.argsort(fit.names)])
    return sorted(one.names) == sorted(other.names) and np.allclose(squares[0], squares[1], rtol=1e-9, atol=0.0)
