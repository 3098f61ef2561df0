"""The response's distribution."""

from __future__ import annotations

import pandas as pd
import scipy

from rmixed.errors import OptionError
from rmixed.model.survival import Survival


class Generalized(Survival):
    @property
    def family(self) -> str:
        """The name of the response's distribution: "gaussian" for `lmer`."""
        return self._fit.family_name

    @property
    def link(self) -> str:
        """The name of the link function: "identity" for `lmer`."""
        return self._fit.link_name

    @property
    def family_parameters(self) -> dict[str, float]:
        """The family's ``theta``, ``phi``, ``shape``, ``variance`` or ``power``, unless ``dispersion=`` varies it."""
        return self._fit.family_parameters

    def overdispersion(self) -> pd.Series:
        """Whether counts vary more than their family allows.

        The test is rough, and conservative when the random effects are many or the counts small. For a linear model
        with a known ``sigma`` it is Cochran's Q: the same sum about the fixed effects alone, with `df` less only those.

        Returns
        -------
        Series
            ``chisq``, the sum of squared Pearson residuals; ``df``, the number of observations less `npar`, in which a
            row counts as often as its frequency weight says; their ``ratio``, which is above 1 under overdispersion;
            and the ``p_value`` of so large a sum.

        Examples
        --------
        >>> ticks = rmixed.glmer("TICKS ~ YEAR + (1 | LOCATION)", rmixed.datasets.load("grouseticks"), "poisson")
        >>> float(ticks.overdispersion()["ratio"].round(2))
        2.69
        """
        chisq, df = self._fit.misfit()
        if df < 1:
            raise OptionError("overdispersion cannot be seen in this model: it has no residual degrees of freedom.")
        test = {"chisq": chisq, "df": df, "ratio": chisq / df, "p_value": float(scipy.special.chdtrc(df, chisq))}
        return pd.Series(test, name="overdispersion")
