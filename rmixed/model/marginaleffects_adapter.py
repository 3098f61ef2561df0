"""A fit as one of marginaleffects' own model classes.

That package asks for the data, the coefficients with their covariance, and predictions under other coefficients, which
it differences for the delta method. The random effects stay at their estimates throughout.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from marginaleffects.classes.model import ModelAbstract, ModelVault

from rmixed._typing import Array
from rmixed.errors import DataError, DataWarning, OptionError, RmixedWarning, listing, warn
from rmixed.formula import encode, select_effects
from rmixed.formula.design import Design, Rows
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.design.variants import source_of
from rmixed.formula.new_rows.selection import Selection
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Factor, Matrix, take, to_pandas
from rmixed.mixed.core.fit import Fit, check_estimable

# marginaleffects refuses data that have a column of one of these names.
_RESERVED = {"rowid", "type", "group", "term", "contrast", "estimate", "std_error", "statistic"}
_RESERVED |= {"p_value", "s_value", "conf_low", "conf_high"}


class Adapter(ModelAbstract):
    """A column with a reserved name, such as ``group``, goes by that name and an underscore."""

    fit: Fit
    scale: str
    df_resid: float
    kept: Selection
    spellings: dict[str, str]

    def __init__(self, model: Any, re_form: str | None, type: str, df: float) -> None:
        if not (isinstance(df, Real) and float(df) > 0):
            raise OptionError(f"df must be a positive number, not {df!r}.")
        self.fit, self.scale, self.df_resid = model._fit, type, float(df)
        self.kept, columns = select_effects(self.fit.schema, re_form), _columns(self.fit.design)
        self.spellings = {name: _free_name(name, columns) for name in _RESERVED & columns.keys()}
        data = pl.DataFrame(columns)
        model.predict(data.head(1), re_form=re_form, type=type)  # whatever it refuses is refused here, in its words
        vault = ModelVault(coef=self.fit.estimate.beta.copy(), coefnames=np.array(self.fit.names), package="rmixed")
        vault.modeldata = data.rename(self.spellings)
        super().__init__(model, vault)
        _warn_of_polars([name for name in self.predictors if vault.modeldata[name].dtype == pl.Enum])

    def validation(self) -> None:
        """In place of checks that read the formula in formulaic's grammar."""
        recipe, vault = recipe_of(self.fit.schema), self.vault
        response = self._named([recipe.formula.response])[:1]
        self.predictors = self._named(recipe.inputs(self.kept.terms, others=self.fit.scales[self.scale]))
        groups = self._named([node for t in self.kept.terms for node in recipe.bars[t].group.factors])
        needed = list(dict.fromkeys([*self.predictors, *groups, *self._named(recipe.formula.offsets)]))
        self.response_name = response[0] if response else None
        vault.variable_names = [*response, *needed]
        vault.formula = "~ " + " + ".join(["1", *(f"`{name}`" for name in needed)])
        factors = [node for node in recipe.formula.variables if node.is_call("factor", "as.factor", "ordered", "C")]
        discrete = self._named(node.args[0] for node in factors if node.args[0].kind == "name") + groups
        vault.variables_type = {c.name: "character" if c.name in discrete else _kind(c) for c in vault.modeldata}

    def _named(self, nodes: Any) -> list[str]:
        names = dict.fromkeys(self.spellings.get(name, name) for node in nodes for name in node.names())
        return [name for name in names if name in self.vault.modeldata.columns]

    def find_predictors(self) -> list[str] | None:
        return self.predictors or None

    def get_df(self) -> float:
        """Of a joint F test. marginaleffects needs a finite number, and with a billion the test is Wald's χ²."""
        if [name for name in self.fit.names if name != "(Intercept)"] != self.predictors:
            warn(
                "marginaleffects takes each variable named in joint= for one coefficient, which is wrong for this "
                "model. Give joint= the places of the coefficients in fixef(), or test a term with fit.anova().",
                DataWarning,
            )
        return min(self.df_resid, 10**9)

    def get_vcov(self, vcov: Any = True) -> Array | None:
        if vcov is False:
            return None
        if self.fit.scales[self.scale] and (self.fit.further or not self.fit.schema.categories):
            others = " or ".join(f"type={name!r}" for name, depends in self.fit.scales.items() if not depends)
            instead = f"to_marginaleffects({others})" if others else "predict(interval='confidence')"
            raise OptionError(
                f"in this model type={self.scale!r} also depends on the family's own parameters, whose error "
                f"marginaleffects would miss. Use {instead}, or pass vcov=False."
            )
        if self.fit.smooth_terms():
            raise OptionError(
                "marginaleffects would miss the error of this model's smooths. Use emmeans(), emtrends() or "
                "predict(interval='confidence'), or pass vcov=False."
            )
        if vcov is not True:
            raise OptionError(f"for a mixed model vcov must be True, False or a matrix, not {vcov!r}.")
        return self.fit.estimate.vcov

    def get_exog(self, newdata: pl.DataFrame) -> _NewRows:
        return _NewRows(self, newdata.rename({new: old for old, new in self.spellings.items()}, strict=False))

    def get_predict(self, params: Array, newdata: _NewRows) -> pl.DataFrame:
        """For a response of categories, all the rows' chances of the first category, then of the second, and so on."""
        fit, rows, count = (
            replace(self.fit, estimate=replace(self.fit.estimate, beta=params)),
            newdata.rows,
            len(newdata.table),
        )
        found = fit.predicted(self.scale, rows, fit.linear_predictor(rows, self.kept.terms), self.kept.terms)
        values = np.full((count, *found.shape[1:]), np.nan)
        values[rows.positions] = found
        numbers = np.tile(np.arange(count, dtype=np.int32), values.size // count)
        groups = {} if values.ndim == 1 else {"group": np.repeat(fit.labels_on(self.scale), count)}
        return pl.DataFrame({"rowid": numbers, **groups, "estimate": values.ravel(order="F")})


@dataclass(frozen=True, eq=False)
class _NewRows:
    """Rows that are coded once, however many sets of coefficients they are predicted under."""

    adapter: Adapter
    table: pl.DataFrame

    @property
    def shape(self) -> tuple[int, int]:
        return self.table.shape

    def __getitem__(self, rows: slice) -> _NewRows:
        return replace(self, table=self.table[rows])

    @cached_property
    def rows(self) -> Rows:
        fit, kept = self.adapter.fit, self.adapter.kept
        rows = encode(fit.schema, self.table, terms=kept.terms, others=fit.scales[self.adapter.scale])
        check_estimable(fit, rows)
        return kept.applied(rows)


def _columns(design: Design) -> dict[str, pl.Series]:
    """All the data's usable columns in the rows of the fit, so that any of them can serve in ``by=``."""
    table, columns = source_of(design).table, {}
    for name in table.keys:
        with suppress(DataError):
            value = take(table.read(name), design.rows.positions)
            if isinstance(value, Factor):
                used = value.without_unused()
                levels = labels(used.levels)
                columns[name] = pl.Series(np.array([*levels, None], object)[used.codes].tolist(), dtype=pl.Enum(levels))
            elif not isinstance(value, Matrix):
                columns[name] = pl.Series(pd.Series(to_pandas(value)))
    return columns


def _warn_of_polars(factors: list[str]) -> None:
    if factors and int(pl.__version__.partition(".")[0]) > 1 and version("marginaleffects").startswith("0.6."):
        warn(
            f"marginaleffects 0.6 fails under Polars 2 when it compares the levels of {listing(factors)}. "
            "Run pip install 'polars<2', or name only numeric predictors in variables=.",
            RmixedWarning,
        )


def _kind(column: pl.Series) -> str:
    """What marginaleffects chooses a variable's default contrast by."""
    if not column.dtype.is_numeric():
        return "boolean" if column.dtype == pl.Boolean else "character" if column.dtype == pl.Enum else "unknown"
    if ((column == 0) | (column == 1)).all():
        return "binary"
    return "integer" if column.dtype.is_integer() else "numeric"


def _free_name(name: str, taken: Any) -> str:
    while (name := name + "_") in taken:
        pass
    return name
