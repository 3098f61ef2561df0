"""The smooths of a model."""

from __future__ import annotations

import pandas as pd

from rmixed.model.base import ModelBase


class Smooths(ModelBase):
    def smooths(self, ddf: str | None = None) -> pd.DataFrame:
        """A row for each curve of ``s()``, ``te()`` and ``ti()``, in every predictor, with mgcv's names.

        Parameters
        ----------
        ddf : {"satterthwaite", "asymptotic"}, optional
            By default Satterthwaite's degrees of freedom for `lmer`, and chi-square tests for `glmer`.

        Returns
        -------
        DataFrame
            ``edf`` is the effective degrees of freedom, which is 1 for a line, and at most ``max_df``. ``statistic`` is
            an approximate F statistic for a curve that is zero everywhere, with ``num_df``, ``den_df`` and
            ``p_value``. `ranova` tests whether a curve is more than a line.

        Examples
        --------
        >>> curved = fit.update("Reaction ~ s(Days, k = 5) + (Days | Subject)")
        >>> curved.smooths()[["edf", "max_df"]].round(1)
                 edf  max_df
        s(Days)  1.3       4
        """
        from rmixed.inference.testing.smooths import smooth_table

        return smooth_table(self._warn_and_get_fit(), ddf)
