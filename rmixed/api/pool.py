"""Rubin's rules for fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable

from rmixed.model import MixedModel
from rmixed.model.pooled import Pooled


def pool(fits: Iterable[MixedModel]) -> Pooled:
    """Combine the fits of one model to several imputations of a table, by Rubin's rules.

    The degrees of freedom are Barnard and Rubin's, from the mean of the fits' own. Only quantities that mean the same
    in each fit can be pooled: if an imputed predictor is inside ``scale()``, ``poly()`` or a spline, pool means.

    Parameters
    ----------
    fits : list of MixedModel
        Two or more fits of any kind, to the tables of `MixedModel.impute` or of another program.

    Returns
    -------
    Pooled
        It has the methods ``tidy``, ``fixef``, ``vcov``, ``emmeans`` and ``emtrends``, as a single fit does. Its tables
        of means have all their usual methods, such as ``contrast`` and ``test``.

    Examples
    --------
    >>> sleep = rmixed.datasets.load("sleepstudy")
    >>> sleep.loc[9:99:10, "Reaction"] = None
    >>> gappy = rmixed.lmer("Reaction ~ Days + (Days | Subject)", sleep)
    >>> pooled = rmixed.pool([gappy.update(data=table) for table in gappy.impute(10, seed=1)])
    >>> round(pooled.fixef()["Days"])
    10
    """
    return Pooled(fits)
