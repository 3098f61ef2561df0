"""Curves that cannot be fitted: those without a value at the start, and those whose parameters cannot be told apart."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, listed
from rmixed.formula.design import Design
from rmixed.mixed.core.components import INTERCEPT
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.nonlinear.family import Curved

# An eigenvalue of the correlations between the coefficients' columns of slopes that is only rounding.
_DEPENDENT = 1e-13


def check_start(design: Design, family: Curved, predictors: Array) -> None:
    mean, J, H = family.expression.derivatives(predictors, 2)
    variances = family.with_sides(family.around.shape(np.ones(1))).variance(mean)
    faults = (
        (~np.isfinite(mean), "the curve is not finite at the start", "Change start=, or leave out those rows."),
        (
            ~np.isfinite(J.sum(0) + H.sum((0, 1))),
            "the curve has no finite derivatives at the start",
            "Change start=, write the curve without a root or a logarithm of zero, or leave out those rows.",
        ),
        (
            (mean == 0) & ~(variances > 0),
            "the curve is zero at the start, and so is the variance of this kind of error,",
            "Use error='combined', or leave out those rows with subset=.",
        ),
    )
    for wrong, fault, advice in faults:
        if count := int(wrong.sum()):
            first, curve = int(wrong.argmax()), family.expression.curve
            names = [*(node.text for node in curve.inputs), *curve.parameters]
            values = zip(names, [*family.expression.inputs[first], *predictors[:, first]], strict=True)
            row = design.rows.index[[first]].tolist()[0]
            raise DataError(
                f"{fault} in {f'{count:,} rows, first in ' * (count > 1)}row {row!r}, "
                f"where {', '.join(f'{name} = {value:.6g}' for name, value in values)}. {advice}"
            )


def inseparable(model: GeneralizedProblem, family: Curved, coefficients: Array, least: float = _DEPENDENT) -> list[int]:
    """The places of the coefficients that can change together there and leave the curve as it is."""
    J = family.expression.derivatives(family.stacked(model.offset + model.fixed.expand(coefficients)), 1)[1]
    gram = model.fixed.gram(J[0] * J[0] if len(J) == 1 else J[:, None] * J)
    if not np.isfinite(gram).all() or not gram.size:
        return []
    sizes = np.sqrt(np.maximum(gram.diagonal(), _DEPENDENT**2 * gram.diagonal().max()) + 1e-300)
    values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    to_beta = model.fixed.to_beta / sizes
    shares = np.abs(to_beta @ axes[:, values < least]) / np.linalg.norm(to_beta, axis=1, keepdims=True)
    return np.flatnonzero((shares > 100 * least**0.5).any(axis=1)).tolist()


def refusal_to_separate(design: Design, model: GeneralizedProblem, family: Curved) -> DataError | None:
    """A start may be a special point, such as an amplitude of zero, so a second point must show the same."""
    if not inseparable(model, family, model.start):
        return None
    nearby = model.start + 0.3 * np.random.default_rng(0).standard_normal(len(model.start))
    each = ((name, design.schema.columns_of(name)) for name in family.locations)
    names = [name if own == (INTERCEPT,) else f"{name}.{column}" for name, own in each for column in own]
    if lost := [names[model.matrices.kept[j]] for j in inseparable(model, family, nearby)]:
        cause = "separate" if len(lost) > 1 else "determine"
        return DataError(
            f"the data cannot {cause} {listed(lost)}: other values give the very same curve in every row. Write the "
            "curve with fewer parameters, put a number in the place of one, or add rows at other values of its inputs."
        )
    return None
