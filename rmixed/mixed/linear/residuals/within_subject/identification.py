"""Parameters of the residuals' covariance that no response could determine.

The likelihood sees only the covariances of pairs of rows that some subject has. So the parameters are identified if
the changes that they make to those covariances are linearly independent.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, listed
from rmixed.formula.coding.visits import SUBJECT, VisitCoding
from rmixed.formula.variables.levels import labels
from rmixed.kernels.base import distances
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.linear.residuals.within_subject.forms import Form
from rmixed.mixed.linear.residuals.within_subject.layout import Blocks
from rmixed.mixed.linear.sums import Columns

_DEPENDENT = 1e-10
# Residuals below this share of those at all the visits are rounding.
_EXACT = 1e-11


def check_visits(coding: VisitCoding, stacks: Sequence[Blocks], form: Form) -> None:
    """Refuse a group in which the subjects' visits leave some parameter of the form without data."""
    term = coding.term
    if len(form.names) == form.n_scales:
        return
    for group, label in enumerate(coding.groups):
        own = [blocks for blocks in stacks if blocks.group == group]
        where = f" with {term.group.text} {label}" if term.group else ""
        if max(blocks.present.sum(1).max() for blocks in own) < 2:
            raise DataError(
                f"no {term.subject_name}{where} has more than one row, so {term.text} has no correlation to estimate. "
                "The subject stands after the bar, and the visit before it."
            )
        if (needed := 1 + term.has_nugget if term.by_visit else len(form.names) - 1) > 1:
            _check_distances(term.text + where, own, needed)
        if not term.by_visit or (seen := own[0].pairs.any(0)).all():
            continue
        changes = form.matrices(_generic(form), own[0].positions)[1][:, 0, seen]
        if _null_space(changes @ changes.T).size:
            names = labels(np.asarray(coding.visits))
            absent = [names[a] for a in np.flatnonzero(~seen.diagonal())]
            pairs = [f"{names[a]} and {names[b]}" for a, b in zip(*np.nonzero(np.triu(~seen)), strict=True)]
            lacking = f"the visit {listed(absent, 6)}" if absent else f"both visits of the pair {listed(pairs, 6)}"
            raise DataError(
                f"no {term.subject_name}{where} has {lacking}, so {term.text} cannot be estimated in full. Use a "
                "structure with fewer parameters, such as ar1, or leave out one of those visits."
            )


