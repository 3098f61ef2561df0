"""What the model says about rows: its own, or new ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, OptionError, check_count, check_flag, check_option
from rmixed.formula import encode, select_effects
from rmixed.formula.design import Rows
from rmixed.formula.new_rows.padding import for_new_rows, padded
from rmixed.formula.new_rows.selection import Selection, without_need_of_the_rest
from rmixed.formula.new_rows.unseen import (
    design_of_new_rows,
    new_weights,
    responses_of,
    with_offset_given,
    with_subjects_of_their_own,
)
from rmixed.formula.variables.table import Table, as_table, is_partitioned
from rmixed.inference.testing.groupings import clustered
from rmixed.mixed.core.fit import Fit, check_estimable
from rmixed.model.base import ModelBase
from rmixed.typeset.frames import ResultFrame


class Prediction(ModelBase):
    def fitted(self) -> Any:
        """The fitted values, random effects included, on the index of the rows used.

        Fitted values allow for zero inflation and for truncation at zero. For a cumulative model, a fitted value is the
        expected number of the category, counted from 1. A categorical model has a column of chances for each
        category. Under ``na_action="exclude"``, each row that was left out gets
        a missing value, here and in every other result that has a value for each row.
        """
        fit, rows = self._fit, self._fit.design.rows
        if not fit.has_mean:
            return self.predict()
        return padded(fit.design, pd.Series(fit.expected(rows, fit.linear_predictor(rows)), rows.index, name="fitted"))

    def residuals(
        self, type: str | None = None, *, scaled: bool = False, n: int | None = None, seed: Any = None
    ) -> Any:
        """The residuals, on the index of the rows used. Several responses have a column each.

        Parameters
        ----------
        type : {"response", "pearson", "deviance", "working", "normalized", "quantile"}, optional
            As in lme4, the default is "response" for `lmer` and "deviance" for `glmer`; it is "pearson" for the
            families that have no deviance, and with ``zero_inflation=``. A quantile residual is the
            share of a row's simulated responses that lie below its own, with ties broken at random. Under a true model
            of any family, quantile residuals are uniform between 0 and 1. The normalized residuals of a linear
            model are independent with variance 1, also where ``residual=`` makes the others correlated.
        scaled : bool
            Divide by `sigma`.
        n, seed
            The number and the seed of the simulations behind quantile residuals, as in `check`.

        Examples
        --------
        >>> bool(fit.residuals("quantile", seed=1).between(0, 1).all())
        True
        """
        check_flag("scaled", scaled)
        fit = self._fit
        check_option("type", type, (None, "response", "pearson", "deviance", "working", "normalized", "quantile"))
        if type == "quantile":
            from rmixed.inference.resampling.simulated_residuals import quantile_residuals

            if scaled:
                raise OptionError("quantile residuals lie between 0 and 1, and have no scale. Leave scaled= out.")
            values = quantile_residuals(fit, n, seed)
        elif scaled and type == "normalized":
            raise OptionError("normalized residuals already have variance 1. Leave scaled= out.")
        elif n is not None or seed is not None:
            raise OptionError(
                "n= and seed= are for type='quantile', the only residuals that are simulated. Leave both out for "
                "other types."
            )
        else:
            values = fit.residuals(type) / (self.sigma if scaled else 1.0)
        return padded(fit.design, pd.Series(values, fit.design.rows.index, name="residual"))

    def predict(
        self,
        newdata: Any = None,
        *,
        re_form: str | None = None,
        allow_new_levels: bool = False,
        type: str = "response",
        interval: str | None = None,
        level: float = 0.95,
        ddf: str | None = None,
        cluster: str | None = None,
        offset: Any = None,
        weights: Any = None,
        conditional: bool = False,
    ) -> Any:
        """Predict the response for new rows, or for those of the fit.

        Parameters
        ----------
        newdata : table, optional
            Every row gets a prediction, which is missing if one of the row's predictors is. A Dask DataFrame gives a
            lazy Series.
        re_form : str, optional
            The random effects to include, such as ``"~ (1 | g)"``, which may be part of a term ``(x | g)``. ``"~0"``
            includes none, and so predicts at the population level. By default all random effects are included.
        allow_new_levels : bool
            If true, a group that the fit has not seen is predicted at the population level. If false, such a group
            raises an error.
        type : {"response", "link", "conditional", "zprob", "disp"}
            "response" is the mean, or for a response of categories a column of chances for each category. With
            ``zero_inflation=``, "zprob" is the chance of an extra zero, and "conditional" is the mean without the extra
            zeros. "disp" is the family's dispersion parameter.
        interval : {"confidence", "prediction"}, optional
            "confidence" gives an interval for the row's mean, and "prediction" gives one for a new observation. Both
            intervals allow for the error of the estimated random effects, and for the whole variance of a new level's
            effects. A term that `re_form` leaves out is zero in a confidence interval, and has a new level in a
            prediction interval.
        level : float
            The confidence level of the intervals.
        ddf, cluster : str, optional
            As in `tidy`. Only a confidence interval with ``re_form="~0"`` accepts methods other than "satterthwaite"
            and "asymptotic".
        offset : str or array, optional
            The new rows' offset. It replaces the fit's ``offset=`` or, if the fit had no such argument, the formula's
            ``offset()``. So ``offset=0`` gives rates for a unit of exposure. You must give an offset if the fit's
            ``offset=`` was an array.
        weights : str or array, optional
            The new rows' weights, or their numbers of binomial trials. Prediction intervals need the weights if the
            fit's ``weights=`` was an array.
        conditional : bool
            With correlated residuals, predict each row from the responses that its subject has at other visits: in the
            rows of the fit, and in `newdata`. A visit that was seen is predicted as itself.

        Returns
        -------
        Series or DataFrame
            With an interval, the columns are ``prediction``, ``std_error``, ``lower`` and ``upper``. For the chances of
            categories, each of those is a table with a column for each category.

        Examples
        --------
        >>> fit.predict({"Days": [0, 9]}, re_form="~0").round(1).tolist()
        [251.4, 345.6]
        >>> fit.predict({"Days": [9], "Subject": ["308"]}, interval="confidence").round(1)
           prediction  std_error  lower  upper
        0       430.7       13.9  403.3  458.0
        """
        check_option("type", type, self._fit.scales)
        check_option("interval", interval, (None, "confidence", "prediction"))
        check_flag("allow_new_levels", allow_new_levels)
        fit, observed = self._fit, interval == "prediction"
        kept = select_effects(fit.schema, re_form, None if observed or fit.scales[type] else fit.listed_predictors)
        _check_request(newdata, kept, observed or conditional, offset, weights)
        check_flag("conditional", conditional)
        if conditional:
            fit.schema.require_one_response("conditional=True", "Leave it out: the random effects draw on them all.")
        if conditional and not (
            fit.residual_model and re_form is None and newdata is not None and not is_partitioned(newdata)
        ):
            raise OptionError(
                "conditional=True predicts a subject's other visits from correlated residuals, so it needs a fit "
                "with residual=, and newdata in memory that names those visits. conditional=True also takes no "
                "re_form."
            )
        if is_partitioned(newdata):
            from rmixed.model.by_partition import lazy_prediction

            arguments = {"re_form": re_form, "allow_new_levels": allow_new_levels, "type": type, "offset": offset}
            return lazy_prediction(self.__class__, fit, newdata, interval, arguments)
        table = None if newdata is None else as_table(newdata, snapshot=False)
        if table is not None and observed and not conditional:
            table = with_subjects_of_their_own(table, fit.schema, kept.terms)
        rows = (
            fit.design.rows
            if table is None
            else _new_rows(fit, table, kept, type, observed or conditional, allow_new_levels, offset, weights)
        )
        rows = kept.applied(rows)
        found: Any = fit.predicted(type, rows, fit.linear_predictor(rows, kept.terms), kept.terms)
        given = None
        if conditional and table is not None:
            given = fit.require_residual_model().given(rows, responses_of(fit.schema, table)[rows.positions])
            found = found + given.shifts(fit)
        if interval is not None and found.ndim == 2:
            from rmixed.inference.intervals.chances import chance_band

            parts = found, *chance_band(fit, rows, kept.terms, observed, type, level, clustered(ddf, cluster))
            names = ["prediction", "std_error", "lower", "upper"], fit.labels_on(type)
            found = ResultFrame(np.hstack(parts), rows.index, pd.MultiIndex.from_product(names))
        elif interval is not None:
            from rmixed.inference.intervals.bands import band

            limits = band(fit, rows, kept.terms, observed, type, level, clustered(ddf, cluster), given)
            found = ResultFrame({"prediction": found, **limits._asdict()}, rows.index)
        elif found.ndim == 2:
            found = ResultFrame(found, rows.index, fit.labels_on(type))
        else:
            found = pd.Series(found, rows.index, name="prediction")
        return padded(fit.design, found) if table is None else for_new_rows(fit.schema, table.index, rows, found)

    def simulate(
        self,
        n: int = 1,
        seed: Any = None,
        *,
        newdata: Any = None,
        re_form: str | None = "~0",
        allow_new_levels: bool = False,
        offset: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Draw new responses from the model, one set in each column, as `refit` takes them.

        Binomial responses are proportions, and categories keep their labels. Under a link such as the
        inverse, a row whose new effects leave it no mean is missing.

        Parameters
        ----------
        n : int
            The number of sets of responses to simulate.
        seed : int or numpy.random.Generator, optional
            Column i is the same for any `n`, and is the response of replicate i in `bootstrap`.
        newdata : table, optional
            The rows to simulate, in place of the fit's. Rows with the same group share its effects, whether or not the
            fit has seen that group. A row with a missing predictor or group gets missing responses.
        re_form : str, optional
            The random effects that keep their estimates, such as ``"~ (1 | g)"``. All other random effects are drawn
            anew. By default every random effect is drawn anew, and with ``re_form=None`` every one keeps its estimate.
        allow_new_levels : bool
            A group that the fit has not seen has no estimate for `re_form` to keep. If true, that group's effects are
            drawn. If false, such a group raises an error.
        offset, weights : str or array, optional
            For the new rows, as in `predict`. For a ``cbind`` response, `weights` are the trials, and can be left out
            if `newdata` has the columns of that response.

        Examples
        --------
        >>> fit.simulate(3, seed=1).shape
        (180, 3)
        >>> fit.simulate(2, seed=1, newdata={"Days": [0, 9], "Subject": "someone new"}).shape
        (2, 2)
        """
        from rmixed.inference.resampling.copies import check_one_draw_a_row
        from rmixed.inference.resampling.simulation import entropy_of, on_design, simulate

        check_count("n", n)
        check_flag("allow_new_levels", allow_new_levels)
        fit, kept = self._fit, select_effects(self._fit.schema, re_form)
        check_described(newdata, offset, weights)
        if newdata is not None:
            table = as_table(newdata, snapshot=False)
            fit = on_design(
                fit, design_of_new_rows(fit.design, table, offset, weights, () if allow_new_levels else kept.terms)
            )
            check_estimable(fit, fit.design.rows)
        check_one_draw_a_row(fit)
        rows, names = fit.design.rows, [f"sim_{i + 1}" for i in range(n)]
        found = ResultFrame(simulate(fit, range(n), entropy_of(seed), kept).T, rows.index, names)
        if kind := fit.schema.categories:
            categories = {name: pd.Categorical.from_codes(found[name].astype(int) - 1, dtype=kind) for name in names}
            found = ResultFrame(categories, rows.index)
        return padded(fit.design, found) if newdata is None else for_new_rows(fit.schema, table.index, rows, found)


