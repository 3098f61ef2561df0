"""Any criterion plus −2 log of a prior on each term's covariance.

In whitened columns a term's penalty is p = constant + c·logdet Ψ + tr(BΨᵏ), where k is ±1 unless Ψ is a number. With
G = k Ψ^((k−1)/2) B Ψ^((k−1)/2):

    tr(BΨᵏ) = tr(GΨ)/k      ∂p/∂Ψ = cΨ⁻¹ + G      D²p[ξ, ζ] = tr(((k − 1)G − cΨ⁻¹) ξΨ⁻¹ζ)

A prior on the covariance itself has e^η Ψ in place of Ψ, and η = log σ² is then one of the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, did_you_mean
from rmixed.formula.design import RandomTerm
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.structures import full_rank
from rmixed.mixed.core.wrapping import WrappedValue, Wrapper
from rmixed.mixed.priors.densities import Density

# Standard deviations this many times σ, and still growing, are on their way to infinity.
_RUNAWAY = 1e3


@dataclass(frozen=True, kw_only=True)
class Penalised(Wrapper):
    """`densities` are whitened and by term. The terms in `absolute` have their prior on σ²Ψ."""

    densities: Mapping[int, Density]
    absolute: frozenset[int]

    def start(self, factors: Sequence[Array]) -> PenalisedValue:
        return PenalisedValue(self, self.inner.start(factors))

    def evaluate(self, space: ProductSpace) -> PenalisedValue:
        return PenalisedValue(self, self.inner.evaluate(space))


def penalised(criterion: Criterion, prior: Any) -> Criterion:
    """The criterion with the penalty of `FitOptions.prior`; the criterion itself if that is None."""
    if prior is None:
        return criterion
    covariances = criterion.covariances
    priors = _by_term(prior, covariances.terms)
    densities = {t: _whitened(p, covariances.terms[t], covariances.whiteners[t]) for t, p in priors.items()}
    absolute = frozenset(t for t, p in priors.items() if not p.common_scale)
    if absolute:
        if (unprofiled := criterion.unprofiled()) is None:
            raise OptionError("common_scale=False is for lmer with one residual variance. Leave it out here.")
        criterion = unprofiled
    return Penalised.around(criterion, densities=densities, absolute=absolute)


def _by_term(prior: Any, terms: Sequence[RandomTerm]) -> dict[int, Any]:
    if not isinstance(prior, dict):
        return dict.fromkeys(range(len(terms)), prior)
    known = list(dict.fromkeys(name for term in terms for name in (term.name, term.group)))
    for name in prior.keys() - known:
        raise OptionError(f"prior names {name!r}, but the random terms are {known}.{did_you_mean(name, known)}")
    chosen = {t: prior.get(term.name, prior.get(term.group)) for t, term in enumerate(terms)}
    return {t: value for t, value in chosen.items() if value is not None}


def _whitened(prior: Any, term: RandomTerm, whitener: Array) -> Density:
    if full_rank(term) < len(term.columns):
        raise OptionError(
            f"a prior is for a covariance of full rank, which {term.text} does not have. Give prior= as a dict that "
            "names only the other terms."
        )
    if whitener.shape[0] != whitener.shape[1]:
        raise DataError(
            f"the columns of {term.text} depend on each other, so it can take no prior. Drop one of those columns "
            "from the term."
        )
    try:
        constant, weight, matrix, power = prior._density(len(whitener))
    except OptionError as error:
        raise OptionError(f"the {type(prior).__name__} prior does not suit {term.text}: {error}") from None
    change = np.abs(whitener) ** power if len(whitener) == 1 else whitener if power > 0 else np.linalg.inv(whitener).T
    return Density(constant + 2 * weight * np.linalg.slogdet(whitener)[1], weight, change.T @ matrix @ change, power)


class _TermPenalty:
    """One term's p, with Ψ⁻¹, cΨ⁻¹ as `pull` and G as `slope`."""

    def __init__(self, density: Density, root: RelativeFactor, log_variance: float) -> None:
        constant, weight, matrix, self.power = density
        axes, scales = root.axes, np.maximum(root.scales, 1e-20)
        half = (axes * scales ** (self.power - 1)) @ axes.T
        multiple = float(np.exp(self.power * log_variance))
        self.inverse = root.dual @ root.dual.T
        self.pull, self.slope = weight * self.inverse, self.power * multiple * half @ matrix @ half
        self.trace = multiple * float(((axes.T @ matrix @ axes).diagonal() * scales ** (2 * self.power)).sum())
        self.weight, self.order = weight, len(scales)
        self.value = constant + weight * (2 * float(np.log(scales).sum()) + self.order * log_variance) + self.trace
        if weight and not root.scales.all():
            self.value = math.inf

    def second_derivatives(self, basis: Array) -> Array:
        left = ((self.power - 1) * self.slope - self.pull) @ basis @ self.inverse
        return np.einsum("iab,jba->ij", left, basis)


