"""The loadings and scores of reduced-rank and factor-analytic terms."""

from __future__ import annotations

import pandas as pd

from rmixed.errors import check_flag
from rmixed.inference.ordination import ordination
from rmixed.model.base import ModelBase
from rmixed.typeset.frames import ResultFrame


class Factors(ModelBase):
    def loadings(self, term: str | None = None, *, specific: bool = False) -> pd.DataFrame:
        """The matrix L of an ``rr`` or ``fa`` term, with a row for each effect and a column for each factor.

        The term's covariance is LLᵀ, plus the specific variances for ``fa``. Any rotation of L fits as well, so one is
        fixed: the columns are orthogonal, the longest is first, and the largest entry of each is positive.

        Parameters
        ----------
        term : str, optional
            The term's name in `varcorr`, if the model has several such terms.
        specific : bool
            Add a column ``specific_variance``, with the variance of each effect that the factors leave.

        Examples
        --------
        >>> reduced = fit.update(". ~ Days + rr(Days | Subject, d = 1)")
        >>> reduced.loadings().round(1)["factor1"].to_dict()
        {'(Intercept)': 15.6, 'Days': 4.8}
        """
        check_flag("specific", specific)
        found = ordination(self._fit, term)
        table = ResultFrame(found.loadings, list(found.term.columns), found.names)
        return table.assign(specific_variance=found.specific_variances) if specific else table

    def scores(self, term: str | None = None) -> pd.DataFrame:
        """Each level's predicted factors in an ``rr`` or ``fa`` term, in the rotation of `loadings`.

        The factors have variance 1, and these are their conditional modes. For ``rr``, the scores times the transposed
        loadings are the term's effects in `ranef`. `term` is as in `loadings`.

        Examples
        --------
        >>> fit.update(". ~ Days + rr(Days | Subject, d = 1)").scores().shape
        (18, 1)
        """
        found = ordination(self._fit, term)
        return ResultFrame(found.scores, found.term.labels, found.names)
