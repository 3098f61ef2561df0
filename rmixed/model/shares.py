"""Heritability and other shares of the variance."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, OptionError, check_flag, check_option, listing, warn
from rmixed.mixed.core.fit import Fit
from rmixed.model.base import ModelBase
from rmixed.typeset.frames import ResultFrame, noted


class Shares(ModelBase):
    def variance_shares(
        self,
        parts: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        in_rows: bool | None = None,
        weight: float | None = None,
        n: int = 1000,
        seed: Any = None,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Each grouping factor's share of the variance that the fixed effects leave, with an interval.

        For a family other than the Gaussian, the shares are on the scale of the linear predictor, as in `icc`. With a
        known ``sigma``, the residual's part is the typical sampling variance, and the other shares are I². Several
        responses each have their own shares. Factors that a label links have a share each and one for their
        "Covariance". Those two kinds of model have no profile intervals, and "wald" is their default.

        Parameters
        ----------
        parts : str, list or dict, optional
            Grouping factors, or "Residual"; by default all. A dict adds parts up under a label, as in
            ``{"repeatability": ["animal", "individual"]}``.
        level : float
            The confidence level of the intervals.
        method : {"profile", "wald", "bootstrap"}, optional
            "profile" profiles the fit's own criterion, REML or ML, and "wald" gives an interval that is symmetric on
            the logit scale. Both need a residual part that is σ² or a constant. By default the method is "profile"
            where that applies, and "bootstrap" elsewhere.
        in_rows : bool, optional
            If true, count each variance as it appears in the rows of the data: multiplied by the relationship's
            diagonal, or the squared weights of ``mm()``. By default a variance counts as `varcorr` shows it, which for
            a pedigree is the variance among the founders.
        weight : float, optional
            In a linear model with ``weights=``, count the residual variance of a row of this weight. The default is 1,
            which is one record if the weights count records.
        n, seed, n_jobs
            The number of replicates, the seed and the number of processes for ``method="bootstrap"``. See `bootstrap`.

        Returns
        -------
        DataFrame
            By part: ``estimate``, ``std_error``, ``lower`` and ``upper``. They are missing for a share that the
            design cannot identify.

        Examples
        --------
        >>> fit.update("Reaction ~ Days + (1 | Subject)").variance_shares().round(2)
                  estimate  std_error  lower  upper
        Subject       0.59       0.09   0.41   0.77
        Residual      0.41       0.09   0.23   0.59
        """
        from rmixed.inference.intervals import shares, split_shares

        fit = self._warn_and_get_fit()
        fit.require_terms("variance_shares")
        if others := [name for term in fit.schema.terms for name in term.feeds if name != fit.schema.main]:
            raise OptionError(
                f"the random effects in {others[0]}= have no share of the mean's variance. See varcorr()."
            )
        if (is_split := split_shares.has_split_terms(fit)) and method is None:
            method = "wald" if fit.gaussian else "bootstrap"
        if method is None:
            method = "profile" if shares.has_constant_residual(fit) and fit.options.prior is None else "bootstrap"
        check_option("method", method, ("profile", "wald", "bootstrap"))
        if in_rows is None:
            self._warn_of_scales()
        check_flag("in_rows", in_rows := in_rows or False)
        weight, notes = _read_weight(fit, weight)
        resampling = {"count": n, "seed": seed, "n_jobs": n_jobs}
        if is_split:
            table = split_shares.split_share_table(fit, parts, in_rows, weight, level, method, **resampling)
            return noted(table, [f"Intervals: {100 * level:g}%, {method}.", *notes])
        chosen = shares.read_shares(fit, parts)
        rows = shares.share_table(fit, [*chosen.values()], in_rows, weight, level, method, **resampling)
        if not all(shares.is_identified(fit, share) for share in chosen.values()):
            notes.append("A share is missing where the design cannot identify it. See diagnose().")
        table = pd.DataFrame(rows, list(chosen), shares.COLUMNS)
        return noted(table, [f"Intervals: {100 * level:g}%, {method}.", *notes])

    def heritability(
        self,
        group: str | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        parental: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The share of the variance that belongs to a factor with related levels, with an interval.

        Parameters
        ----------
        group : str, optional
            By default there is a row for each factor that ``related=`` names.
        parental : bool, optional
            Whether the factor's levels are the parents of the individuals that were measured, as in a sire model. A
            parent passes on half of its breeding value, so the heritability is then four times the share, and may
            exceed 1. For ``mm(sire, dam)`` it is twice the share in the rows. The default is False, with a warning if
            the levels look like parents.
        level, method, **options
            As in `variance_shares`.

        Examples
        --------
        >>> lines = list("abcdef")
        >>> kinship = pd.DataFrame(np.kron(np.eye(3), [[1, 0.5], [0.5, 1]]), lines, lines)
        >>> plots = {"line": lines * 2, "y": [4.1, 4.9, 6.8, 6.1, 2.9, 3.6, 5.0, 4.2, 6.0, 7.2, 3.8, 2.5]}
        >>> rmixed.lmer("y ~ 1 + (1 | line)", plots, related={"line": kinship}).heritability().round(2)
              estimate  std_error  lower  upper
        line      0.79       0.15   0.34   0.96
        """
        related = list(self._fit.schema.related)
        if group is None and not related:
            raise OptionError(
                "heritability is the share of a factor with related levels, and this model was fitted without "
                f"related=. For the shares of {listing(self._fit.groups) or 'grouping factors'}, use variance_shares()."
            )
        from rmixed.inference.parents import parent_factors

        fit, groups = self._fit, related if group is None else [group]
        check_flag("parental", bool(parental) if parental is None else parental)
        members = [name.startswith("mm(") and "," in name for name in map(str, groups)]
        if parental and any(members):
            options = {"in_rows": True} | options
        table = self.variance_shares(groups, level, method, **options)
        if options.get("weight") is None and _has_relative_weights(fit):
            warn(
                "This heritability is that of a row of weight 1, so it changes with the scale of the weights. If the "
                "weights count records, pass weight=1. Otherwise pass the weight of a typical record.",
                DataWarning,
            )
        if parental is None and (parents := parent_factors(fit, groups)):
            warn(
                f"The levels of {listing(parents)} look like the parents of the rows, as in a sire model, where the "
                "share of one parent is only a quarter of the heritability. Pass parental=True for the heritability, "
                "or parental=False for the share.",
                DataWarning,
            )
        if not parental:
            return table
        scaled = table.mul(np.resize([2.0 if both else 4.0 for both in members], len(table)), axis=0)
        return noted(scaled, [*table.attrs["notes"], "The parents' share is scaled to the heritability."])

    def accuracy(self, group: str | None = None, effect: str | None = None) -> pd.DataFrame:
        """How well each level's random effect is predicted, allowing for the estimated fixed effects.

        The variances are taken as known. For a family other than the Gaussian, the result is approximate, and on the
        scale of the linear predictor.

        Parameters
        ----------
        group : str, optional
            By default the one factor that ``related=`` names, or the model's only factor.
        effect : str, optional
            One of the factor's effects. By default a factor that has several gives rows by effect and level.

        Returns
        -------
        DataFrame
            By level: the ``estimate`` as in `ranef`; its ``prediction_error_variance``; the ``reliability``, which is 1
            less that variance over the effect's own, inbreeding included; and its root, the ``accuracy``.

        Examples
        --------
        >>> fit.accuracy("Subject", "Days")["accuracy"].round(2).head(2).tolist()
        [0.9, 0.9]
        """
        from rmixed.inference.accuracy import accuracy_table

        return ResultFrame(accuracy_table(self._warn_and_get_fit(), group, effect))

    def _warn_of_scales(self) -> None:
        """A matrix may come on any scale, and the variance that multiplies it then is not that of a level."""
        for group, related in self._fit.schema.related.items():
            relation = self._fit.schema.relations.get(group, related.relation)
            if related.kind != "pedigree" and not 0.8 < (mean := relation.variances.mean()) < 1.25:
                warn(
                    f"The relationships of {group} have a mean diagonal of {mean:.3g}, so a level has {mean:.3g} times "
                    "the variance that these shares count. Pass in_rows=True to allow for that, or in_rows=False.",
                    DataWarning,
                )


def _has_relative_weights(fit: Fit) -> bool:
    """Whether the weights divide a residual variance that was estimated."""
    weights = fit.design.rows.weights
    return fit.gaussian is not None and fit.has_scale and weights is not None and bool((weights != 1).any())


def _read_weight(fit: Fit, weight: Any) -> tuple[float, list[str]]:
    """With the note that says whose residual counts."""
    if weight is not None and (fit.gaussian is None or not fit.has_scale):
        raise OptionError("weight= is for linear models that estimate sigma. Leave it out.")
    if weight is not None and (
        isinstance(weight, bool) or not isinstance(weight, Real) or not 0 < float(weight) < math.inf
    ):
        raise OptionError(f"weight must be a positive number, not {weight!r}.")
    value = 1.0 if weight is None else float(weight)
    return value, [f"The residual is that of a row of weight {value:g}."] * (value != 1 or _has_relative_weights(fit))
