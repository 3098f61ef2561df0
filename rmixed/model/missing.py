"""Missed visits: what they might have been, and how far a conclusion depends on that."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, OptionError, check_count, check_option
from rmixed.formula.design.recipe import recipe_of
from rmixed.model.refitting import Refitting

if TYPE_CHECKING:
    from rmixed.model.pooled import Pooled
    from rmixed.report.tipping import TippingPoint


# Each method imports what it needs, so that a fit alone does not pay for it.
class Missing(Refitting):
    def impute(
        self, n: int = 20, *, seed: Any = None, delta: Any = 0.0, reference: Any = None, visit: str | None = None
    ) -> list[pd.DataFrame]:
        """Complete the data `n` times, with missed visits drawn given the observed ones. `rmixed.pool` follows.

        A missed visit is a row that lacks only its response. If the model's correlated residuals list the visits, as
        ``us(visit | id)`` does, rows are added for the visits that a subject lacks. The draws allow for the error of
        the coefficients and of the variances. By default they take the visits to be missing at random.

        Parameters
        ----------
        n : int
            The number of completed tables.
        seed : int or numpy.random.Generator, optional
            Give a seed to get the same random draws on every run.
        delta : float, dict or str
            A shift that is added to the imputed values, on the scale of the formula's left side: one number, numbers by
            level as in ``{"arm": {"treatment": 2}}``, or the name of a column that holds each row's shift.
        reference : dict, optional
            The arm of a jump to reference, as in ``{"arm": "placebo"}``. After their last observed visit, subjects of
            the other arms get that arm's mean and covariance. Earlier gaps stay missing at random.
        visit : str, optional
            For `reference`, the column that orders a subject's rows. Correlated residuals name it themselves.

        Returns
        -------
        list of DataFrame

        Examples
        --------
        >>> sleep = rmixed.datasets.load("sleepstudy")
        >>> sleep.loc[9:99:10, "Reaction"] = None
        >>> [int(table["Reaction"].count()) for table in fit.update(data=sleep).impute(2, seed=1)]
        [180, 180]
        """
        from rmixed.inference.missing.arms import shifts_of
        from rmixed.inference.missing.imputation import gaps_of, imputations
        from rmixed.inference.resampling.simulation import entropy_of

        check_count("n", n)
        gaps = gaps_of(fit := self._warn_and_get_fit())
        if not np.isfinite(shifts := shifts_of(gaps.table, recipe_of(fit.schema).columns, delta)[gaps.places]).all():
            raise DataError(f"the column {delta} has no shift for some missed visits. Give those visits rows with one.")
        return [gaps.completed(own + shifts) for own in imputations(fit, gaps, n, entropy_of(seed), reference, visit)]

    def tipping_point(
        self,
        result: str | Callable[[Pooled], pd.DataFrame],
        deltas: Any,
        shifted: Any,
        *,
        n: int = 20,
        seed: Any = None,
        reference: Any = None,
        visit: str | None = None,
        analysis: Callable[[pd.DataFrame], Any] | None = None,
        alpha: float = 0.05,
    ) -> TippingPoint:
        """How much worse or better would the missed visits of one arm have to be to change a test's conclusion?

        Parameters
        ----------
        result : str or function
            A coefficient's name; or a function that takes the pooled fits and returns a table of one row, such as
            ``lambda pooled: pooled.emmeans("arm", at={"visit": 12}).pairs()``.
        deltas : list of float
            The shifts to try. All are added to the same imputations.
        shifted : dict
            The arm whose imputed values are shifted, as in ``{"arm": "treatment"}``.
        n, seed, reference, visit
            As in `impute`.
        analysis : function, optional
            It fits a model to one completed table. By default the model is this one.
        alpha : float
            The significance level.

        Returns
        -------
        DataFrame
            By shift: the columns of a test, ``lower``, ``upper``, and whether the test is ``significant``. Its
            ``point`` is the shift at which the p-value crosses `alpha`, or NaN, and its ``plot()`` draws the table.

        Examples
        --------
        >>> sleep = rmixed.datasets.load("sleepstudy").assign(arm=["a"] * 90 + ["b"] * 90)
        >>> sleep.loc[9:89:10, "Reaction"] = None
        >>> gappy = fit.update(". ~ . + arm", data=sleep)
        >>> gappy.tipping_point("Days", [-400, 0], {"arm": "a"}, n=5, seed=1)["significant"].tolist()
        [False, True]
        """
        from rmixed.inference.missing.arms import finite, level_of
        from rmixed.inference.missing.imputation import gaps_of, imputations
        from rmixed.inference.resampling.simulation import entropy_of
        from rmixed.model.pooled import Pooled
        from rmixed.report.tipping import tipping_table

        check_count("n", n)
        if n < 2 or not (pd.api.types.is_list_like(deltas) and len(deltas) and 0 < finite(alpha) < 1):
            raise OptionError("tipping_point() needs a list of deltas, n of 2 or more, and alpha between 0 and 1.")
        shifts, gaps = sorted({finite(delta) for delta in deltas}), gaps_of(fit := self._warn_and_get_fit())
        column, is_shifted = level_of(gaps.table, recipe_of(fit.schema).columns, shifted, "shifted")
        draws, rows = imputations(fit, gaps, n, entropy_of(seed), reference, visit), {}
        fitted: Any = analysis or (lambda table: self.update(data=table, subset=None))
        for shift in shifts:
            pooled = Pooled([fitted(gaps.completed(own + shift * is_shifted[gaps.places])) for own in draws])
            rows[shift] = _one_row(pooled, result, alpha)
        return tipping_table(rows, f"{column} {gaps.table[column][is_shifted].iloc[0]}", alpha)


def _one_row(pooled: Pooled, result: Any, alpha: float) -> pd.DataFrame:
    if not callable(result):
        table = pooled.tidy(conf_int=True, level=1 - alpha)
        check_option("result", result, table.index)
        return table.loc[[result]]
    table = result(pooled)
    if not (isinstance(table, pd.DataFrame) and len(table) == 1 and {"statistic", "lower"} <= set(table)):
        raise OptionError(
            "result must return a table of one row with a test and an interval, such as one contrast of "
            "pooled.emmeans(). Choose the row with at=, or with .tail(1)."
        )
    return table
