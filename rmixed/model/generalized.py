"""The response's distribution."""

from __future__ import annotations

import pandas as pd

from rmixed.errors import OptionError
from rmixed.model.base import ModelBase


class Generalized(ModelBase):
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

        The test is rough, and conservative when the random effects are many or the counts small.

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
        from rmixed.mixed.generalized.findings.cautions import overdispersion
        from rmixed.mixed.generalized.fit import GeneralizedFit

        fit = self._fit
        if not isinstance(fit, GeneralizedFit) or fit.has_scale:
            raise OptionError(f"overdispersion does not apply to a {self.family} model, which estimates its sigma.")
        if not fit.is_discrete or fit.schema.n_thresholds:
            raise OptionError(f"overdispersion is a test for counts. For a {self.family} model, use check().")
        if (test := overdispersion(fit)) is None:
            raise OptionError(
                "overdispersion cannot be seen in this model: "
                + (
                    "it has no residual degrees of freedom."
                    if fit.family.can_be_overdispersed
                    else "each response is 0 or 1."
                )
            )
        return pd.Series(test._asdict(), name="overdispersion")
