"""What a singular or unconverged fit means."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rmixed.errors import check_flag
from rmixed.model.base import ModelBase

if TYPE_CHECKING:
    import pandas as pd

    from rmixed.report.diagnosis import Diagnosis


class Diagnostics(ModelBase):
    def diagnose(self, refit: bool = True) -> Diagnosis:
        """Whether the data or the optimiser is to blame for a singular or unconverged fit, and what to do.

        The result prints as advice. Its ``verdict`` is "interior", "boundary" or "stalled". It also has
        ``remaining_decrease``, a table of the ``terms`` with the combinations of effects that have no variance, the
        ``unidentified`` variance parameters, and ``suggestions`` of simpler formulas.

        Parameters
        ----------
        refit : bool
            Whether the diagnosis may fit further models. If true, it continues a stalled fit to measure how far that
            fit is from the optimum, and it fits about ten simpler models if a term is singular or not identified.

        Examples
        --------
        >>> fit.diagnose().verdict
        'interior'
        """
        from rmixed.inference.diagnosis.findings import examine
        from rmixed.report.diagnosis import Diagnosis

        check_flag("refit", refit)
        return Diagnosis(examine(self._fit, refit))

    def pca(self) -> dict[str, pd.DataFrame]:
        """The principal components of each grouping factor's effects, as lme4's ``rePCA``.

        Each table has a row for a component: its ``sd`` (relative to `sigma`), its ``proportion`` of the variance, the
        ``cumulative`` proportion, and its ``loading_`` on each effect. The components depend on the predictors' units.

        Examples
        --------
        >>> fit.pca()["Subject"]["sd"].round(3).tolist()
        [0.967, 0.231]
        """
        from rmixed.inference.diagnosis.components import principal_components

        return principal_components(self._fit)