class PenalisedValue(WrappedValue):
    criterion: Penalised

    def __init__(self, criterion: Penalised, inner: CriterionValue) -> None:
        super().__init__(criterion, inner)
        if not math.isfinite(inner.value):
            return
        eta = float(self.extra_blocks[0].point[0]) if criterion.absolute else 0.0
        with np.errstate(all="ignore"):
            self._terms = {
                t: _TermPenalty(density, self.roots[t], eta * (t in criterion.absolute))
                for t, density in criterion.densities.items()
            }
        self.penalty = float(sum(term.value for term in self._terms.values()))
        self.value = inner.value + self.penalty if math.isfinite(self.penalty) else math.inf

    @lazy
    def expected_and_observed(self) -> tuple[Sequence[Array], Sequence[Array]]:
        expected, observed = map(list, self.inner.expected_and_observed)
        for t, term in self._terms.items():
            expected[t] = expected[t] + term.pull * (term.weight > 0) + term.slope * (term.power > 0)
            observed[t] = observed[t] - term.pull * (term.weight < 0) - term.slope * (term.power < 0)
        return expected, observed

    @lazy
    def slopes(self) -> Sequence[Array]:
        slopes = list(self.inner.slopes)
        for t, term in self._terms.items():
            slopes[t] = slopes[t] + term.pull + term.slope
        return slopes

    @property
    def extra_slopes(self) -> Sequence[Array]:
        if not self.criterion.absolute:
            return self.inner.extra_slopes
        terms = [self._terms[t] for t in self.criterion.absolute]
        return [self.inner.extra_slopes[0] + sum(term.weight * term.order + term.power * term.trace for term in terms)]

    def second_derivatives(self) -> Array:
        second = self.inner.second_derivatives()
        for t, term in self._terms.items():
            at = self.space.slices[t]
            second[at, at] += term.second_derivatives(self.bases[t])
            if t in self.criterion.absolute:
                mixed = term.power * (self.bases[t] * term.slope).sum((-2, -1))
                second[at, -1] += mixed
                second[-1, at] += mixed
                second[-1, -1] += term.power**2 * term.trace
        return second

    def check_bounded(self) -> None:
        """Refuse an improper prior that has driven a variance towards infinity."""
        super().check_bounded()
        for t, term in self._terms.items():
            if term.weight < 0 and not term.trace and self.roots[t].scales.max() > _RUNAWAY:
                raise DataError(
                    f"the levels of {self.covariances.terms[t].text} are too few for an improper prior, which "
                    "drives the variance to infinity. Give the prior a finite scale, as in Wishart(scale=10)."
                )


def unpenalised(point: CriterionValue) -> tuple[CriterionValue, float]:
    """The model's own criterion at a point, and the penalty there."""
    return (point.inner, point.penalty) if isinstance(point, PenalisedValue) else (point, 0.0)