def _check_distances(text: str, stacks: Sequence[Blocks], needed: int) -> None:
    """A correlation needs as many different distances as it has parameters."""
    found: set[float] = set()
    for blocks in stacks:
        apart = distances(blocks.positions[:, :: 1 + blocks.rows.shape[1] // 500])
        found |= set(np.unique(apart[:, *np.triu_indices(apart.shape[1], 1)].astype(np.float32))[:needed].tolist())
    if len(found) < needed:
        raise DataError(
            f"the correlation of {text} has {needed} parameters, but the rows are at only {len(found)} different "
            f"{'distances' if len(found) > 1 else 'distance'} from each other. Use a structure with fewer parameters."
        )


def check_spread(coding: VisitCoding, stacks: Sequence[Blocks], fixed: Array, response: Array) -> None:
    """Refuse a visit whose own variance could go to zero, since X fits its rows exactly. `fixed` is Xᵀ."""
    term, negligible = coding.term, _EXACT * float(np.sqrt(np.mean(response**2)))

    def is_exact(rows: Indices) -> bool:
        solution, _, rank, _ = np.linalg.lstsq(fixed[:, rows].T, response[rows], rcond=_DEPENDENT)
        return bool(rank < len(rows) and np.abs(response[rows] - solution @ fixed[:, rows]).max() < negligible)

    for blocks in stacks:
        for name, rows in zip(labels(np.asarray(coding.visits)), blocks.rows.T, strict=True):
            # A few rows more than X has columns nearly always settle it.
            if is_exact(rows[rows >= 0][: len(fixed) + 3]) and is_exact(rows[rows >= 0]):
                where = f" with {term.group.text} {coding.groups[blocks.group]}" if term.group else ""
                raise DataError(
                    f"at {term.times[0].text} {name}{where} the response is constant, or the fixed effects fit it "
                    f"exactly, so {term.text} has no variance to estimate there. If that visit is the baseline, which "
                    "the response is a change from or which is a predictor, leave its rows out."
                )


def spans_subjects(fixed: Array, visits: Array) -> bool:
    """Whether the orthonormal Xᵀ can add any constant to each subject's rows, judged by one arbitrary choice."""
    shifts = np.sin(visits[:, SUBJECT] ** 2 + 1)
    return bool(np.linalg.norm(shifts - fixed @ shifts @ fixed) < 1e-7 * np.linalg.norm(shifts))


def check_rivals(
    coding: VisitCoding,
    stacks: Sequence[Blocks],
    form: Form,
    visits: Array,
    columns: Columns,
    covariances: Covariances,
    contrasts: Array,
) -> None:
    """Refuse random terms within subjects, and a dispersion formula, that change only what Σ can change too."""
    nested = [t for t, (factor, _) in enumerate(covariances.places) if _is_nested(columns.random[factor], visits)]
    if not (nested or len(contrasts)) or any(blocks.overlap for blocks in stacks):
        return
    generic: list[Any] = [
        np.linalg.cholesky(0.3 + np.diag(1.0 + np.arange(s.order) / s.order)) for s in covariances.structures
    ]
    bases, theta = covariances.bases(covariances.space(generic)), _generic(form)
    owners = [""] * (len(theta) * len(coding.groups)) + ["the dispersion formula"] * len(contrasts)
    owners += [f"the random term {covariances.terms[t].text}" for t in nested for _ in bases[t]]
    products = np.zeros((len(owners), len(owners)))
    for blocks in stacks:
        block, a, b = np.nonzero(np.triu(blocks.entries))
        left, right = blocks.rows[block, a], blocks.rows[block, b]
        at = blocks.patterns[block] * (len(blocks.positions) > 1)
        covariance, changes = form.matrices(theta, blocks.positions)
        parts = [changes[:, at, a, b] * (group == blocks.group) for group in range(len(coding.groups))]
        parts.append((contrasts[:, left] + contrasts[:, right]) * covariance[at, a, b])
        for t in nested:
            term = columns.random[covariances.places[t][0]]
            values, levels = term.values[:, covariances.places[t][1]], term.row_levels("residual=")
            parts.append(
                np.einsum("na,kab,nb->kn", values[left], bases[t], values[right]) * (levels[left] == levels[right])
            )
        products += (stacked := np.vstack(parts)) @ stacked.T
    null = _null_space(products)
    own = np.array(owners) == ""
    null = null[:, np.abs(null[own]).max(0) > 1e-5] if null.size else null
    if rivals := sorted(
        {owner for owner, row in zip(owners, null, strict=True) if owner and (np.abs(row) > 1e-5).any()}
    ):
        raise DataError(
            f"{' and '.join(rivals)} cannot be told from {coding.term.text}, which already allows for that variation "
            f"within each {coding.term.subject_name}, so the model is not identified. Leave out "
            f"{' and '.join(rivals)}, which does not change the likelihood, or use a structure with fewer parameters."
        )


def _is_nested(term: TermColumns, visits: Array) -> bool:
    """Whether a factor's levels are independent, and each lies within one subject."""
    if not term.is_plain:
        return False
    levels, subjects = term.row_levels("residual="), np.zeros(term.n_levels)
    subjects[levels] = visits[:, SUBJECT]
    return np.array_equal(subjects[levels], visits[:, SUBJECT])


def _generic(form: Form) -> Array:
    """Coordinates at which no change of Σ vanishes by chance."""
    return form.start + 0.05 * np.sin(np.arange(1.0, len(form.start) + 1))


def _null_space(products: Array) -> Array:
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(products / np.outer(lengths, lengths))
    return vectors[:, values < _DEPENDENT]
