"""The parameters that intervals are for: standard deviations, correlations, the residual's, and coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmixed.errors import check_option
from rmixed.formula.design import RandomTerm
from rmixed.inference.distributions import check_level
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.structures import structure_of
from rmixed.mixed.core.structures.scaled import Scaled
from rmixed.typeset.frames import ResultFrame


class Parameter(NamedTuple):
    """`place` is the position of a random term in the schema, or of the parameter among the others or in β.

    A "rho" is the one correlation of a structured term. `columns` are those of the term that it concerns.
    """

    name: str
    kind: Literal["sd", "cor", "rho", "other", "beta"]
    place: int
    columns: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_scale(self) -> bool:
        """Whether it is a positive parameter of the residual, which the criterion holds as a logarithm."""
        return self.kind == "other" and self.lower == 0


def parameters_of(fit: Fit) -> list[Parameter]:
    """With lme4's names, in lme4's order."""
    found: list[Parameter] = []
    for place, term in enumerate(fit.schema.terms):
        taken = {parameter.name for parameter in found}
        clash = any(parameter.name in taken for parameter in _of_term(term, place, term.group))
        found += _of_term(term, place, term.name if clash else term.group)
    names = fit.names
    for place, (name, other) in enumerate(fit.other_parameters().items()):
        label = f"{name}|Residual" if name in names else name
        found.append(
            Parameter(label, "other", place, (), 0.0 if other.logarithmic else other.limits[0], other.limits[1])
        )
    return found + [Parameter(name, "beta", place) for place, name in enumerate(names)]


def _of_term(term: RandomTerm, place: int, group: str) -> Iterator[Parameter]:
    structure, names = structure_of(term), term.columns
    scaled = structure if isinstance(structure, Scaled) else None
    if scaled and scaled.homogeneous:
        yield Parameter(f"sd|{group}", "sd", place, tuple(range(len(names))), 0.0)
    else:
        for a, name in enumerate(names):
            yield Parameter(f"sd_{name}|{group}", "sd", place, (a,), 0.0)
            for b in () if scaled else range(a + 1, len(names)):
                yield Parameter(f"cor_{names[b]}.{name}|{group}", "cor", place, (a, b), -1.0, 1.0)
    if scaled and scaled.correlated:
        yield Parameter(f"cor|{group}", "rho", place, (), scaled.least_correlation, 1.0)


def chosen_parameters(fit: Fit, wanted: Any) -> list[Parameter]:
    """All parameters, those named, or one of lme4's sets "beta_" and "theta_"."""
    everything = parameters_of(fit)
    if wanted is None:
        return everything
    choices = {
        "beta_": [parameter for parameter in everything if parameter.kind == "beta"],
        "theta_": [parameter for parameter in everything if parameter.kind != "beta"],
    } | {parameter.name: [parameter] for parameter in everything}
    names = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    for name in names:
        check_option("A parameter", name, choices)
    return list(dict.fromkeys(parameter for name in names for parameter in choices[name]))


def values_of(fit: Fit, parameters: Sequence[Parameter]) -> list[float]:
    """The estimates. A correlation is NaN where a lack of variance leaves it without meaning."""
    factors, others = fit.relative_factors, list(fit.other_parameters().values())
    lengths = [np.sqrt((factor * factor).sum(1)) for factor in factors]

    def value(parameter: Parameter) -> float:
        _, kind, place, columns, *_ = parameter
        if kind == "beta":
            return fit.estimate.beta[place]
        if kind == "other":
            return others[place].estimate
        if kind == "sd":
            return fit.effect_scale * lengths[place][columns[0]]
        if kind == "rho":
            defined = np.count_nonzero(lengths[place]) > 1
            return structure_of(fit.schema.terms[place]).theta(factors[place])[-1] if defined else math.nan
        a, b = columns
        product = lengths[place][a] * lengths[place][b]
        return min(max(factors[place][a] @ factors[place][b] / product, -1.0), 1.0) if product else math.nan

    return [float(value(parameter)) for parameter in parameters]


def separated(fit: Fit) -> tuple[str, ...]:
    """The coefficients that have no finite estimate, and are held at arbitrary values."""
    return getattr(fit, "separated", ())


def interval_table(names: Sequence[Any], limits: Any) -> pd.DataFrame:
    return ResultFrame(np.reshape(limits, (len(names), 2)), list(names), ["lower", "upper"], dtype=float)


def cutoff(level: float) -> float:
    """The normal quantile of a two-sided interval, after checking its level."""
    check_level(level)
    return float(-ndtri((1 - level) / 2))
