"""The warnings that a fit gives its user."""

from __future__ import annotations

import numpy as np

from rmixed.errors import ConvergenceWarning, DataError, DataWarning, SingularFitWarning, warn
from rmixed.formula.design import Design
from rmixed.mixed.core.basis_size import small_bases
from rmixed.mixed.core.fit import Fit, announce_dropped
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.identification import Confounding, confoundings_in, suspected_confoundings
from rmixed.mixed.linear.problem import prepare
from rmixed.mixed.linear.unbounded import UNBOUNDED, may_fit_every_row, ml_is_unbounded


def announce(fit: Fit) -> None:
    """Warn of what the user must know. Fits made on the way to another result stay silent."""
    estimate = fit.estimate
    announce_dropped(fit.dropped)
    for part in fit.further:
        announce_dropped(part.dropped, f" of {part.name}=")
    announce_cautions(fit)
    for sentence in small_bases(fit):
        warn(sentence, DataWarning)
    if (record := estimate.convergence).lacks_probes:
        warn(
            f"The iterative solver leaves the coefficients uncertain by {record.coefficient_error:.2g} of a standard "
            f"error and the variances by {record.parameter_error:.2g}, and the model is too large for more probes. "
            "Where the grouping factors are nearly nested, solver='exact' may be as quick.",
            ConvergenceWarning,
        )
    if not estimate.convergence.converged:
        remaining, clauses = estimate.convergence.certificate.remaining_decrease, " and ".join(estimate.boundaries)
        unbounded = (
            clauses and f" It stopped where {clauses}: the data may be too few for this model to have an optimum."
        )
        unbounded = unbounded or "".join(f" {cause}" for cause in fit.causes_of_stall)
        warn(
            f"The fit has not converged ({estimate.convergence.reason}): the criterion is predicted to fall by a "
            f"further {remaining:.2g}.{unbounded} See diagnose().",
            ConvergenceWarning,
        )
    elif boundaries := fit.boundaries:
        warn(f"The optimum is a boundary (singular) fit: {', '.join(boundaries)}. See diagnose().", SingularFitWarning)


def announce_cautions(fit: Fit) -> None:
    for caution in fit.cautions:
        warn(caution, DataWarning)
    for confounding in suspected_confoundings(fit):
        # A variance that the fixed effects absorb has a caution of its own.
        if len(confounding.parameters) > confounding.lost or not fit.cautions:
            _announce_confounding(confounding)


def announce_design(design: Design, options: FitOptions) -> None:
    """What any linear fit to this design would warn of, whatever its response."""
    noise = np.random.default_rng(0).normal(size=len(design.rows.index))
    try:
        model = prepare(design.with_response(noise), options.solver)
    except DataError:
        return  # each response reports that failure itself
    has_scale, count = options.sigma is None, len(design.schema.terms)
    saturated = has_scale and may_fit_every_row(design, len(model.conditioning.kept))
    if saturated and not options.reml and ml_is_unbounded(model, design):
        warn(UNBOUNDED, DataWarning)
    for confounding in confoundings_in(model, has_scale, range(count)) if count else ():
        _announce_confounding(confounding)


def _announce_confounding(confounding: Confounding) -> None:
    warn(
        f"The design cannot identify some variance parameters. {confounding.sentence} Other values fit just as well, "
        "so do not report or interpret them. See diagnose().",
        DataWarning,
    )
