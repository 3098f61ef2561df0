"""Estimated marginal means and their comparisons.

Everything is averaged and tested on the scale of the linear predictor. On the scale of the response, estimates and the
ends of intervals are mapped back, and standard errors follow by the delta method.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag, check_option, listing
from rmixed.formula.encode import recipe_of
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.levels import label
from rmixed.inference.testing.contrasts import numbers
from rmixed.inference.testing.degrees import reference_of
from rmixed.inference.testing.multiplicity import ADJUSTMENTS, adjusted
from rmixed.inference.testing.wald import separate_tests
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import NotedFrame, noted


class Scale(NamedTuple):
    """The scale of the linear predictor, the way back from it, and what a difference becomes on that way."""

    name: str
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    quotients: str | None = None


def _logarithm(name: str, base: float, quotients: str = "ratios") -> Scale:
    return Scale(name, lambda x: base**x, lambda x: math.log(base) * base**x, quotients)


_TRANSFORMS = {
    "log": _logarithm("log", math.e),
    "log2": _logarithm("log2", 2.0),
    "log10": _logarithm("log10", 10.0),
    "log1p": Scale("log1p", np.expm1, np.exp),
    "sqrt": Scale("sqrt", lambda x: np.maximum(x, 0.0) ** 2, lambda x: 2 * np.maximum(x, 0.0)),
}


def scale_of(fit: Fit) -> Scale | None:
    """The link, or else a known transformation on the formula's left side."""
    if fit.link_name != "identity":
        quotients = {"log": "ratios", "logit": "odds ratios"}.get(fit.link_name)
        return Scale(fit.link_name, fit.mean, fit.mean_slope, quotients)
    response = recipe_of(fit.schema).formula.response
    plain = response is not None and response.is_call(*_TRANSFORMS) and len(response.args) == 1
    return _TRANSFORMS[response.value] if plain and response is not None else None


@dataclass(frozen=True, eq=False)
class Means:
    """Combinations of all columns of X, with offsets. The first `n_by` levels of the index part them into families."""

    fit: Fit
    matrix: Array
    offsets: Array
    index: pd.Index
    n_by: int
    ddf: str | None
    level: float
    on_response: bool
    notes: Sequence[str]

    def tests(self, matrix: Array, offsets: Array, index: pd.Index) -> pd.DataFrame:
        estimable = self.fit.estimate.estimable(matrix)
        kept = np.where(estimable[:, None], matrix[:, self.fit.estimate.kept], np.nan)
        table = separate_tests(self.fit, kept, index, self.ddf, self.level, -offsets)
        table[["estimate", "lower", "upper"]] += offsets[:, None]
        return table.assign(estimable=estimable)

    def footnotes(self, table: pd.DataFrame, *more: str) -> list[str]:
        method = f"{reference_of(self.fit, self.ddf).description}; {100 * self.level:g}% intervals."
        missing = [] if table["estimable"].all() else ["What is not estimable depends on cells that have no data."]
        return [*self.notes, *more, method, *missing]

    def compare(self, weights: Array, names: list[str], adjust: str, back: Scale | None) -> pd.DataFrame:
        """The same combinations of the means of each family."""
        size, width = weights.shape[1], self.matrix.shape[1]
        stacked = self.matrix.reshape(-1, size, width)
        matrix = weights @ stacked
        matrix[np.abs(matrix) < 1e-13 * (np.abs(weights) @ np.abs(stacked))] = 0.0
        families = [self.index.get_level_values(j)[::size].repeat(len(names)) for j in range(self.n_by)]
        contrasts = pd.Index(names * len(stacked), name="contrast")
        index = pd.MultiIndex.from_arrays([*families, contrasts]) if families else contrasts
        table = self.tests(matrix.reshape(-1, width), (self.offsets.reshape(-1, size) @ weights.T).ravel(), index)
        table = _adjust(table, len(stacked), adjust, self.level)
        notes = [
            ADJUSTMENTS[adjust] + (f", within each {' and '.join(self.index.names[: self.n_by])}." if families else ".")
        ]
        if scale := scale_of(self.fit):
            what = f"Estimates are {back.quotients}, tested" if back else "Estimates are"
            notes.append(f"{what} on the {scale.name} scale.")
        return noted(_mapped(table, back) if back else table, self.footnotes(table, *notes))

    @property
    def members(self) -> list[str]:
        """The labels of the means of one family."""
        frame = self.index.to_frame(index=False).iloc[:, self.n_by :].drop_duplicates()
        if len(frame) < 2 or not frame.shape[1]:
            raise OptionError("there is only one mean to compare. Name a factor in specs, or give values in at=.")
        columns = [[_member(str(name), value) for value in frame[name]] for name in frame]
        return [" ".join(parts) for parts in zip(*columns, strict=True)]


