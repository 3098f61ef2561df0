"""What a formula and a table become: a schema, which has no rows, and the rows' matrices."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from rmixed.errors import DataError

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csc_array

    from rmixed._typing import Array, Indices
    from rmixed.linalg.z.random_design import RandomDesign


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One ``(effects | group)`` term, without its rows. Levels that stand for dates have those as `times`."""

    name: str
    group: str
    columns: tuple[str, ...]
    levels: pd.Index
    structure: str = "us"
    homogeneous: bool = False
    text: str = ""
    times: pd.Index | None = None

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


@dataclass(frozen=True, eq=False)
class Schema:
    """Everything about a design but its rows."""

    formula: str
    response: str | None
    fixed_names: tuple[str, ...]
    fixed_terms: tuple[FixedTerm, ...]
    terms: tuple[RandomTerm, ...]
    recipe: Any = None
    dispersion_names: tuple[str, ...] = ()

    @property
    def residual(self) -> Any:
        """The `VisitCoding` of a model with correlated residuals, and else None."""
        return None if self.recipe is None else self.recipe.residual

    @property
    def zero_inflation_names(self) -> tuple[str, ...]:
        """Of the columns of `Rows.E`."""
        return () if self.recipe is None else self.recipe.zero_inflation_names

    @property
    def n_thresholds(self) -> int:
        """The number of an ordinal model's thresholds, which are its first coefficients."""
        return 0 if self.recipe is None else self.recipe.n_thresholds

    @property
    def related(self) -> dict[str, Any]:
        """The `Relatedness` of each grouping factor that has one."""
        return {} if self.recipe is None else self.recipe.related


@dataclass(frozen=True, eq=False)
class Rows:
    """The matrices of the rows used. D has the columns of the dispersion, and E those of the extra zeros.

    `visits` has each row's subject, group and position, if the residuals are correlated.
    """

    y: Array | None
    X: Array | csc_array
    random: RandomDesign
    weights: Array | None
    offset: Array | None
    index: pd.Index
    positions: Indices
    D: Array | None = None
    trials: Array | None = None
    E: Array | None = None
    visits: Array | None = None

    def take(self, chosen: Any) -> Rows:
        """The rows at these positions."""
        parts = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "random"}
        taken = {name: part[chosen] for name, part in parts.items() if part is not None}
        return replace(self, random=self.random.take(chosen), **taken)


@dataclass(frozen=True, eq=False)
class Design:
    """A schema with the rows that it was learned from, out of the ``n_given`` that the table had.

    If the rows are not held, `absence` ends the sentence "This needs the model's rows, and".
    """

    schema: Schema
    held_rows: Rows | None
    n_missing: int = 0
    n_zero_weight: int = 0
    source: Any = None
    n_given: int = 0
    replaced_response: bool = False
    absence: str = "they were not kept with it."

    @property
    def rows(self) -> Rows:
        if self.held_rows is None:
            raise DataError(f"this method needs the model's rows, and {self.absence}")
        return self.held_rows

    def with_response(self, y: Array) -> Design:
        """The same design with another y, which designs that are rebuilt from it keep."""
        return replace(self, held_rows=replace(self.rows, y=y), replaced_response=True)
