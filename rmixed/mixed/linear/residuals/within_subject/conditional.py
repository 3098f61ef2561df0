"""A subject's other visits, predicted from those that were seen.

With R the residuals' covariance, A = R[new, seen] R[seen, seen]⁻¹ carries the residuals that were seen to the new rows,
and leaves them the variance R[new, new] − A R[seen, new].
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.coding.visits import GROUP, POSITION, SUBJECT
from rmixed.formula.design import Rows
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parts import Given
from rmixed.mixed.linear.residuals.within_subject.estimated import Estimated
from rmixed.mixed.linear.residuals.within_subject.forms import form_of


class _Case(NamedTuple):
    """New rows that have the same position, and whose seen rows have the same ones. `positions` ends with theirs."""

    group: int
    positions: Array
    new: Indices
    seen: Indices


class GivenVisits(Given):
    """The rows are the fit's and then the new `rows`, whose `responses` are NaN where they were not seen.

    A response of a new row takes the place of the fit's own for that visit. Repeats are matched in their order.
    """

    def __init__(self, fit: Fit, rows: Rows, responses: Array) -> None:
        own, term = fit.design.rows, fit.schema.residual.term
        if term.by_order:
            raise OptionError(
                f"conditional=True needs to know where each new row falls in its series, which {term.text} does not "
                "say. Number the visits in a column, and fit the model with its name in place of 1."
            )
        self._rows, self._count = rows, len(own.index)
        visits = np.vstack([np.asarray(own.visits), np.asarray(rows.visits)])
        values = np.append(np.asarray(own.y), responses)
        seen: dict[float, dict[tuple[float, ...], int]] = defaultdict(dict)
        wanted = np.isin(visits[:, SUBJECT], visits[self._count :, SUBJECT]) & ~np.isnan(values)
        repeats: Counter[tuple[float, ...]] = Counter()
        for row in np.flatnonzero(wanted).tolist():
            repeats[key := (row < self._count, *visits[row])] += term.allows_repeats
            places, position = seen[visits[row, SUBJECT]], (*visits[row, POSITION], repeats[key])
            if (
                fit.schema.terms
                and row >= self._count
                and (position not in places or values[places[position]] != values[row])
            ):
                raise OptionError(
                    "newdata has responses that the fit has not seen, which would change the random effects too. "
                    "Fit the model to those rows as well, or leave the response's column out of newdata."
                )
            places[position] = row
        self._residuals = np.nan_to_num(values - np.append(fit.linear_predictor(own), fit.linear_predictor(rows)))
        self._cases = _cases(visits, self._count, seen, form_of(fit.schema.residual).is_markov)

    def regression(self, fit: Fit) -> tuple[Any, Array]:
        """A, and the variances that it leaves, at the estimate of the fit or of a copy with other parameters."""
        estimated, count = Estimated(fit.schema.residual, fit.estimate), self._count
        scales = np.append(estimated.scales(fit.design.rows), estimated.scales(self._rows))
        variances, parts = estimated.variances(self._rows), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        solve = _solve_singular if fit.schema.residual.term.is_smooth else np.linalg.solve
        for case in self._cases:
            covariance = estimated.covariance(case.group, case.positions)
            shares = solve(covariance[:-1, :-1], covariance[-1, :-1])
            variances[case.new] *= max(1 - shares @ covariance[-1, :-1] / covariance[-1, -1], 0.0)
            entries = shares * scales[count + case.new, None] / scales[case.seen]
            parts.append((entries.ravel(), np.repeat(case.new, len(shares)), case.seen.ravel()))
        entries, new, seen = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (new, seen)), shape=(len(variances), len(scales))), variances

    def shifts(self, fit: Fit) -> Array:
        """What the residuals that were seen add to each new row's prediction."""
        return self.regression(fit)[0] @ self._residuals


def _solve_singular(covariance: Array, right: Array) -> Array:
    """Without the directions that only rounding gives a smooth kernel's covariance."""
    return np.asarray(np.linalg.lstsq(covariance, right, rcond=1e-13)[0], float)


def _cases(visits: Array, count: int, seen: dict[float, dict[tuple[float, ...], int]], is_markov: bool) -> list[_Case]:
    ordered = {subject: sorted(places.items()) for subject, places in seen.items()}
    found: dict[tuple[Any, ...], list[list[int]]] = defaultdict(list)
    for new, row in enumerate(visits[count:]):
        position, known = tuple(row[POSITION]), ordered.get(row[SUBJECT], [])
        if is_markov and len(position) == 1:  # only the nearest visit on either side matters
            place = bisect_left(known, ((*position, -1), -1))
            known = known[max(place - 1, 0) : place + 1]
        if known:
            found[int(row[GROUP]), *(at[:-1] for at, _ in known), position].append(
                [new, *(index for _, index in known)]
            )
    tables = {key: np.array(rows) for key, rows in found.items()}
    return [_Case(key[0], np.array(key[1:]), table[:, 0], table[:, 1:]) for key, table in tables.items()]
