"""The nested groupings of a fit's rows, of which the outermost are independent clusters."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import DataError, OptionError
from rmixed.formula.design.variants import source_of
from rmixed.formula.variables.values import as_factor
from rmixed.mixed.core.fit import Fit


class Clustered(str):
    """The name of a method, with the column that holds its clusters. It goes wherever a plain name does."""

    __slots__ = ("column",)
    column: str

    def __new__(cls, method: str, column: str = "") -> Self:
        self = super().__new__(cls, method)
        self.column = column
        return self


def clustered(ddf: str | None, cluster: Any) -> str | None:
    """A user's ``ddf=`` and ``cluster=`` as one value. Clusters without a method mean CR2."""
    if cluster is None:
        return ddf
    if not isinstance(cluster, str):
        raise OptionError(f"cluster must be the name of one column of the data, not a {type(cluster).__name__}.")
    return Clustered("cr2" if ddf is None else ddf, cluster)


def groupings_of(fit: Fit, method: str, column: str | None) -> list[Indices]:
    """Each row's level of the `column`, the grouping factors and the subjects, from the outermost in."""
    what = f"ddf={method!r}"
    if not fit.has_rows:
        raise OptionError(
            f"{what} needs the model's rows, which were not kept with it. Fit the model again from the data."
        )
    codes = {group: fit.design.rows.random[terms[0]].clusters(what) for group, terms in fit.groups.items()}
    if model := fit.residual_model:
        codes[f"the subject {model.unit}"] = model.blocks()[0]
    if column is not None and column not in codes:
        is_subject = model is not None and column == model.unit
        codes[column] = codes[f"the subject {column}"] if is_subject else _column_codes(fit, column)
    codes = {name: np.unique(own, return_inverse=True)[1] for name, own in codes.items()}
    names = sorted(codes, key=lambda name: (name != column, codes[name].max()))
    for place, name in enumerate(names[1:]):
        _check_nested(what, codes, name, names[place if method == "between-within" else 0])
    if names and not codes[names[0]].any():
        raise DataError(f"{what} needs several clusters, but all the rows are in one level of {names[0]}.")
    return [codes[name] for name in names]


def parents_of(inner: Indices, outer: Indices) -> Indices:
    parents = np.zeros(inner.max() + 1, np.intp)
    parents[inner] = outer
    return parents


def _check_nested(what: str, codes: dict[str, Indices], inner: str, outer: str) -> None:
    if not np.array_equal(parents_of(codes[inner], codes[outer])[codes[inner]], codes[outer]):
        raise DataError(
            f"{what} needs independent clusters, but some levels of {inner} lie in several levels of {outer}. It is "
            "for nested designs; for crossed designs use ddf='kenward-roger' or a bootstrap."
        )


def _column_codes(fit: Fit, column: str) -> Indices:
    table = source_of(fit.design).table
    if column not in table.keys:
        raise DataError(f"cluster= names {column!r}, which is not among the model's data.{table.advice(column)}")
    codes = as_factor(table.read(column)).codes[fit.design.rows.positions]
    if gaps := int((codes < 0).sum()):
        raise DataError(f"{column} is missing in {gaps:,} of the model's rows. Give every row a cluster.")
    return codes
