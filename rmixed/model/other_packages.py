"""A fitted model as the packages maketables and marginaleffects take it."""

from __future__ import annotations

import importlib.util
import math
from typing import Any

import pandas as pd

from rmixed.errors import MissingDependencyError
from rmixed.model.base import ModelBase


class OtherPackages(ModelBase):
    def to_marginaleffects(self, *, re_form: str | None = None, type: str = "response", df: float = math.inf) -> Any:
        """The model in the form that the functions of the package marginaleffects take.

        marginaleffects has no hook for other packages' models, so give it this adapter in place of the fit. As in R,
        its standard errors allow for the error of the fixed effects alone.

        Parameters
        ----------
        re_form : str, optional
            The random effects to predict with, as in `predict`. By default each row has its groups' estimated effects,
            and with ``"~0"`` none.
        type : str
            The scale of the predictions, as in `predict`.
        df : float
            The degrees of freedom of marginaleffects' tests and intervals. By default those are z tests.

        Examples
        --------
        After ``import marginaleffects``::

            marginaleffects.avg_slopes(fit.to_marginaleffects(), by="Subject")
        """
        if importlib.util.find_spec("marginaleffects") is None:
            raise MissingDependencyError(
                "to_marginaleffects() needs the package marginaleffects: pip install 'rmixed[interop]'"
            )
        from rmixed.model.marginaleffects_adapter import Adapter

        self._fit.schema.require_one_response("to_marginaleffects()", "emmeans() and emtrends() take several.")
        self._warn_and_get_fit()
        return Adapter(self, re_form, type, df)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        from rmixed.report.maketables import coefficients

        return coefficients(self._warn_and_get_fit())

    def __maketables_stat__(self, key: str) -> Any:
        from rmixed.report.maketables import statistic

        return statistic(self._fit, key)

    @property
    def __maketables_depvar__(self) -> str:
        return str(self._fit.schema.response)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        from rmixed.report.maketables import LABELS

        return dict(LABELS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        from rmixed.report.maketables import usual_statistics

        return list(usual_statistics(self._fit))
