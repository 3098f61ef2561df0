"""What a formula and a table become: a schema, which has no rows, and the rows' matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rmixed.errors import DataError, OptionError
from rmixed.formula.thresholds import THRESHOLDS, Thresholds
from rmixed.formula.variables.bounds import CENSORED, censored_like, recorded

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csc_array

    from rmixed._typing import Array, Indices
    from rmixed.formula.language.curve import Curve
    from rmixed.formula.related.relatedness import Relatedness
    from rmixed.linalg.relations import LevelRelation
    from rmixed.linalg.z.random_design import RandomDesign

MEAN = "mean"


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One random term, without its rows. Levels that stand for dates have those as `times`.

    `feeds` has, for each column, the name of the predictor that it adds to. If none is given, that is the mean.
    A `structure` may have a `rank`, or the `positions` of its columns. A term of the `population`, such as a smooth,
    belongs to no group, so that every prediction keeps it.
    """

    name: str
    group: str
    columns: tuple[str, ...]
    levels: pd.Index
    structure: str = "us"
    homogeneous: bool = False
    text: str = ""
    times: pd.Index | None = None
    feeds: tuple[str, ...] = ()
    rank: int | None = None
    positions: tuple[float, ...] | None = None
    population: bool = False

    def __post_init__(self) -> None:
        if not self.feeds:
            object.__setattr__(self, "feeds", (MEAN,) * len(self.columns))

    @property
    def labels(self) -> pd.Index:
        """The index of a result by level."""
        return (self.levels if self.times is None else self.times).rename(self.group)


@dataclass(frozen=True)
class FixedTerm:
    """One term of the fixed part: R's label, its variables and its columns of X."""

    name: str
    variables: tuple[str, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Predictor:
    """One linear predictor, without its rows: the names of its columns of X, and its fixed terms."""

    name: str
    formula: str
    columns: tuple[str, ...]
    terms: tuple[FixedTerm, ...]


class PredictorRows(NamedTuple):
    """The fixed part of one linear predictor, Xβ + offset."""

    X: Array | csc_array
    offset: Array | None = None

    def take(self, chosen: Any) -> PredictorRows:
        return PredictorRows(self.X[chosen], None if self.offset is None else self.offset[chosen])


@dataclass(frozen=True, eq=False)
class Schema:
    """Everything about a design but its rows.

    `predictors` has all the linear predictors. The first is the `main` one, which has `fixed_names` and `fixed_terms`,
    and the rest are `others`. `terms` are the random terms of them all.
    """

    formula: str
    response: str | None
    fixed_names: tuple[str, ...]
    fixed_terms: tuple[FixedTerm, ...]
    terms: tuple[RandomTerm, ...]
    recipe: Any = None
    others: tuple[Predictor, ...] = ()
    main: str = MEAN

    @property
    def predictors(self) -> Mapping[str, Predictor]:
        first = Predictor(
            self.main, self.recipe.formula.text if self.curve else self.formula, self.fixed_names, self.fixed_terms
        )
        return {own.name: own for own in (first, *self.others)}

    def columns_of(self, name: str) -> tuple[str, ...]:
        """The names of a predictor's columns of X. One that the model lacks has none."""
        return self.predictors[name].columns if name in self.predictors else ()

    def feeds_of(self, term: RandomTerm) -> Indices | None:
        """As `TermColumns.feeds`."""
        return places_of(term.feeds, list(self.predictors))

    @property
    def residual(self) -> Any:
        """The `VisitCoding` of a model with correlated residuals, and else None."""
        return None if self.recipe is None else self.responses.coding if self.responses else self.recipe.residual

    @property
    def responses(self) -> Any:
        """The `Responses` of a model with several, and else None. Its rows have one value of a response each."""
        return None if self.recipe is None else self.recipe.responses

    def require_one_response(self, what: str, advice: str = "Fit each response by itself for that.") -> None:
        if self.responses:
            raise OptionError(f"{what} is for one response, and this model has several. {advice}")

    @property
    def has_known_covariance(self) -> bool:
        """Whether the fit's rows have `correlations`."""
        return self.recipe is not None and self.recipe.has_known_covariance

    @property
    def curve(self) -> Curve | None:
        """That of a nonlinear model, whose `formula` then has three parts."""
        return None if self.recipe is None else self.recipe.curve

    @property
    def categories(self) -> pd.CategoricalDtype | None:
        """Those of a response whose y is the number of a category, counted from 1."""
        return None if self.recipe is None else self.recipe.categories

    @property
    def is_censored(self) -> bool:
        return self.recipe is not None and self.recipe.response == CENSORED

    @cached_property
    def thresholds(self) -> Thresholds | None:
        """Of ordered categories."""
        if self.recipe is None or not (cuts := self.recipe.cuts):
            return None
        columns = self.columns_of(THRESHOLDS) or self.fixed_names[:1]
        return Thresholds(cuts, self.recipe.spacing, columns, self.fixed_names)

    def require_thresholds(self) -> Thresholds:
        if self.thresholds is None:
            raise OptionError("this model has no thresholds, which only family='cumulative' has.")
        return self.thresholds

    @property
    def related(self) -> dict[str, Relatedness]:
        """What ``related=`` gave, by grouping factor."""
        return {} if self.recipe is None else self.recipe.related

    @property
    def relations(self) -> dict[str, LevelRelation]:
        """The covariance between the levels of each grouping factor that has one; in a fit's schema, as estimated."""
        groups = {term.group for term in self.terms}  # a test may have left out some of the recipe's
        pieces = [own[0] for own in self.recipe.pieces if own[0].term.group in groups] if self.recipe else []
        return {piece.term.group: relation for piece in pieces if (relation := self.recipe.relation(piece))}


def places_of(feeds: Sequence[str], predictors: Sequence[str]) -> Indices | None:
    return None if set(feeds) == {predictors[0]} else np.array([predictors.index(name) for name in feeds], np.intp)


@dataclass(frozen=True, eq=False)
class Rows:
    """The matrices of the rows used.

    `predictors` is in the schema's order. The first is the `main` one, which has `X` and `offset`, and the rest are
    `others`. New rows have those only if they were asked for.
    `visits` has each row's subject, group and position, if the residuals are correlated.
    `correlations` is the sparse matrix of those between the rows' residuals, if they are known.
    `inputs` has a column for each of a curve's inputs.
    `bounds` has each row's lower and upper limit, if the response is censored; y is then the value that was recorded.
    """

    y: Array | None
    X: Array | csc_array
    random: RandomDesign
    weights: Array | None
    offset: Array | None
    index: pd.Index
    positions: Indices
    trials: Array | None = None
    visits: Array | None = None
    others: Mapping[str, PredictorRows] = field(default_factory=dict)
    main: str = MEAN
    bounds: Array | None = None
    inputs: Array | None = None
    correlations: Any = None

    @property
    def predictors(self) -> Mapping[str, PredictorRows]:
        return {self.main: PredictorRows(self.X, self.offset), **self.others}

    @property
    def y_less_offset(self) -> Array:
        """Of rows that have a response."""
        return np.asarray(self.y) if self.offset is None else np.asarray(self.y) - self.offset

    def with_predictor(self, name: str, rows: PredictorRows) -> Rows:
        """The same rows with another X and offset for one predictor."""
        if name == self.main:
            return replace(self, X=rows.X, offset=rows.offset)
        return replace(self, others={**self.others, name: rows})

    def take(self, chosen: Any) -> Rows:
        """The rows at these positions."""
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("random", "others", "main")}
        taken = {name: part[chosen] for name, part in parts.items() if part is not None}
        if self.correlations is not None:
            taken["correlations"] = taken["correlations"][:, chosen]
        others = {name: own.take(chosen) for name, own in self.others.items()}
        return replace(self, random=self.random.take(chosen), others=others, **taken)


