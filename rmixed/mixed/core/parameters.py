"""The table of all of a fit's parameters, from which intervals, resampling, reports and the count of them read.

A block of parameters is declared once, by its names and limits, as a `Kernel` or a family's `AuxiliaryParameter` does.
Every block of the estimate has rows here, which need no data. Their slopes follow too, if the criterion has a block of
the same name in the usual coordinates: the logarithm of a positive parameter, the inverse hyperbolic tangent of one
with two limits, and otherwise the parameter itself. A fit that names a block's parameters otherwise does so in
`Fit.named_parameters`, and one whose coordinates are others gives their slopes in `Fit.other_parameters`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import RandomTerm
from rmixed.formula.language.structures import SMOOTH
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import BlockEstimate, ParameterForInterval
from rmixed.mixed.core.related import relation_limits
from rmixed.mixed.core.structures import full_rank, structure_of
from rmixed.mixed.core.structures.scaled import Scaled
from rmixed.mixed.core.structures.smooth import Penalties

if TYPE_CHECKING:
    from rmixed.mixed.core.fit import Fit

_UNBOUNDED = (-math.inf, math.inf)
# A parameter within this share of its range from an end is there.
_EDGE = 1e-6


class Parameter(NamedTuple):
    """`place` is the position of a random term in the schema, or of the parameter in `Fit.own_parameters` or in β.

    A "rho" is the one correlation of a structured term. `columns` are those of the term that it concerns. The `owner`
    is the name of a term, a predictor or a block. A parameter that is not `free` follows from the others, and so does
    not count. `shown` is its label and value in a table of models, unless it is a coefficient or a term's.
    """

    name: str
    kind: Literal["sd", "cor", "rho", "other", "beta"]
    place: int
    columns: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf
    owner: str = ""
    estimate: float = math.nan
    is_at_limit: bool = False
    free: bool = True
    shown: tuple[str, float] | None = None

    @property
    def is_scale(self) -> bool:
        """Whether it is a positive parameter of a block, whose intervals are found on the logarithmic scale."""
        return self.kind == "other" and self.lower == 0 and self.upper == math.inf

    @property
    def is_deviation(self) -> bool:
        """Whether it is a standard deviation, of a term or of the residuals."""
        return self.kind == "sd" or (self.is_scale and self.name.startswith(("sd_", "sd|", "sigma")))


def own_parameter(
    name: str, owner: str, estimate: float, limits: Sequence[float] = _UNBOUNDED, label: str | None = None
) -> Parameter:
    """A parameter that is neither a listed coefficient nor a term's. Only one with a `label` is `shown`."""
    (lower, upper), shown = limits, None if label is None else (label, estimate)
    margin = _EDGE * (upper - lower) if math.isfinite(upper - lower) else 0.0
    at_limit = not lower + margin < estimate < upper - margin
    return Parameter(name, "other", 0, (), lower, upper, owner, estimate, at_limit, shown=shown)


def block_coefficients(owner: str, block: BlockEstimate, prefix: str) -> list[Parameter]:
    """Those of a further predictor that were estimated. They are not `shown`, since they have tables of their own."""
    return [own_parameter(prefix + block.names[j], owner, float(block.values[j])) for j in block.estimated]


def plain_parameters(fit: Fit, named: Sequence[Parameter]) -> list[Parameter]:
    """Those of the blocks that own none of the `named` parameters."""
    found, taken, limits = [], {parameter.owner for parameter in named}, relation_limits(fit.schema)
    for owner, block in fit.estimate.blocks.items():
        if owner in fit.schema.predictors and owner not in taken:
            found += block_coefficients(owner, block, f"{owner}_")
        elif owner not in taken:
            rows = zip(block.names, block.values.tolist(), limits.get(owner) or repeat(_UNBOUNDED), strict=False)
            every = [own_parameter(name, owner, value, ends, name) for name, value, ends in rows]
            found += [every[j] for j in block.estimated]
    return found


