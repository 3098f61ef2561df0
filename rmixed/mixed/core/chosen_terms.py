"""Fixed terms that an argument singles out, and orthonormal columns for them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, did_you_mean, listing
from rmixed.formula import Schema
from rmixed.formula.language.formula import read_formula
from rmixed.formula.language.terms import summands
from rmixed.linalg.triangles import independent_columns, square_root

# What is left of a column after those before it, as a share of its length, if it depends on them.
DEPENDENT = 1e-10
SELECTED = (
    "The fixed terms were selected on these data. The p-values and intervals ignore the selection, so they overstate "
    "the evidence."
)


def chosen_columns(schema: Schema, argument: str, formula: str | None) -> tuple[int, ...]:
    """The columns of X of the terms in a one-sided formula. The intercept is among them only if it is written, as 1."""
    if formula is None:
        return ()
    if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
        raise OptionError(f"{argument} must be a one-sided formula such as '~ age + sex', not {formula!r}.")
    chosen, known = read_formula(formula), {frozenset(term.variables): term for term in schema.fixed_terms}
    if chosen.bars or chosen.offsets:
        raise OptionError(f"{argument} names fixed terms of the model, so it takes no random term and no offset.")
    has_one = any(added and part.text == "1" for added, part in summands(chosen.tree.args[-1], True))
    columns = [0] if has_one and schema.fixed_names[:1] == ("(Intercept)",) else []
    for term, label in zip(chosen.fixed.terms, chosen.fixed.labels, strict=True):
        if (found := known.get(frozenset(node.text for node in term))) is None:
            names = [own.name for own in schema.fixed_terms]
            advice = did_you_mean(label, names) or f" Add it to the formula, whose terms are {listing(names)}."
            raise OptionError(f"{argument} has {label}, which is no fixed term of the model.{advice}")
        columns += found.columns
    return tuple(sorted(columns))


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Basis(NamedTuple):
    """`columns` = X · `transform` are orthogonal, have a mean square of one, and span X's `kept` columns in order."""

    columns: Array
    transform: Array
    kept: Indices

    def fitted(self, response: Array) -> tuple[Array, Array]:
        """The least-squares coefficients of X, and the residual. The second pass removes the first one's rounding."""
        first = self.columns.T @ response / len(response)
        residual = response - self.columns @ first
        second = self.columns.T @ residual / len(response)
        return self.transform @ (first + second), residual - self.columns @ second


def orthonormal_basis(matrix: Array, order: Indices | None = None) -> Basis:
    """The columns are taken in this `order`, and one that depends on those before it is dropped."""
    order = np.arange(matrix.shape[1]) if order is None else order
    if not len(order):
        return Basis(matrix[:, :0], np.zeros((matrix.shape[1], 0)), order)
    root = square_root(matrix[:, order].T)
    kept, own, _ = independent_columns(root, DEPENDENT * np.sqrt((root * root).sum(0)))
    transform = np.zeros((matrix.shape[1], len(kept)))
    transform[order] = own * np.sqrt(len(matrix))
    return Basis(matrix @ transform, transform, order[kept])
