"""The warnings that a fit gives its user."""

from __future__ import annotations

from rmixed.errors import ConvergenceWarning, DataWarning, SingularFitWarning, warn
from rmixed.mixed.core.fit import Fit, announce_dropped
from rmixed.mixed.identification import suspected_confoundings


def announce(fit: Fit) -> None:
    """Warn of what the user must know. Fits made on the way to another result stay silent."""
    estimate = fit.estimate
    announce_dropped(fit.dropped)
    for part in fit.further:
        announce_dropped(part.dropped, f" of {part.name}=")
    announce_cautions(fit)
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
            warn(
                f"The design cannot identify some variance parameters. {confounding.sentence} Other values fit just as "
                "well, so do not report or interpret them. See diagnose().",
                DataWarning,
            )
