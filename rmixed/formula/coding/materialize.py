"""formulaic multiplies the coded variables into columns.

It gets lookup-only factors under made-up keys, so no text of the user's is ever run as Python. One call serves all the
dense matrices of a design, and a term that several of them share is made once.

The materializer overrides private methods, because formulaic's public one adds over a tenth to the time of a small fit.
So formulaic is pinned to one minor version.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from formulaic import ModelSpec, ModelSpecs, SimpleFormula
from formulaic.materializers import FactorValues, FormulaMaterializer
from formulaic.parser.types import Factor, Term

from rmixed._typing import Array
from rmixed.formula.coding.matrices import ColumnPlan
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.values import Value


class _Materializer(FormulaMaterializer):
    """Takes one specification of variables that are coded already, and gives each term's columns, unjoined."""

    INTERFACE_EXPLICIT_OVERRIDES = False
    _encode_constant = _encode_numerical = _encode_categorical = None

    def _prepare_model_specs(self, spec: Any) -> ModelSpecs:
        return ModelSpecs(spec)

    def _prepare_factor_evaluation_model_spec(self, model_specs: Any) -> tuple[Any, ModelSpec]:
        return (factor for term in model_specs.root.formula for factor in term.factors), model_specs.root

    def _encode_evaled_factor(self, factor: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False) -> Any:
        return {f"{factor.expr}[{place}]": column for place, column in enumerate(factor.values.__wrapped__)}

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        columns = dict(cols)
        return [[columns[name] for name in term.columns] for term in spec.structure]


@lru_cache(maxsize=64)
def _spec(terms: tuple[tuple[str, ...], ...]) -> ModelSpec:
    """R's rule has chosen each factor's columns, so formulaic is to reduce no rank and to move no term."""
    products = [Term([Factor(key, eval_method="lookup") for key in term]) for term in terms]
    return ModelSpec(SimpleFormula(products, _ordering="none"), ensure_full_rank=False, na_action="ignore")


def dense_matrices(plans: Sequence[ColumnPlan], values: Mapping[str, Value], n_rows: int) -> list[Array]:
    """A matrix in Fortran order for each plan. Factors among ``values`` have the levels of their codings."""
    width = sum(plan.width for plan in plans)
    check_memory(f"model matrices of {n_rows:,} rows and {width:,} columns", n_rows * width)
    terms = dict.fromkeys(term for plan in plans for term in plan.parts)
    keys = {part: f"v{place}" for place, part in enumerate(dict.fromkeys(part for term in terms for part in term))}
    coded = {key: FactorValues(part.columns(values[part.variable]), kind="numerical") for part, key in keys.items()}
    spec = _spec(tuple(tuple(keys[part] for part in term) for term in terms))
    made = dict(zip(terms, _Materializer(coded).get_model_matrix(spec), strict=True))
    matrices = [np.empty((n_rows, plan.width), order="F") for plan in plans]
    for matrix, plan in zip(matrices, plans, strict=True):
        for place, column in enumerate([1.0] * plan.terms.intercept + [c for term in plan.parts for c in made[term]]):
            matrix[:, place] = column
    return matrices