def table_of(fit: Fit) -> list[Parameter]:
    """With lme4's names, in lme4's order."""
    of_terms: list[Parameter] = []
    for place, term in enumerate(fit.shown_terms):
        taken = {parameter.name for parameter in of_terms}
        clash = any(parameter.name in taken for parameter in _of_term(term, place, term.group))
        of_terms += _of_term(term, place, term.name if clash else term.group)
    pairs, names = zip(of_terms, values_of(fit, of_terms), strict=True), fit.names
    found = [p._replace(estimate=value, is_at_limit=_is_on_boundary(fit, p, value)) for p, value in pairs]
    for place, own in enumerate(fit.own_parameters):
        found.append(own._replace(place=place, name=f"{own.name}|Residual" if own.name in names else own.name))
    listed = enumerate(zip(names, fit.estimate.beta.tolist(), strict=True))
    return found + [Parameter(name, "beta", j, owner=fit.schema.main, estimate=value) for j, (name, value) in listed]


def _of_term(term: RandomTerm, place: int, group: str) -> Iterator[Parameter]:
    structure, names = structure_of(term), term.columns
    scaled, row = structure if isinstance(structure, Scaled) else None, partial(Parameter, owner=term.name)
    if isinstance(structure, Penalties):
        # A penalty's standard deviation is that of an effect in which no other penalty has a share.
        for m, shares in enumerate(structure.shares):
            yield row(
                f"sd{m + 1 if len(structure.shares) > 1 else ''}|{term.name}", "sd", place, (shares.argmax(),), 0.0
            )
    elif scaled and scaled.homogeneous:
        yield row(f"sd|{group}", "sd", place, tuple(range(len(names))), 0.0)
    else:
        for a, name in enumerate(names):
            yield row(f"sd_{name}|{group}", "sd", place, (a,), 0.0)
            for b in () if scaled or full_rank(term) == 1 else range(a + 1, len(names)):
                yield row(f"cor_{names[b]}.{name}|{group}", "cor", place, (a, b), -1.0, 1.0)
    if scaled and scaled.correlated:
        yield row(f"cor|{group}", "rho", place, (), scaled.least_correlation, 1.0)


def _is_on_boundary(fit: Fit, parameter: Parameter, value: float) -> bool:
    """Correlated effects are there together, since their covariance has lost a rank."""
    independent = fit.schema.terms[parameter.place].structure in ("diag", SMOOTH)
    return value == 0 if independent else fit.estimate.terms[parameter.place].is_singular


def values_of(fit: Fit, parameters: Sequence[Parameter]) -> list[float]:
    """The estimates in this fit of some parameters, which may be from the table of another fit of the same model.

    A correlation is NaN where a lack of variance leaves it without meaning."""
    factors = fit.relative_factors
    others = fit.own_parameters if any(parameter.kind == "other" for parameter in parameters) else []
    lengths = [np.sqrt((factor * factor).sum(1)) for factor in factors]

    def value(parameter: Parameter) -> float:
        _, kind, place, columns = parameter[:4]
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


def shown_parameters(fit: Fit) -> dict[str, float]:
    """By label, all that a table of models shows besides the coefficients and the terms' covariances."""
    scale = {"sd(Residual)": fit.estimate.sigma} if fit.has_scale and not fit.residual_model else {}
    return scale | dict(own.shown for own in fit.own_parameters if own.shown)


def slopes_of(fit: Fit, point: CriterionValue, parameter: Parameter) -> ParameterForInterval:
    """How one of the fit's own parameters moves with the extra blocks of its `free_point`, which is `point`."""
    own, count = fit.own_parameters[parameter.place], sum(part.size for part in point.extra_blocks)
    if (special := fit.other_parameters().get(own.name)) is not None:
        return special
    block, earlier = fit.estimate.blocks[own.owner], list(point.criterion.blocks).index(own.owner)
    place = sum(part.size for part in point.extra_blocks[:earlier]) + block.estimated.index(block.names.index(own.name))
    bounded = partial(_between, place, own.lower, own.upper) if math.isfinite(own.upper) else None
    return ParameterForInterval(own.estimate, np.eye(count)[place], own.is_scale, (own.lower, own.upper), bounded)


def _between(place: int, lower: float, upper: float, extra: Array) -> tuple[float, Array]:
    half, bent = (upper - lower) / 2, math.tanh(extra[place])
    return upper - half * (1 - bent), half * (1 - bent * bent) * np.eye(len(extra))[place]