def _check_request(newdata: Any, kept: Selection, observed: bool, offset: Any, weights: Any) -> None:
    if weights is not None and not observed:
        raise OptionError("weights= changes only the width of interval='prediction'. Leave it out here.")
    if observed and kept.partial:
        raise OptionError(
            "interval='prediction' takes what re_form leaves out to be of a new group, and one term cannot be of a "
            "known and a new group at once. Give whole terms in re_form, or use interval='confidence'."
        )
    check_described(newdata, offset, weights)


def check_described(newdata: Any, offset: Any, weights: Any) -> None:
    if newdata is None and not (offset is None and weights is None):
        raise OptionError(
            "offset= and weights= describe the rows of newdata, and there is no newdata. Pass newdata, or leave both "
            "out."
        )


def _new_rows(
    fit: Fit,
    table: Table,
    kept: Selection,
    scale: str,
    observed: bool,
    allow_new_levels: bool,
    offset: Any,
    weights: Any,
) -> Rows:
    """With the kept terms; or if new observations are asked about, with all that their variance depends on."""
    wanted: dict[str, Any] = {"terms": kept.terms, "others": fit.scales[scale]}
    if observed:
        unknown = [t for t in range(len(fit.schema.terms)) if t not in kept.terms]
        weights = new_weights(fit.design, weights, "a prediction interval")
        wanted = {"unknown": unknown, "others": True, "weights": weights}
    table = with_offset_given(without_need_of_the_rest(table, fit.schema, kept), fit.schema, offset)
    rows = encode(fit.schema, table, allow_new_levels=allow_new_levels, offset=offset, **wanted)
    if rows.weights is not None and (rows.weights <= 0).any():
        raise DataError("a new row of weight zero has no prediction interval. Give each new row a positive weight.")
    check_estimable(fit, rows)
    return rows
