"""The estimated covariance of any rows' residuals, on the response's scale."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.coding.visits import GROUP, POSITION, SUBJECT, VisitCoding
from rmixed.formula.design import Rows
from rmixed.mixed.core.estimate import DISPERSION, RESIDUAL, Estimate
from rmixed.mixed.linear.residuals.within_subject.forms import Form, form_of
from rmixed.mixed.linear.residuals.within_subject.layout import Blocks, lay_out
from rmixed.mixed.linear.residuals.within_subject.nugget import is_nugget, whiten_with_noise
from rmixed.mixed.linear.residuals.within_subject.whitened import Factored

# A smooth kernel's Σ that is singular to rounding gets this share of its variance added, to be factored.
_JITTER = 1e-10


def forms_at(coding: VisitCoding, values: Array, unit: float = 1.0) -> list[Form]:
    """Each group's form, from all their values, with the standard deviations in units of `unit`."""
    forms = [form_of(coding) for _ in coding.groups]
    for form, own in zip(forms, values.reshape(len(forms), -1), strict=True):
        form.move_to(np.append(own[: form.n_scales] / unit, own[form.n_scales :]))
    return forms


class Estimated:
    """Σ by group. A row's weight and a dispersion formula scale its row and column."""

    def __init__(self, coding: VisitCoding, estimate: Estimate) -> None:
        self._coding, self._estimate = coding, estimate
        self._forms = forms_at(coding, estimate.blocks[RESIDUAL].values)

    def covariance(self, group: int, positions: Array) -> Array:
        """Between (count, coordinates) positions, for rows of weight 1 at the reference of any dispersion formula."""
        form, coding = self._forms[group], self._coding
        if not coding.term.by_visit:
            return form.matrices(form.start, positions[None])[0][0]
        places = np.searchsorted(coding.steps, positions[:, 0])
        return form.matrices(form.start, coding.steps[None, :, None])[0][0][np.ix_(places, places)]

    def scales(self, rows: Rows) -> Array:
        scales = np.ones(len(rows.index)) if rows.weights is None else rows.weights**-0.5
        if (block := self._estimate.blocks.get(DISPERSION)) is None:
            return scales
        return scales * np.exp(rows.predictors[DISPERSION].X @ block.values / 2) / self._estimate.sigma

    def variances(self, rows: Rows) -> Array:
        visits, count = np.asarray(rows.visits), self._forms[0].n_scales
        deviations = self._estimate.blocks[RESIDUAL].values.reshape(len(self._forms), -1)
        places = np.searchsorted(self._coding.steps, visits[:, POSITION][:, 0]) if count > 1 else 0
        return (deviations[visits[:, GROUP].astype(int), places] * self.scales(rows)) ** 2

    def _factored(self, blocks: Blocks, count: int) -> Factored:
        """Only beside a nugget can an estimate of Σ be singular to rounding."""
        form = self._forms[blocks.group]
        if not (self._coding.term.is_smooth and self._estimate.terms):
            return Factored(blocks, form, form.start)
        return Factored(blocks, form, form.start, np.full(count, _JITTER * form.values(form.start)[0][0] ** 2))

    def normalized(self, rows: Rows, residuals: Array) -> Array:
        """A nugget's effects cannot be told from the residuals, so they count as part of them, as in nlme."""
        nuggets = [(own, term) for own, term in zip(rows.random, self._estimate.terms, strict=True) if is_nugget(own)]
        if not nuggets:
            return self.whitener(rows) @ residuals
        residuals = residuals + sum(own.contribution(term.modes) for own, term in nuggets)
        noise = self._estimate.sigma**2 * sum(((own.values @ term.factor) ** 2).sum(1) for own, term in nuggets)
        visits = np.asarray(rows.visits)
        order = np.lexsort([*visits[:, POSITION].T[::-1], visits[:, SUBJECT]])
        return whiten_with_noise(self.whitener(rows), order, np.asarray(noise), residuals)

    def whitener(self, rows: Rows) -> Any:
        """The sparse W for which W times the residuals is standard normal. A row involves only earlier visits."""
        visits = np.asarray(rows.visits)
        if self._coding.has_forbidden_repeats(visits):
            raise DataError(
                f"some {self._coding.term.subject_name} has two rows for one visit, but a subject can have only one "
                "row for each visit. Remove or average the repeats."
            )
        parts, done = [], np.zeros(len(visits), bool)
        for blocks in lay_out(self._coding, visits, self._forms[0].is_markov):
            block, a, b = np.nonzero(np.tril(blocks.entries))
            # Of overlapping pairs, each gives its later row, and the first of a series its earlier one too.
            done[blocks.rows[:, 1:]] |= blocks.overlap
            own = (a > 0) | ~done[blocks.rows[block, a]]
            values = self._factored(blocks, len(visits)).whiteners[blocks.patterns[block], a, b]
            parts.append((values[own], blocks.rows[block, a][own], blocks.rows[block, b][own]))
        values, later, earlier = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values / self.scales(rows)[earlier], (later, earlier)), shape=(len(visits),) * 2)
