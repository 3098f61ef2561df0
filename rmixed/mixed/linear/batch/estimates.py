"""Many responses on one design, as estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.convergence import Certificate, Convergence
from rmixed.mixed.core.estimate import Estimate, TermEstimate
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.descent import can_batch
from rmixed.mixed.linear.batch.optima import Optima, find_optima
from rmixed.mixed.linear.estimate import estimate_at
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


def separate_estimates(optima: Optima, options: FitOptions) -> Iterator[tuple[int, Estimate]]:
    """The place and the estimate of each response that settled."""
    stacked, records = stacked_estimate(optima), _records(optima, options)
    for i in np.flatnonzero(optima.settled).tolist():
        terms = tuple([TermEstimate(term.whitener, term.whitened[i], term.modes[i]) for term in stacked.terms])
        own = {name: getattr(stacked, name)[i] for name in ("criterion", "sigma", "beta", "beta_root")}
        yield i, replace(stacked, terms=terms, convergence=records[i], **own)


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