@dataclass(frozen=True, eq=False)
class Design:
    """A schema with the rows that it was learned from, out of the ``n_given`` that the table had.

    If the rows are not held, `absence` ends the sentence "This needs the model's rows, and". The fixed terms are
    `selected` if the response chose them, which no test allows for.
    """

    schema: Schema
    held_rows: Rows | None
    n_missing: int = 0
    n_zero_weight: int = 0
    source: Any = None
    n_given: int = 0
    replaced_response: bool = False
    absence: str = "they were not kept with it."
    selected: bool = False

    @property
    def rows(self) -> Rows:
        if self.held_rows is None:
            raise DataError(f"this method needs the model's rows, and {self.absence}")
        return self.held_rows

    def with_relations(self, relations: Mapping[str, LevelRelation]) -> Design:
        """The same design with other covariances between the levels of some grouping factors, for new rows too."""
        schema, rows = self.schema, self.held_rows
        if rows is not None:
            by_term = {t: relations[term.group] for t, term in enumerate(schema.terms) if term.group in relations}
            rows = replace(rows, random=rows.random.with_relations(by_term))
        recipe = replace(schema.recipe, relations={**schema.recipe.relations, **relations})
        return replace(self, schema=replace(schema, recipe=recipe), held_rows=rows)

    def with_response(self, y: Array) -> Design:
        """The same design with another y, censored as the old was, which designs rebuilt from it keep."""
        bounds = None if self.rows.bounds is None else censored_like(self.rows.bounds, y)
        rows = replace(self.rows, y=y if bounds is None else recorded(bounds), bounds=bounds)
        return replace(self, held_rows=rows, replaced_response=True)
