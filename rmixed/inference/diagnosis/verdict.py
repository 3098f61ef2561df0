"""The verdict on a fit."""

from __future__ import annotations

from rmixed.mixed.core.fit import Fit
from rmixed.mixed.identification import suspected_confoundings
from rmixed.mixed.priors.densities import describe_prior


def verdict(fit: Fit) -> str:
    """One of "interior", "boundary" and "stalled"."""
    estimate = fit.estimate
    return "stalled" if not estimate.convergence.converged else "boundary" if fit.boundaries else "interior"


def verdict_line(fit: Fit) -> str:
    """The verdict in one line. It says so if the fit is penalised."""
    record, kind = fit.estimate.convergence, verdict(fit)
    if kind == "stalled":
        remaining = record.certificate.remaining_decrease
        line = f"Stalled: this is not an optimum (predicted further decrease {remaining:.2g}). See diagnose()."
    elif kind == "boundary":
        line = f"Converged to a true boundary (singular) optimum: {', '.join(fit.boundaries)}. See diagnose()."
    elif len(record.optima) > 1:
        line = f"Converged to an interior optimum, the best of {len(record.optima)} found."
    else:
        line = "Converged to an interior optimum."
    if suspected_confoundings(fit):
        line += f" The design cannot identify some variance parameters.{' See diagnose().' * (kind == 'interior')}"
    if fit.options.prior is None:
        return line
    return f"{line} The fit is penalised, by the prior {describe_prior(fit.options.prior)}."