class MarginalMeans(NotedFrame):
    """A DataFrame of marginal means that can also compare them."""

    _means: Means
    _internal_names_set = NotedFrame._internal_names_set | {"_means"}

    def pairs(self, adjust: str = "tukey", *, reverse: bool = False) -> pd.DataFrame:
        """All pairwise differences, within each level of ``by``.

        With ``type="response"`` they are ratios under a logarithm and odds ratios under a logit.

        Parameters
        ----------
        adjust : {"tukey", "holm", "bonferroni", "none"}
            For the p-values and intervals of each family.
        reverse : bool
            Later levels less earlier ones.
        """
        check_option("adjust", adjust, ADJUSTMENTS)
        check_flag("reverse", reverse)
        means, members, scale = self._means, self._means.members, scale_of(self._means.fit)
        check_memory("so many pairs", len(members) * (len(members) ** 2 + 3 * means.matrix.size))
        back = None
        if means.on_response and scale and scale.quotients:
            back = scale if scale.name in _TRANSFORMS else _logarithm(scale.name, math.e, scale.quotients)
        first, second = np.tril_indices(len(members), -1) if reverse else np.triu_indices(len(members), 1)
        members = [f"({name})" if "-" in name or "/" in name else name for name in members]
        names = [f"{members[i]} {'/' if back else '-'} {members[j]}" for i, j in zip(first, second, strict=True)]
        return means.compare(np.eye(len(members))[first] - np.eye(len(members))[second], names, adjust, back)

    def contrast(self, weights: Mapping[str, Any], adjust: str = "none") -> pd.DataFrame:
        """Named combinations of the means, within each level of ``by``, on the scale of the link.

        Parameters
        ----------
        weights : dict
            For each name, a weight for every mean, in their order.
        adjust : {"none", "holm", "bonferroni"}
        """
        check_option("adjust", adjust, ("none", "holm", "bonferroni"))
        members = self._means.members
        matrix = numbers("weights", list(weights.values())) if isinstance(weights, Mapping) else np.zeros(0)
        if matrix.shape[1:] != (len(members),):
            raise OptionError(
                f"weights must be a dict that gives each contrast {len(members)} numbers, one for each of "
                f"{listing(members, 20)}. For all differences, use pairs()."
            )
        return self._means.compare(matrix, [str(name) for name in weights], adjust, None)


def means_table(means: Means) -> MarginalMeans:
    table, scale = means.tests(means.matrix, means.offsets, means.index), scale_of(means.fit)
    table, notes = table.drop(columns=["statistic", "p_value"]), []
    if scale and means.on_response:
        table, notes = _mapped(table, scale), [f"Means and intervals are mapped back from the {scale.name} scale."]
    elif scale:
        notes = [f"Means are on the {scale.name} scale. For that of the response, use type='response'."]
    elif means.on_response:
        notes = [f"Means are of {means.fit.schema.response}."]
    result = MarginalMeans(table)
    result._means, result.attrs["notes"] = means, tuple(means.footnotes(table, *notes))
    return result


def _member(name: str, value: Any) -> str:
    return value if isinstance(value, str) else name + label(value)


def _adjust(table: pd.DataFrame, n_families: int, method: str, level: float) -> pd.DataFrame:
    families = zip(*(table[name].to_numpy().reshape(n_families, -1) for name in ("statistic", "df")), strict=True)
    tails, multiples = np.hstack([adjusted(method, statistics, degrees, level) for statistics, degrees in families])
    margins = multiples * table["std_error"]
    return table.assign(p_value=tails, lower=table["estimate"] - margins, upper=table["estimate"] + margins)


def _mapped(table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    estimates, ends = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy()
    with np.errstate(all="ignore"):
        if scale.name == "inverse":  # an interval that passes zero has no upper end
            ends = np.maximum(ends, 1e-320)
        lower, upper = np.sort(scale.inverse(ends), axis=1).T
        errors = table["std_error"] * np.abs(scale.slope(estimates))
        return table.assign(estimate=scale.inverse(estimates), std_error=errors, lower=lower, upper=upper)
