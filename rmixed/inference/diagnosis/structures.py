"""What the special cases of a troubled model of the residuals give on the same rows."""

from __future__ import annotations

from typing import NamedTuple

from rmixed.errors import RmixedError
from rmixed.formula import rebuild
from rmixed.mixed.core.fit import Fit


class Simpler(NamedTuple):
    residual: str
    parameters: int
    aic: float
    verdict: str


def simpler_structures(fit: Fit) -> list[Simpler]:
    """They are fitted only if this one is stalled or at a limit."""
    troubled = bool(fit.estimate.boundaries) or not fit.estimate.convergence.converged
    if (model := fit.residual_model) is None or not (troubled and fit.has_rows and fit.design.source is not None):
        return []
    found = []
    for text in model.special_cases():
        try:
            new = fit.with_design(rebuild(fit.design, same_rows=True, residual=text))
        except RmixedError:
            continue
        if new.estimate.convergence.converged and (saved := fit.n_parameters - new.n_parameters) > 0:
            kind = "boundary" if new.boundaries else "interior"
            found.append(Simpler(text, len(model.parameters) - saved, new.information["aic"], kind))
    return sorted(found, key=lambda simpler: (simpler.verdict != "interior", simpler.aic))
