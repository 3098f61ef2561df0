"""A fit's linear predictors, each as tests, means and tables see it.

`Estimate.beta` holds the coefficients that ``fixef()`` *lists*: any thresholds, and then, end to end, those of each
predictor that has no block of its own. That is the mean, or all the categories of a response, or all the parameters
of a curve. The coefficients of a *further* predictor, such as the dispersion, are in the block of its name.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError, check_option
from rmixed.formula.design import MEAN, Design, Predictor, RandomTerm, Schema
from rmixed.formula.thresholds import FLEXIBLE, THRESHOLDS
from rmixed.formula.variables.levels import labels
from rmixed.mixed.core.estimate import DISPERSION, ZERO_INFLATION, Coefficients, Estimate

INTERCEPT = "(Intercept)"

Value = TypeVar("Value")


class Role(NamedTuple):
    """The `link` of a further predictor leads from its `quantity`, and `meaning` says both in words."""

    link: str
    quantity: str
    meaning: str


# In the order of a summary. A gap is for the family's name of its dispersion.
ROLES = {
    ZERO_INFLATION: Role("logit", "the chance of an extra zero", "log-odds of an extra zero"),
    DISPERSION: Role("log", "{}", "log of {}"),
}


@dataclass(frozen=True, eq=False)
class PredictorEstimate(Coefficients):
    """Of the columns of one predictor's X. The roots of all predictors share their columns, and a shorter one ends
    in zeros, so that cross-covariances are products of roots."""

    kept: Indices
    aliases: Array
    beta: Array
    beta_root: Array


@dataclass(frozen=True, eq=False)
class Component:
    """One predictor of a fit, or if `name` is None, all that the fit lists."""

    fit: Components
    name: str | None

    @property
    def is_listed(self) -> bool:
        return self.name not in self.fit.estimate.blocks

    @property
    def parts(self) -> list[Component]:
        """The single predictors."""
        return [self] if self.name else [Component(self.fit, name) for name in self.fit.listed_predictors]

    @property
    def predictor(self) -> Predictor:
        """Of all that are listed, the first."""
        return self.fit.schema.predictors[self.name or self.fit.schema.main]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the coefficients, with those that were dropped."""
        schema = self.fit.schema
        if self.name:
            return schema.columns_of(self.name)
        names = schema.fixed_names
        if schema.main != MEAN:
            names = tuple(part.label(column) for part in self.parts for column in part.columns)
        return schema.thresholds.listed if schema.thresholds else names

    @property
    def names(self) -> list[str]:
        """Of the coefficients that were estimated."""
        columns = self.columns
        return [columns[j] for j in self._kept]

    @property
    def dropped(self) -> list[str]:
        """The names of the columns that depend on the others."""
        kept = set(self._kept)
        return [name for j, name in enumerate(self.columns) if j not in kept]

    @property
    def beta(self) -> Array:
        return self.estimate.beta if self.is_listed else self.fit.estimate.blocks[str(self.name)].values[self._kept]

    @property
    def errors(self) -> Array:
        """The model's standard errors, which are known even where the covariances are not."""
        known = None if self.is_listed else self.fit.estimate.blocks[str(self.name)].errors
        return np.linalg.norm(self.estimate.beta_root, axis=1) if known is None else known[self._kept]

    @property
    def _kept(self) -> list[int]:
        """Known without the standard errors, which can be costly."""
        blocks = self.fit.estimate.blocks
        return self.estimate.kept.tolist() if self.is_listed else list(blocks[str(self.name)].estimated)

    def label(self, column: str) -> str:
        """The name of one of this predictor's columns or terms among those of all the listed ones."""
        if self.name == MEAN:
            return column
        is_constant = self.columns == (INTERCEPT,) == (column,) and not self.fit.shares_terms
        return str(self.name) if is_constant else f"{self.name}.{column}"

    @cached_property
    def estimate(self) -> Coefficients:
        whole = self.fit.estimate
        if not self.is_listed:
            return self.fit.block_coefficients(str(self.name))
        if self._from_columns is None:
            return whole
        mapping, rows = self._from_columns, self._from_columns[:, whole.kept]
        kept, aliases = np.flatnonzero(rows.any(axis=1)), mapping @ whole.aliases
        return PredictorEstimate(
            kept, aliases[:, aliases.any(axis=0)], rows[kept] @ whole.beta, rows[kept] @ whole.beta_root
        )

    def estimable(self, combinations: Any) -> NDArray[np.bool_]:
        """As `Coefficients.estimable`. A file of version 0.2 has no aliases of a block, so nothing is ruled out."""
        if not self.is_listed and self.fit.estimate.blocks[str(self.name)].aliases is None:
            return np.ones(combinations.shape[0], bool)
        return self.estimate.estimable(combinations)

    def from_listed(self, rows: Array) -> Array:
        """Rows for each of the listed coefficients that were kept, such as a root's, as rows for each of these."""
        if self._from_columns is None:
            return rows
        return self._from_columns[self.estimate.kept][:, self.fit.estimate.kept] @ rows

    def over_listed(self, contrasts: Array) -> Array:
        """Combinations of these kept coefficients, as combinations of all the listed ones that were kept."""
        if self._from_columns is None:
            return contrasts
        return contrasts @ self.from_listed(np.eye(len(self.fit.estimate.kept)))

    @cached_property
    def _from_columns(self) -> Array | None:
        """The matrix that gives these coefficients from the listed ones, or None if they are the same."""
        schema, names = self.fit.schema, self.fit.listed_predictors
        if self.name is not None and schema.thresholds:
            return schema.thresholds.to_main
        if self.name is None or len(names) == 1:
            return None
        widths = [len(schema.columns_of(name)) for name in names]
        return np.eye(len(self.columns), sum(widths), sum(widths[: names.index(self.name)]))

    @property
    def title(self) -> str:
        """For a heading."""
        return str(self.name).replace("_", " ").capitalize()

    @property
    def role(self) -> Role:
        return self.fit.role_of(self.predictor.name)


