"""Many responses on one design, as estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.convergence import Certificate, Convergence
from rmixed.mixed.core.estimate import Estimate, TermEstimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.descent import can_batch
from rmixed.mixed.linear.batch.optima import Optima, find_optima
from rmixed.mixed.linear.fit import LinearFit, estimate_at
from rmixed.mixed.linear.problem import LinearProblem
from rmixed.optimize import Reason

# Fewer responses than this are quicker one at a time.
_FEWEST = 4


def optima_of(model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None) -> Optima | None:
    """For a model with a leading axis of responses, or None if they have to be fitted one at a time."""
    return find_optima(model, options, start) if len(model.sums.gram) >= _FEWEST and can_batch(model, options) else None


def stacked_estimate(optima: Optima) -> Estimate:
    """All the responses' estimates along a leading axis, with no record of convergence."""
    return estimate_at(optima.point, cast(Convergence, None))


def refits_in_batches(fit: Fit, options: FitOptions) -> bool:
    """Whether `refitted_many` can fit new responses together."""
    return isinstance(fit, LinearFit) and fit.has_rows and can_batch(fit.model, options)


def refitted_many(fit: Fit, responses: Array, options: FitOptions) -> Sequence[Fit | None]:
    """What `fit.refitted` gives for each row of `responses`; None for those that it must be asked about itself."""
    if not refits_in_batches(fit, options):
        return [None] * len(responses)
    fit = cast(LinearFit, fit)
    offset = fit.design.rows.offset
    optima = optima_of(
        fit.model.with_response(responses if offset is None else responses - offset), options, fit.whitened
    )
    if optima is None:
        return [None] * len(responses)
    stacked, records = stacked_estimate(optima), _records(optima, options)
    fits: list[Fit | None] = [None] * len(responses)
    shared = {"point": optima.point}
    for i in np.flatnonzero(optima.settled):
        terms = tuple([TermEstimate(term.whitener, term.whitened[i], term.modes[i]) for term in stacked.terms])
        own = {name: getattr(stacked, name)[i] for name in ("criterion", "sigma", "beta", "beta_root")}
        estimate = replace(stacked, terms=terms, convergence=records[i], **own)
        fits[i] = refit = LinearFit(fit.design.with_response(responses[i]), options, estimate)
        # What inference needs of one fit is as quickly computed for all, at the point that they share.
        refit.cache["batch"] = shared, i
    return fits


def _records(optima: Optima, options: FitOptions) -> list[Convergence]:
    point, method = optima.point, (options.optimizer, options.metric, optima.point.model.system.name)
    *slopes, curvatures = (
        np.linalg.eigvalsh(np.nan_to_num(m))[:, 0] for m in (*point.slopes, point.kept_hessian_matrix)
    )
    evidence = np.column_stack(
        [optima.remaining, np.linalg.norm(point.gradient, axis=-1), np.min(slopes, 0), curvatures]
    )
    each = zip(
        evidence.tolist(),
        optima.evaluations.tolist(),
        optima.starts.tolist(),
        np.ravel(point.value).tolist(),
        strict=True,
    )
    return [
        Convergence(
            True, Certificate(*numbers), Reason.GAIN.value, count - starts, count, starts, (value,), *method, ()
        )
        for numbers, count, starts, value in each
    ]
