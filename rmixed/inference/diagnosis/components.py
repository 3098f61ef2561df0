"""The directions in which a grouping factor's effects vary, and those in which they do not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, qr

from rmixed.formula.design import RandomTerm
from rmixed.mixed.core.estimate import TermEstimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.structures import SINGULAR_SCALE
from rmixed.typeset.frames import ResultFrame

# An effect's share in a combination, in standard deviations, below which it is the optimiser's tolerance.
_NO_SHARE = 1e-5


def principal_components(fit: Fit) -> dict[str, pd.DataFrame]:
    """By grouping factor, the singular values and left singular vectors of Λ."""
    tables, factors = {}, fit.relative_factors
    for group, members in fit.groups.items():
        factor = block_diag(*(factors[t] for t in members))
        loadings, found, _ = np.linalg.svd(factor)
        deviations = np.pad(found, (0, len(factor) - len(found)))
        deviations[np.count_nonzero(factor.any(axis=0)) :] = 0.0
        loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(len(loadings))])
        shares = deviations**2 / ((deviations**2).sum() or np.nan)
        names = [f"loading_{column}" for t in members for column in fit.schema.terms[t].columns]
        tables[group] = ResultFrame(
            np.column_stack([deviations, shares, shares.cumsum(), loadings.T + 0.0]),
            [f"PC{i + 1}" for i in range(len(factor))],
            ["sd", "proportion", "cumulative", *names],
        )
    return tables


@dataclass(frozen=True)
class Dependence:
    """In every level, `effect` equals the sum of the other effects times their `multiples`; zero if there are none."""

    effect: str
    multiples: dict[str, float]


def dependences(term: RandomTerm, estimate: TermEstimate) -> list[Dependence]:
    """A basis of the combinations of a term's effects that have no variance."""
    rank, count = estimate.rank, len(term.columns)
    varying = np.argsort(-np.linalg.norm(estimate.whitened, axis=0), kind="stable")[:rank]
    factor = estimate.factor[:, varying]
    deviations = np.linalg.norm(factor, axis=1)
    # A whitener's row gives the standard deviation that the effect would have if Ψ were I.
    live = np.flatnonzero(deviations > 0.1 * SINGULAR_SCALE * np.linalg.norm(estimate.whitener, axis=1))
    directions = factor[live] / deviations[live, None]
    # Among equally good effects to express the others by, the first are taken.
    free = np.sort(qr(directions.T * (1 - 1e-3 * live / count), pivoting=True)[2][:rank]) if rank else live
    shares = np.zeros((count, len(free)))
    if rank:
        shares[live] = np.linalg.lstsq(directions[free].T, directions.T, rcond=None)[0].T
    found = []
    for j in np.setdiff1d(np.arange(count), live[free]):
        pairs = [(k, share) for k, share in zip(live[free], shares[j], strict=True) if abs(share) > _NO_SHARE]
        multiples = {term.columns[k]: float(share * deviations[j] / deviations[k]) for k, share in pairs}
        found.append(Dependence(term.columns[j], multiples))
    return found
