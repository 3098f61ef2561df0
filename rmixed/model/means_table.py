"""The table of marginal means, slopes or their contrasts, as users hold it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from pandas.plotting import PlotAccessor

from rmixed._typing import Indices
from rmixed.errors import OptionError, check_flag
from rmixed.inference.means.comparisons import named_contrasts, regrouped
from rmixed.inference.means.custom import custom_contrasts
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.letters import compact_letters
from rmixed.inference.means.regrid import regridded
from rmixed.inference.means.sided import null_note, sided_table
from rmixed.inference.testing.contrasts import numbers
from rmixed.inference.testing.multiplicity import ADJUSTMENTS, read_adjustment
from rmixed.typeset.frames import NotedFrame, ResultFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MarginalMeans(ResultFrame):
    """A DataFrame of marginal means, slopes or contrasts that can also compare and plot its rows.

    It keeps these methods when it is sorted, filtered, copied or pickled. They then apply to the rows that it has.
    """

    _means: Means | None = None
    _metadata: ClassVar[list[str]] = ["_means"]

    @property
    def _constructor(self) -> type[MarginalMeans]:
        return MarginalMeans

    def pairs(self, adjust: str = "tukey", *, reverse: bool = False, by: Any = None) -> MarginalMeans:
        """All pairwise differences, within each level of ``by``. This is ``contrast("pairwise")``.

        Examples
        --------
        >>> fit.emmeans("Days", at={"Days": [0, 9]}).pairs(reverse=True)["estimate"].round(1).to_dict()
        {'Days9 - Days0': 94.2}
        """
        return self.contrast("pairwise", read_adjustment(adjust), reverse=reverse, by=by)

    def contrast(
        self,
        weights: Any = None,
        adjust: str | None = None,
        *,
        interaction: Any = None,
        by: Any = None,
        ref: Any = None,
        reverse: bool = False,
    ) -> MarginalMeans:
        """Contrasts of the rows, within each level of ``by``.

        After ``type="response"``, contrasts are ratios under a logarithm and odds ratios under a logit, if their
        weights add up to zero. Otherwise contrasts are on the scale of the linear predictor.

        Parameters
        ----------
        weights : str, dict or DataFrame
            The name of a family of contrasts: "pairwise", "trt.vs.ctrl", "consec", "poly" or "eff", the default. A
            family takes the levels in their own order, however the table is sorted. For your own contrasts, map each
            contrast's name to its weights: a dict or Series by level, where levels left out have weight zero, or a list
            in the order of the table's rows.
        adjust : {"tukey", "dunnett", "sidak", "scheffe", "bonferroni", "holm", "fdr", "by", "none"}, optional
            The adjustment for multiplicity, applied to the p-values and intervals within each level of ``by``. The
            default is "tukey" for "pairwise", "dunnett" for "trt.vs.ctrl" and "consec", "fdr" for "eff", and otherwise
            "none".
        interaction : str, list, dict or True, optional
            Contrasts of contrasts, with one family for all the factors or one for each. True uses the family that
            `weights` names.
        by : str or list of str, optional
            The columns within whose levels the rows are compared, in place of the table's own ``by``. An empty list
            compares all rows with each other.
        ref : level, optional
            The control of "trt.vs.ctrl", by default the first level. For an interaction, a dict by factor.
        reverse : bool
            Turn each difference around.

        Returns
        -------
        DataFrame
            By contrast: ``estimate``, ``std_error``, ``df``, ``statistic``, ``p_value``, ``lower``, ``upper`` and
            ``estimable``. It has the same methods as the table of means.

        Examples
        --------
        >>> means = fit.emmeans("Days", at={"Days": [0, 1, 9]})
        >>> means.contrast("trt.vs.ctrl")["estimate"].round(1).to_dict()
        {'Days1 - Days0': 10.5, 'Days9 - Days0': 94.2}
        >>> means.contrast({"last week": {9: 1, 1: -1}})["estimate"].round(1).to_dict()
        {'last week': 83.7}
        """
        adjust, (means, rows) = None if adjust is None else read_adjustment(adjust), self._located()
        if weights is None or isinstance(weights, str):
            means = regrouped(means.take(np.sort(rows)), by)
            return means_table(named_contrasts(means, weights, interaction, adjust, ref, reverse))
        if interaction not in (None, False) or ref is not None or reverse:
            raise OptionError(
                "interaction=, ref= and reverse= are for named families. When you give your own weights, leave these "
                "arguments out."
            )
        return means_table(custom_contrasts(regrouped(means.take(rows), by), weights, adjust or "none"))

    def test(
        self,
        null: float = 0.0,
        adjust: str | None = None,
        *,
        by: Any = None,
        side: str = "=",
        delta: float | None = None,
    ) -> MarginalMeans:
        """The table with ``statistic`` and ``p_value``, for the hypothesis that each row equals a value.

        Parameters
        ----------
        null : float
            The value under the null hypothesis. Give it on the scale of the linear predictor, even if the table shows
            the response's scale.
        adjust, by
            As in `contrast`. By default, the table's own. As in emmeans, Šidák's method takes the place of Tukey's and
            Scheffé's in one-sided and equivalence tests, and of Dunnett's in equivalence tests.
        side : {"=", ">", "<"}
            The alternative: that a row differs from `null`, exceeds it, or is less. A one-sided test has a one-sided
            interval.
        delta : float, optional
            A margin, in the units that the table shows. With ``side=">"`` the alternative is that a row exceeds
            ``null - delta`` (non-inferiority), and with "<" that it is below ``null + delta``. Without a side, the
            alternative is that a row lies between those limits (equivalence). For a table of ratios, `delta` is a
            ratio above 1: 1.25 gives the limits 0.8 and 1.25.

        Examples
        --------
        >>> float(fit.emtrends("1", var="Days").test(null=5)["p_value"].round(4).iloc[0])
        0.0025
        >>> float(fit.emtrends("1", var="Days").test(null=10, delta=4)["p_value"].round(3).iloc[0])
        0.018
        """
        if (value := numbers("null", null)).ndim:
            raise OptionError(f"null must be a single number, not {null!r}.")
        means, rows = self._located()
        means = regrouped(means.take(rows), by)
        adjust = means.adjust if adjust is None else read_adjustment(adjust)
        means = replace(means, adjust=adjust)
        if delta is None and isinstance(side, str) and side in ("=", "two-sided"):
            return means_table(means, float(value))
        used, table, note = sided_table(means, float(value), side, delta)
        return _with_notes(table, means, [*used.footnotes(table), note])

    def regrid(self, scale: str = "response") -> MarginalMeans:
        """The means of the response, compared and given intervals on another scale.

        Parameters
        ----------
        scale : {"response", "log", "logit"}
            Contrasts of the result are differences, ratios or odds ratios. Under "log" the intervals stay positive,
            and under "logit" they stay between 0 and 1.

        Examples
        --------
        >>> fit.emmeans("Days", at={"Days": [0, 9]}).regrid("log").pairs(reverse=True)["estimate"].round(2).to_dict()
        {'Days9 / Days0': 1.37}
        """
        means, rows = self._located()
        return means_table(regridded(means.take(rows), scale))

    def cld(
        self, alpha: float = 0.05, adjust: str = "tukey", *, by: Any = None, reverse: bool = False
    ) -> MarginalMeans:
        """The table with compact letters in the column ``group``: rows that share none differ significantly.

        Parameters
        ----------
        alpha : float
            The level of significance.
        adjust, by
            As in `pairs`. Letters mean nothing across the levels of ``by``.
        reverse : bool
            Give "a" to the highest estimate, and not to the lowest.

        Examples
        --------
        >>> fit.emmeans("Days", at={"Days": [0, 9]}).cld()["group"].tolist()
        ['a', 'b']
        """
        if numbers("alpha", alpha).ndim or isinstance(alpha, str) or not 0 < alpha < 1:
            raise OptionError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}.")
        check_flag("reverse", reverse)
        adjust, (means, rows) = read_adjustment(adjust), self._located()
        chosen = regrouped(means.take(rows), by)
        within = f"Within each {' and '.join(chosen.by)}, rows" if chosen.by else "Rows"
        notes = [
            f"{within} that share no letter differ at the level {alpha:g}, with p-values {ADJUSTMENTS[adjust]}.",
            "A shared letter does not show that two rows are equal.",
        ]
        table = self.assign(**{self._letters_column: compact_letters(chosen, alpha, adjust, reverse)})
        return _with_notes(table, means, [*self.attrs.get("notes", ()), *notes])

    @property
    def plot(self) -> MeansPlot:
        """Draw the rows with their intervals, and with their letters if the table is from `cld`.

        ``plot()`` gives a line to each row, and a panel to each level of ``by``. ``plot("interaction", x=)`` joins the
        means along the predictor ``x``, by default the last, with a colour for each level of the others. Both take
        ``ax=`` and return the figure. With any other kind or option, this is pandas' own ``plot``.

        Examples
        --------
        >>> fit.emmeans("Days", at={"Days": [0, 3, 6, 9]}).plot("interaction").axes[0].get_xlabel()
        'Days'
        """
        return MeansPlot(self)

    @property
    def _letters_column(self) -> str:
        """With a dot before it if the column "group" holds the levels of a factor of that name."""
        is_factor = self._means is not None and "group" in self._means.labels
        return ".group" if is_factor and "group" in self and "group" not in self.index.names else "group"

    def _located(self) -> tuple[Means, Indices]:
        """The means as they were made, and the place among them of each row that the table has now."""
        means = self._means
        if means is not None and len(self) and (rows := _places(means, self)) is not None:
            return means, rows
        raise OptionError(
            "the rows of this table cannot be matched with the model's means: they were relabelled, repeated, combined "
            "or all left out. Keep the labels in the index or in columns, or call emmeans() again."
        )


class NotedMeans(MarginalMeans, NotedFrame):
    """The table as it is first made, with its notes below it."""


class MeansPlot(PlotAccessor):
    def __init__(self, table: MarginalMeans) -> None:
        super().__init__(table)
        self._table = table

    def __call__(self, *args: Any, **options: Any) -> Any:
        kind = args[0] if args else options.get("kind", "means")
        own = {"means": {"kind", "ax"}, "interaction": {"kind", "ax", "x"}}
        if not (isinstance(kind, str) and kind in own):
            return super().__call__(*args, **options)
        if len(args) > 1 or options.keys() - own[kind]:
            if not args and "kind" not in options:
                return super().__call__(**options)
            raise OptionError(f"the {kind} plot takes only the keywords {', '.join(sorted(own[kind] - {'kind'}))}.")
        return self._draw(kind, options.get("ax"), options.get("x"))

    def _draw(self, kind: str, ax: Any, x: Any) -> Figure:
        from rmixed.report.plots.means import interaction_plot, means_plot

        means, rows = self._table._located()
        table = means.table().iloc[rows]
        if (letters := self._table._letters_column) in self._table:
            table = table.assign(group=self._table[letters].to_numpy())
        if kind == "means":
            return means_plot(means.take(rows), table, ax)
        return interaction_plot(means.take(np.sort(rows)), table.iloc[np.argsort(rows)], ax, x)


def means_table(means: Means, null: float | None = None) -> MarginalMeans:
    """Means and slopes have tests only if there is a `null` value to test."""
    table = means.table(null or 0.0)
    if null is None and means.noun != "contrasts":
        table = table.drop(columns=["statistic", "p_value"])
    tested = [] if null is None else [null_note(means, null)]
    return _with_notes(table, means, means.footnotes(table) + tested)


def _with_notes(table: pd.DataFrame, means: Means, notes: list[str]) -> MarginalMeans:
    result = NotedMeans(table)
    result._means, result.attrs["notes"] = means, tuple(notes)
    return result


def _places(means: Means, table: pd.DataFrame) -> Indices | None:
    """By the labels that the table has, in its index or its columns. Where some are gone, by its estimates too."""
    known = {name: means.labels[name].to_numpy() for name in means.labels}
    shown = {name: table[name] for name in known if name in table}
    shown |= {name: table.index.get_level_values(name) for name in known if name in table.index.names}
    if not known:
        return np.zeros(1, int) if len(table) == 1 else None
    if not shown or means.labels.duplicated(list(shown)).any():
        if "estimate" not in table:
            return None
        known["estimate"], shown["estimate"] = means.table()["estimate"].to_numpy(), table["estimate"]
    keys = pd.MultiIndex.from_arrays([known[name] for name in shown])
    unique = np.flatnonzero(~keys.duplicated(keep=False))
    found = keys[unique].get_indexer(pd.MultiIndex.from_arrays([np.asarray(own) for own in shown.values()]))
    return unique[found] if found.min() >= 0 and len(set(found)) == len(found) else None
