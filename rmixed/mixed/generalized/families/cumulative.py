"""Ordered categories y = 1, …, K: the chance of category k or a lower one is F((θₖ − η)/s), for the inverse link F.

So ℓ = −log P, with P = F((θ_y − η)/s) − F((θ_{y−1} − η)/s). The two thresholds are a row's sides. They are linear in
the parameters: if two came out of order, the rows between them would have an infinite loss. The scale s is 1 unless
it has a formula. Rows with the same columns of ``thresholds=`` have one *pattern*, and share their thresholds.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula.design import MEAN, Schema
from rmixed.formula.thresholds import THRESHOLDS
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.categories import Categories
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes
from rmixed.mixed.generalized.families.links import LINKS, Link
from rmixed.mixed.generalized.families.taylor import Taylor, composed

# Stands for the infinite thresholds at the two ends.
_END = 1e30
_SEPARATED = "the predictors separate some categories, so the thresholds have no finite estimate"


@dataclass(frozen=True, eq=False)
class Cumulative(Categories):
    """The side of the thresholds has those of each of the `patterns`, end to end. `pattern` has each row's."""

    name = "cumulative"
    links = ("logit", "probit", "cloglog", "loglog", "cauchit")
    convex_links = ("logit", "probit", "cloglog", "loglog")
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        THRESHOLDS: AuxiliaryParameter("the thresholds", "", _SEPARATED, LINKS["identity"])
    }
    response = "ordinal"

    patterns: Array = field(default_factory=lambda: np.ones((1, 1)))
    pattern: Indices | int = 0

    @classmethod
    def for_schema(cls, schema: Schema) -> type[Family]:
        return ScaledCumulative if DISPERSION in schema.predictors else cls

    @classmethod
    def made(cls, link: Link, schema: Schema, **fields: Any) -> Self:
        thresholds, columns = schema.require_thresholds(), fields.pop("columns")
        fields["patterns"] = np.eye(1, len(thresholds.columns))
        if THRESHOLDS in columns:
            fields["patterns"], pattern = np.unique(columns[THRESHOLDS], axis=0, return_inverse=True)
            fields["pattern"] = pattern.ravel()
        return cls(link, columns={**columns, THRESHOLDS: np.kron(fields["patterns"], thresholds.basis)}, **fields)

    @property
    def count(self) -> int:
        return len(self.columns[THRESHOLDS]) // len(self.patterns) + 1

    @of_responses
    def _places(self) -> Indices:
        """Of each row's upper threshold in the flattened `_table`."""
        return self.pattern * (self.count + 1) + self._codes

    @cached_property
    def _table(self) -> Array:
        """Each pattern's thresholds, between the two ends."""
        ends = np.full((len(self.patterns), 1), _END)
        return np.hstack([-ends, np.reshape(self.side(THRESHOLDS), (len(ends), -1)), ends])

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self._table.take(self._places), self._table.take(self._places - 1)

    @property
    def _scale(self) -> Any:
        return 1.0

    @of_responses
    def _marginal_thresholds(self) -> Array:
        return self.link.predictor(self._totals.cumsum()[:-1] / self._totals.sum())

    def check(self, response: str) -> None:
        """Two thresholds are kept apart only by the rows between them."""
        super().check(response)
        columns = self.columns[THRESHOLDS].reshape(len(self.patterns), self.count - 1, -1)
        absent = np.setdiff1d(np.arange(1, self.count + 1), self.y)
        if len(absent) and columns.shape[2] == (self.count - 1) * self.patterns.shape[1]:
            raise DataError(
                f"no row of {response} is in category number {absent[0]} of {self.count}, so the thresholds around "
                "it cannot be estimated. Fit the model anew, which leaves that category out."
            )
        if _rank(self.patterns) < self.patterns.shape[1]:
            raise DataError("the columns of thresholds= depend on each other. Leave out the term that repeats others.")
        gaps, seen = np.diff(columns, axis=1), np.isin(np.arange(self._table_size), self._places)
        seen = seen.reshape(len(columns), -1)[:, 2:-1]
        if not seen.all() and _rank(gaps[seen]) < _rank(gaps.reshape(-1, gaps.shape[2])):
            raise DataError(
                f"category number {seen.sum(axis=0).argmin() + 2} of {response} has too few rows to keep its "
                "thresholds apart: it lacks some level of a term of thresholds=, or has no row at all. Merge it with "
                "a neighbour, or simplify thresholds=."
            )

    @property
    def _table_size(self) -> int:
        return len(self.patterns) * (self.count + 1)

    def transform_of(self, block: str) -> Array | None:
        """The parameters leave the mean of each row's thresholds at zero, since η has that."""
        if block != THRESHOLDS:
            return None
        count, rows = self.count - 1, self.patterns[np.broadcast_to(self.pattern, self.y.shape)]
        basis = self.columns[THRESHOLDS][:count, : self.columns[THRESHOLDS].shape[1] // rows.shape[1]]
        contrasts = linalg.helmert(count).T * count**0.5
        if basis.shape[1] < count:
            contrasts = np.linalg.lstsq(basis, contrasts @ linalg.orth(contrasts.T @ basis, 1e-9))[0]
        return np.kron(np.linalg.inv(square_root(rows.T)) * len(rows) ** 0.5 if rows.shape[1] > 1 else 1.0, contrasts)

    def _chance(self, upper: Array, lower: Array, below: Array, least: Array) -> Array:
        """F(upper) − F(lower), given both. Far in the upper tail it comes from their complements."""
        chance = below - least
        if (far := least > 0.99).any():
            chance[far] = self.link.complement(lower[far]) - self.link.complement(upper[far])
        return chance

    def expand(self, predictor: Array) -> Expansion:
        return self._between(*(bound - predictor for bound in self._bounds))

    def _between(self, upper: Array, lower: Array) -> Expansion:
        """With a scale of 1, from the distances of each row's thresholds from its η."""
        above, below = self.link.jet(upper), self.link.jet(lower)
        valid = (chance := self._chance(upper, lower, above.value, below.value)) > 1e-300
        inverse = valid / (chance := np.where(valid, chance, 1.0))
        first, bend = (above.first - below.first) * inverse, (above.second - below.second) * inverse
        third = (above.third - below.third) * inverse + first * (2 * first * first - 3 * bend)

        def by_threshold(at: Jet, scale: Array) -> Slopes:
            shift = at.first * scale
            tilt = at.second * scale - first * shift
            return Slopes(-shift, tilt, 2 * first * tilt - at.third * scale + bend * shift)

        def slopes() -> list[Slopes]:
            return [by_threshold(above, inverse), by_threshold(below, -inverse)]

        return Expansion(-np.log(chance), first, first * first - bend, third, slopes).times(self.weights).where(valid)

    def row_sides(self) -> Mapping[str, Any]:
        return dict(zip(("upper", "lower"), self._bounds, strict=True))

    def gather(self, by_side: Sequence[Array]) -> list[Array]:
        upper, lower = (
            np.bincount(self._places, rows, self._table_size).reshape(-1, self.count + 1) for rows in by_side[:2]
        )
        by_block: dict[str, Any] = {THRESHOLDS: (upper[:, 1:-1] + lower[:, 2:]).ravel(), DISPERSION: by_side[-1]}
        return [by_block[block] @ self.columns[block] for block in self.parameters]

    def flat_predictor(self) -> float:
        return -float(self._marginal_thresholds.mean())

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        thresholds = np.tile(self._marginal_thresholds + self.flat_predictor(), len(self.patterns))
        return dict.fromkeys(self.sides, 0.0) | {THRESHOLDS: thresholds}

    @property
    def edges(self) -> Array:
        return 1.0 * (self.y == self.count) - (self.y == 1)

    @property
    def is_crossed(self) -> Any:
        """By row, whether its thresholds are out of order, as they can be where they have a slope."""
        return (np.diff(self._table) < 0)[self.pattern].any(axis=-1)

    def doubts(self) -> list[str]:
        if not (count := int(np.sum(self.is_crossed))):
            return []
        return [
            f"The thresholds are out of order in {count:,} of the rows, so the model gives those rows no probabilities "
            "and its likelihood is too high. Simplify thresholds=, or merge the rare categories."
        ]

    def chances(self, predictor: Array) -> Array:
        gaps = (np.sort(self._table)[self.pattern] - predictor[..., None]) / np.expand_dims(self._scale, -1)
        below = self.link.mean(gaps)
        return self._chance(gaps[..., 1:], gaps[..., :-1], below[..., 1:], below[..., :-1])

    def predicted(self, scale: str, predictor: Array) -> Array:
        found = super().predicted(scale, predictor)
        return np.where(np.expand_dims(self.is_crossed, -1), np.nan, found) if scale == "response" else found

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        latent = mean + self._scale * self.link.predictor(np.maximum(rng.random(mean.shape), 1e-300))
        return 1.0 + (self._table[self.pattern, 1:-1] < latent[..., None]).sum(axis=-1)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        """Thresholds with a formula leave no latent variable."""
        if self.link.latent_variance is None or len(self.patterns) > 1:
            return np.nan
        return self.link.latent_variance * float(np.mean(np.square(self._scale)))


class ScaledCumulative(Cumulative):
    """The dispersion is the scale s. It has no intercept, since the thresholds have no unit of their own."""

    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        **Cumulative.sides,
        DISPERSION: AuxiliaryParameter("scale", "the rows' categories are certain", "only the end categories occur"),
    }

    @property
    def _scale(self) -> Any:
        return self.dispersion

    @of_responses
    def _is_inner(self) -> tuple[Any, Any]:
        """Whether each row's upper and lower thresholds are finite."""
        return self.y < self.count, self.y > 1

    def check(self, response: str) -> None:
        super().check(response)
        columns = self.columns[DISPERSION]
        if columns.size and _rank(np.column_stack([columns, np.ones(len(columns))])) == _rank(columns):
            raise DataError(
                "the columns of dispersion= add up to a constant, and a cumulative model has no scale that is common "
                "to all rows. Write that formula with an intercept and main effects, as in '~ a * b'."
            )

    def row_sides(self) -> Mapping[str, Any]:
        return {**super().row_sides(), DISPERSION: self.side(DISPERSION)}

    def expand(self, predictor: Array) -> Expansion:
        rate = 1 / self.dispersion
        gaps = [(bound - predictor) * rate for bound in self._bounds]
        rows = self._between(*gaps)
        first, second = rate * rows.first, rate**2 * rows.second

        def slopes() -> list[Slopes]:
            each = [Slopes(*[rate**k * part for k, part in enumerate(own, 1)]) for own in rows.slopes()]
            upper, lower = (gap * inner / rate for gap, inner in zip(gaps, self._is_inner, strict=True))
            loss, pull, bend = (-upper * a - lower * b for a, b in zip(*each, strict=True))
            return [*each, Slopes(loss, pull - first, bend - 2 * second)]

        return Expansion(rows.loss, first, second, rate**3 * rows.third, slopes)

    def log_density(self, at: Predictors) -> Any:
        rate, ends, gaps = np.exp(-at[DISPERSION]), [], []
        for name, inner, end in zip(("upper", "lower"), self._is_inner, (_END, -_END), strict=True):
            gap: Any = np.where(inner, (np.where(inner, at[name], 0.0) - at[MEAN]) * rate, end)
            ends.append(composed(self.link.jet(gap.value), gap))
            gaps.append(gap.value)
        difference, value = ends[0] - ends[1], self._chance(gaps[0], gaps[1], ends[0].value, ends[1].value)
        return np.log(Taylor(np.where(value > 1e-100, value, np.nan), difference.terms, difference.reach))


def _rank(matrix: Array) -> int:
    if not matrix.size:
        return 0
    root = square_root(matrix.T)
    return len(independent_columns(root, 1e-9 * np.linalg.norm(root, axis=0)).kept)
