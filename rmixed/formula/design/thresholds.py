"""An ordinal model has a threshold between each two neighbouring categories, in place of the intercept.

The m thresholds come first among the coefficients. Each has a column of X that holds −1/m, so that Xβ is the latent
response counted from the mean of the thresholds, as marginal means report it.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.formula.design import Schema
from rmixed.formula.variables.levels import labels


def with_thresholds(schema: Schema) -> Schema:
    """From a schema whose first column is the intercept."""
    if not (count := schema.n_thresholds):
        return schema
    names = [f"{low}|{high}" for low, high in pairwise(labels(schema.recipe.response_levels))]
    terms = [replace(term, columns=tuple(j + count - 1 for j in term.columns)) for term in schema.fixed_terms]
    return replace(schema, fixed_names=(*names, *schema.fixed_names[1:]), fixed_terms=tuple(terms))


def with_leading_columns(matrix: Any, old: int, new: int, value: float) -> Any:
    """A dense or sparse X with its first `old` columns replaced by `new` ones that hold a value."""
    parts = [np.full((matrix.shape[0], new), value), matrix[:, old:]]
    return sparse.csc_array(sparse.hstack(parts)) if sparse.issparse(matrix) else np.hstack(parts)
