"""Extra zeros: with the chance π a row is zero, and otherwise it comes from the conditional family.

The side is ζ = logit π. A zero, whose conditional loss is ℓ₀, has the loss −log(π + (1 − π) exp(−ℓ₀)), which is not
convex in η. Where the conditional family has no zeros, ℓ₀ is infinite and the model is a hurdle.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.mixed.core.estimate import ZERO_INFLATION
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes, compose, moved
from rmixed.mixed.generalized.families.links import LINKS
from rmixed.mixed.generalized.families.taylor import Taylor, softplus

_EXTRA_ZEROS = AuxiliaryParameter(
    "the probability of an extra zero", "there are no extra zeros", "every response is zero", LINKS["logit"], "zi_"
)
# The least and the greatest π of a start.
_START_RANGE = 0.05, 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class ZeroInflated(Family):
    """`plain` is the conditional family, without its parameters. In a hurdle it gives the zeros no weight."""

    plain: Family
    qualifier, alternative = " with zero_inflation", ", such as a hurdle"

    @classmethod
    def of(cls, plain: Family) -> ZeroInflated:
        if not plain.zero_is_special:
            raise OptionError(f"family={plain.name!r} gives zero no special meaning. Leave zero_inflation= out.")
        own = {field.name: getattr(plain, field.name) for field in fields(Family) if field.name != "known"}
        if not plain.has_zeros and (zero := plain.y == 0).any():
            stand_in = plain.y[zero.argmin()]
            plain = replace(plain, y=np.where(zero, stand_in, plain.y), weights=plain.weights * ~zero, known={})
        return cls(**own, plain=plain)

    @cached_property
    def conditional(self) -> Family:
        parameters = {block: values for block, values in self.parameters.items() if block != ZERO_INFLATION}
        shifted = tuple(block for block in self.shifted if block != ZERO_INFLATION)
        shared = {name: getattr(self, name) for name in ("columns", "offsets", "held")}
        return replace(self.plain, parameters=parameters, shifted=shifted, **shared)

    @property
    def auxiliaries(self) -> Mapping[str, AuxiliaryParameter]:
        return {**self.plain.auxiliaries, ZERO_INFLATION: _EXTRA_ZEROS}

    def informative(self, name: str) -> NDArray[np.bool_]:
        return super().informative(name) if name == ZERO_INFLATION else self.plain.informative(name)

    @property
    def zero_chance(self) -> Any:
        return expit(self.side(ZERO_INFLATION))

    @of_responses
    def _zeros(self) -> Indices:
        return np.flatnonzero(self.y == 0)

    @of_responses
    def copies(self) -> Array:
        return replace(self.plain, weights=self.weights, known={}).copies

    @cached_property
    def _logits(self) -> tuple[Array, Array, Array]:
        """ζ in the rows that are zero; and each row's loss for not being an extra zero, with its slope by ζ."""
        side = self.side(ZERO_INFLATION)
        at_zeros = side[self._zeros] if np.ndim(side) else np.full(len(self._zeros), side)
        return at_zeros, self.copies * _softplus(side), self.copies * expit(side)

    def check(self, response: str) -> None:
        if len(self._zeros) == len(self.y):
            raise DataError(f"the response {response} is zero in every row, so its likelihood has no maximum.")
        self.plain.check(response)
        if self.plain.response == "binomial" and not self.plain.can_be_overdispersed:
            raise DataError(
                f"each row of {response} has only successes or only failures, so an extra zero cannot be told from a "
                "failure. Give the counts as cbind(successes, failures), or leave zero_inflation out."
            )

    def loss(self, at: Mapping[str, Taylor]) -> Taylor:
        rows, logits, zeros = self.conditional.loss(at), at[ZERO_INFLATION], self._zeros
        if not self.plain.has_zeros:
            return rows + self.copies * softplus(np.where(self.y == 0, -1.0, 1.0) * logits)
        own, copies = logits.take(zeros), self.copies[zeros]
        mixed = rows.with_rows(zeros, -copies * (own + softplus(rows.take(zeros) / -copies - own)))
        mixed.value[~np.isfinite(rows.value)] = np.inf
        return mixed + self.copies * softplus(logits)

    def expand(self, predictor: Array) -> Expansion:
        rows, at = self.conditional.expand(predictor), (..., self._zeros)
        (logits, loss, slope), copies = self._logits, self.copies[self._zeros]
        inner = Jet(*[part[at] / copies for part in rows[:4]])
        if not self.plain.has_zeros:
            inner = inner._replace(value=np.full(inner.value.shape, 1e300))
        # With x = ζ + ℓ₀, a zero has the loss softplus(ζ) − ζ − softplus(−x), and is an extra one with the odds eˣ.
        x = logits + inner.value
        own, extra = expit(-x), expit(x)
        spread = copies * own * extra
        outer = Jet(-copies * (logits + _softplus(-x)), copies * own, -spread, spread * (extra - own))

        def mixed(parts: Any, zeros: Any) -> list[Array]:
            wholes = [np.array(np.broadcast_to(part, rows.loss.shape)) for part in parts]
            for whole, values in zip(wholes, zeros, strict=True):
                whole[at] = values
            return wholes

        def slopes() -> list[Slopes]:
            found = [
                Slopes(*mixed(side, moved(outer, inner, Slopes(*[part[at] / copies for part in side]))))
                for side in rows.slopes()
            ]
            by_zero = mixed((0.0, 0.0, 0.0), (-copies * extra, *moved(outer, inner, Slopes(1.0, 0.0, 0.0))[1:]))
            return [*found, Slopes(by_zero[0] + slope, *by_zero[1:])]

        total, *rest = mixed(rows[:4], compose(outer, inner))
        return Expansion(*Jet(total + loss, *rest), slopes).where(np.isfinite(rows.loss))

    @cached_property
    def constant(self) -> float:
        return self.conditional.constant

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """The zeros that the conditional family does not expect."""
        sides, expected = self.conditional.guess(predictor), 0.0
        if self.plain.has_zeros:
            nothing = replace(self.conditional, y=np.zeros(len(self.y)), known={}).with_sides(sides)
            expected = float(self.copies @ np.exp(-nothing.expand(predictor).loss / self.copies))
        share = (self.copies[self._zeros].sum() - expected) / max(self.copies.sum() - expected, 1e-300)
        return {**sides, ZERO_INFLATION: logit(np.clip(share, *_START_RANGE))}

    @property
    def is_convex(self) -> bool:
        return self.conditional.is_convex and not self.plain.has_zeros

    @property
    def can_be_overdispersed(self) -> bool:
        return self.plain.can_be_overdispersed

    @property
    def edges(self) -> Array:
        return self.plain.edges * (self.plain.weights > 0)

    @property
    def unit(self) -> float:
        return self.plain.unit

    def mean(self, predictor: Array) -> Array:
        return self.plain.mean(predictor)

    def expectation(self, mean: Array) -> Array:
        return (1 - self.zero_chance) * self.conditional.expectation(mean)

    @property
    def scales(self) -> dict[str, bool]:
        own = {"response": True, "link": False, "conditional": self.plain.expectation_has_sides, "zprob": True}
        return own | {scale: flag for scale, flag in self.plain.scales.items() if scale not in own}

    def predicted(self, scale: str, predictor: Array) -> Array:
        if scale == "conditional":
            return self.conditional.predicted("response", predictor)
        return np.full(len(predictor), self.zero_chance) if scale == "zprob" else super().predicted(scale, predictor)

    def variance(self, mean: Array) -> Array:
        chance, conditional = self.zero_chance, self.conditional
        return (1 - chance) * (conditional.variance(mean) + chance * conditional.expectation(mean) ** 2)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return self.conditional.sample(mean, rng) * (rng.random(mean.shape) >= self.zero_chance)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        """A binomial trial's latent variable has no place for a zero of the whole row."""
        return np.nan if self.plain.response == "binomial" else super().latent_variance(typical_mean)


def _softplus(x: Any) -> Any:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))
