"""Several responses, as in ``cbind(milk, fat) ~ age + (1 | animal)``.

A row of the table becomes a row for each response that it has. Every column of X and of a random term is repeated for
each response, and is zero in the others' rows. The residuals are those of ``us(response | row)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rmixed._typing import Indices
from rmixed.formula.coding.groups import Grouping
from rmixed.formula.coding.visits import SUBJECT, VisitCoding
from rmixed.formula.language.residual import ResidualTerm
from rmixed.formula.language.syntax import name_node
from rmixed.formula.records import Predictor, Rows
from rmixed.kernels import KERNELS, Correlation
from rmixed.linalg.z.random_design import RandomDesign


class _Unpaired(ResidualTerm):
    """A variance for each response, and no correlation."""

    @property
    def kernel(self) -> type[Correlation]:
        return KERNELS["diag"]  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Responses:
    """Their `names`, the number of the table's rows that were used, and whether any of those has two responses."""

    names: tuple[str, ...]
    n_rows: int
    are_paired: bool

    @cached_property
    def coding(self) -> VisitCoding:
        kind, text = (ResidualTerm, "us") if self.are_paired else (_Unpaired, "diag")
        term = kind(f"{text}(response | row)", "us", (name_node("response"),), None, (name_node("row"),))
        return VisitCoding(term, Grouping((np.arange(self.n_rows),)), np.array(self.names, dtype=object), False)

    def columns(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"{response}.{name}" for response in self.names for name in names)

    def predictor(self, one: Predictor) -> Predictor:
        """A term has its columns of all the responses."""
        starts = [k * len(one.columns) for k in range(len(self.names))]
        terms = tuple(replace(term, columns=tuple(s + j for s in starts for j in term.columns)) for term in one.terms)
        return replace(one, columns=self.columns(one.columns), terms=terms)

    def stacked(self, rows: Rows) -> Rows:
        """Each row once for every response. The terms of `rows` have the columns of all the responses already."""
        count = len(self.names)
        origins, codes = np.divmod(np.arange(count * len(rows.index)), count)
        long = rows.take(origins)
        if sparse.issparse(rows.X):
            X = sparse.csc_array(sparse.block_diag([rows.X] * count, format="csr")[codes * len(rows.index) + origins])
        else:
            X = np.asfortranarray(np.hstack([long.X * (codes == k)[:, None] for k in range(count)]))
        own = [np.repeat(np.arange(count), term.values.shape[1] // count) == codes[:, None] for term in long.random]
        terms = [term.with_values(np.asfortranarray(term.values * m)) for term, m in zip(long.random, own, strict=True)]
        visits = np.column_stack([origins, np.zeros(len(codes)), codes])
        return replace(long, X=X, random=RandomDesign(terms, len(codes)), visits=visits)

    def one_each(self, rows: Rows, codes: Indices) -> Rows:
        """Of stacked rows without gaps, only that of one response for each of the table's."""
        return rows.take(len(self.names) * np.arange(len(codes)) + codes)


def response_codes(rows: Rows) -> Indices:
    """Which response each stacked row holds."""
    return np.asarray(rows.visits)[:, -1].astype(np.intp)


def table_rows(rows: Rows) -> tuple[Indices, Indices]:
    """The first stacked row of each of the table's rows, and each stacked row's place among those."""
    return np.unique(np.asarray(rows.visits)[:, SUBJECT], return_index=True, return_inverse=True)[1:]
