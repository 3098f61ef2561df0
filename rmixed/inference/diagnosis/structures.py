"""How well the data support a covariance of the residuals, and what the simpler structures give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmixed.errors import RmixedError
from rmixed.formula import rebuild
from rmixed.formula.variables.levels import labels
from rmixed.mixed.core.estimate import RESIDUAL
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.residuals.within_subject.layout import lay_out

# The special cases of each structure, from the richest down.
_SPECIAL_CASES = {
    "us": ("toeph", "adh", "ar1h", "csh", "toep", "ar1", "cs"),
    "toeph": ("ar1h", "csh", "toep", "ar1", "cs"),
    "adh": ("ar1h", "ad", "ar1"),
    "toep": ("ar1", "cs"),
    "ar1h": ("ar1",),
    "ad": ("ar1",),
    "csh": ("cs",),
}


class Rarest(NamedTuple):
    """The pair of visits that the fewest subjects of one group have."""

    subjects: int
    visits: tuple[str, str]
    group: str


class Simpler(NamedTuple):
    residual: str
    parameters: int
    aic: float
    verdict: str


@dataclass(frozen=True)
class StructureFindings:
    parameters: int
    rarest: Rarest | None
    simpler: list[Simpler]


def examine_structure(fit: Fit, refit: bool) -> StructureFindings | None:
    """Simpler structures are fitted only if this one is stalled or at a limit."""
    if fit.schema.residual is None:
        return None
    troubled = bool(fit.estimate.boundaries) or not fit.estimate.convergence.converged
    wanted = refit and troubled and fit.has_rows and fit.design.source is not None
    return StructureFindings(_n_parameters(fit), _rarest(fit), _simpler(fit) if wanted else [])


def _n_parameters(fit: Fit) -> int:
    return len(fit.estimate.blocks[RESIDUAL].values)


def _rarest(fit: Fit) -> Rarest | None:
    coding = fit.schema.residual
    if not (fit.has_rows and coding.term.by_visit):
        return None
    names, found = labels(coding.visits), []
    earlier, later = np.triu_indices(len(names), 1)
    for blocks in lay_out(coding, np.asarray(fit.design.rows.visits), False):
        counts = np.tensordot(blocks.counts, blocks.pairs, 1)[earlier, later]
        at = counts.argmin()
        found.append(Rarest(int(counts[at]), (names[earlier[at]], names[later[at]]), coding.groups[blocks.group]))
    return min(found)


def _simpler(fit: Fit) -> list[Simpler]:
    term, found = fit.schema.residual.term, []
    times = ", ".join(node.text for node in term.times)
    names = (term.structure,) * bool(term.group) + _SPECIAL_CASES.get(term.structure, ())
    # Subjects of different groups may share a label.
    subject = ":".join(node.text for node in term.units)
    for text in (f"{name}({times} | {subject})" for name in names):
        try:
            new = fit.with_design(rebuild(fit.design, same_rows=True, residual=text))
        except RmixedError:
            continue
        if new.estimate.convergence.converged and _n_parameters(new) < _n_parameters(fit):
            kind = "boundary" if new.boundaries else "interior"
            found.append(Simpler(text, _n_parameters(new), new.information["aic"], kind))
    return sorted(found, key=lambda simpler: (simpler.verdict != "interior", simpler.aic))