@dataclass(frozen=True, eq=False)
class ThresholdComponent(Component):
    """The coefficients of ``thresholds=``: all of them, or those of the threshold at one `place`."""

    place: int | None = None

    @property
    def parts(self) -> list[Component]:
        count = len(self.fit.schema.require_thresholds().cuts)
        return [replace(self, place=place) for place in range(count)] if self.place is None else [self]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return self.fit.thresholds if self.place is None else self.predictor.columns

    def estimable(self, combinations: Any) -> NDArray[np.bool_]:
        """No column of that formula is ever dropped."""
        return np.ones(combinations.shape[0], bool)

    @cached_property
    def _from_columns(self) -> Array | None:
        thresholds = self.fit.schema.require_thresholds()
        rows = np.eye(len(thresholds), len(thresholds.listed))
        return rows if self.place is None else rows[self.place :: len(thresholds.cuts)]


class Components(ABC):
    """The part of a fit that hands out its predictors."""

    design: Design
    estimate: Estimate

    # Whether several listed predictors are one formula's, as a response's categories are, so that a term is tested in
    # all of them at once. The parameters of a curve are not.
    shares_terms = True

    @property
    @abstractmethod
    def schema(self) -> Schema: ...

    @property
    @abstractmethod
    def link_name(self) -> str: ...

    @property
    @abstractmethod
    def dispersion_name(self) -> str: ...

    @abstractmethod
    def cached(self, name: str, compute: Callable[[], Value]) -> Value: ...

    def component(self, name: str | None = None) -> Component:
        """By a user's name for it."""
        if isinstance(name, str) and name in ROLES and name not in self.schema.predictors:
            raise OptionError(f"this model has no {name} formula. Fit one with {name}='~ group'.")
        if name is not None:
            check_option("component", name, self.schema.predictors)
        return (ThresholdComponent if name == THRESHOLDS else Component)(self, name)

    @property
    def predictors(self) -> Mapping[str, Coefficients]:
        return Predictors(self)

    @property
    def main(self) -> Coefficients:
        """The coefficients of the columns of `Rows.X`."""
        return self.predictors[self.schema.main]

    @property
    def thresholds(self) -> tuple[str, ...]:
        """The names of the listed coefficients that belong to no column of X, and stand in for its intercept."""
        return self.schema.thresholds.names if self.schema.thresholds else ()

    @property
    def form_of_thresholds(self) -> str:
        """What ``thresholds=`` was, unless that is the default."""
        if THRESHOLDS in self.schema.predictors:
            return self.schema.predictors[THRESHOLDS].formula
        return own.spacing if (own := self.schema.thresholds) and own.spacing != FLEXIBLE else ""

    def labels_on(self, scale: str) -> list[str]:
        """Of the columns of a prediction that has several values for a row."""
        return self.listed_predictors if scale == "link" else list(labels(self.schema.recipe.response_levels))

    @property
    def has_mean(self) -> bool:
        """Unordered categories have none."""
        return (kind := self.schema.categories) is None or bool(kind.ordered)

    @property
    def listed_predictors(self) -> list[str]:
        unlisted = {THRESHOLDS, *self.estimate.blocks}
        return [self.schema.main, *(own.name for own in self.schema.others if own.name not in unlisted)]

    @property
    def further(self) -> list[Component]:
        """In the order of a summary."""
        names = [own.name for own in self.schema.others if own.name in self.estimate.blocks]
        return [Component(self, name) for name in dict.fromkeys([*ROLES, *names]) if name in names]

    @property
    def names(self) -> list[str]:
        """Of the listed coefficients that were estimated."""
        return Component(self, None).names

    @property
    def dropped(self) -> list[str]:
        """The names of the listed columns that depend on the others."""
        return Component(self, None).dropped

    def role_of(self, name: str) -> Role:
        """A kind of fit with predictors of its own may say more of them than their names."""
        if name == MEAN:
            return Role(self.link_name, str(self.schema.response), "")
        if name in self.listed_predictors or name not in ROLES:
            return Role("identity", name, "")
        link, *texts = ROLES[name]
        return Role(link, *(text.format(self.dispersion_name) if "{}" in text else text for text in texts))

    @property
    def shown_terms(self) -> Sequence[RandomTerm]:
        """The random terms, with names that tell their predictors apart in one table: a further predictor's name
        comes before the `group`, and a listed one's goes with each of the `columns`."""
        return (
            list(map(self._shown, self.schema.terms))
            if self.schema.others or any(t.population for t in self.schema.terms)
            else self.schema.terms
        )

    def _shown(self, term: RandomTerm) -> RandomTerm:
        if term.population:
            return replace(term, group=term.name)
        if (owner := term.feeds[0]) not in self.listed_predictors:
            return replace(term, group=f"{owner}.{term.group}")
        if owner == MEAN:
            return term
        columns = (
            Component(self, name).label(column) for name, column in zip(term.feeds, effects_of(term), strict=True)
        )
        return replace(term, columns=tuple(columns))

    def with_owner(self, text: str, term: RandomTerm) -> str:
        """Something about a random term, with the name of the further predictor that the term belongs to."""
        return text if term.feeds[0] in self.listed_predictors else f"{term.feeds[0]}: {text}"

    def column_of(self, place: int) -> tuple[str, int] | None:
        """The predictor and the column of X of the listed coefficient at this place. A threshold has neither."""
        owners: list[Any] = [(n, j) for n in self.listed_predictors for j in range(len(self.schema.columns_of(n)))]
        if thresholds := self.schema.thresholds:
            owners = [None] * len(thresholds) + list(compress(owners, thresholds.is_own))
        return owners[self.estimate.kept[place]]

    def block_coefficients(self, name: str) -> Coefficients:
        """Of a further predictor."""
        block = self.estimate.blocks[name]
        kept = np.array(block.estimated, np.intp)
        aliases = self._aliases_again(name, kept) if block.aliases is None else block.aliases
        return PredictorEstimate(kept, aliases, block.values[kept], self.block_root(name)[kept])

    def _aliases_again(self, name: str, kept: Indices) -> Array:
        """Version 0.2 did not save them. They follow from the rows, which are needed only if a column was dropped."""
        aliases = np.delete(np.eye(len(self.schema.columns_of(name))), kept, axis=1)
        if aliases.size:
            X = np.asarray(self.design.rows.predictors[name].X)
            aliases[kept] = -np.linalg.lstsq(X[:, kept], X @ aliases)[0]
        return aliases

    def block_root(self, name: str) -> Array:
        """As `BlockEstimate.root`, which a kind of fit may find later instead."""
        if (root := self.estimate.blocks[name].root) is None:
            raise DataError(
                f"the covariances of the coefficients of {name}= are needed here, and rmixed 0.2 saved only their "
                "standard errors. Fit the model again, or load a copy that was saved with its rows."
            )
        return root


def listed_width(schema: Schema, blocks: Container[str]) -> int:
    """The number of listed coefficients, with those that were dropped."""
    if schema.thresholds:
        return len(schema.thresholds.listed)
    return sum(len(own.columns) for name, own in schema.predictors.items() if name not in blocks)


def effects_of(term: RandomTerm) -> Sequence[str]:
    """The names of a term's columns within the predictors that they feed."""
    if len(set(term.feeds)) == 1:
        return term.columns
    return [column.removeprefix(f"{name}.") for name, column in zip(term.feeds, term.columns, strict=True)]


class Predictors(Mapping[str, Coefficients]):
    """Each predictor's coefficients, which are found when they are asked for."""

    def __init__(self, fit: Components) -> None:
        self._fit = fit

    def __getitem__(self, name: str) -> Coefficients:
        if name != self._fit.schema.main and name not in self._fit.schema.predictors:
            raise KeyError(name)
        return self._fit.cached(f"predictor {name}", lambda: self._fit.component(name).estimate)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fit.schema.predictors)

    def __len__(self) -> int:
        return len(self._fit.schema.predictors)
