"""Fits to the imputations of one table, as users hold them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmixed.errors import ConvergenceWarning, DataError, OptionError, check_flag, listed, warn
from rmixed.inference.distributions import check_level
from rmixed.inference.missing.pooling import Averages, Rubin, pooled, pooled_means
from rmixed.inference.testing.coefficients import t_table
from rmixed.inference.testing.groupings import clustered
from rmixed.inference.testing.tested import tested
from rmixed.model.base import ModelBase
from rmixed.model.means_table import MarginalMeans, means_table
from rmixed.report.tidy import exponentiated, with_intervals
from rmixed.typeset.frames import ResultFrame, noted

if TYPE_CHECKING:
    from rmixed.model import MixedModel


class Pooled:
    """What `pool` returns. ``fits`` holds the separate fits."""

    def __init__(self, fits: Iterable[MixedModel]) -> None:
        given: Any = (
            list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else [fits]
        )
        if strange := [type(fit).__name__ for fit in given if not isinstance(fit, ModelBase)]:
            raise OptionError(f"pool() takes a list of fitted models, but got a {strange[0]}. Fit each table first.")
        if len(given) < 2:
            raise OptionError("pool() needs a list of two or more fits, one for each imputation.")
        self.fits: tuple[MixedModel, ...] = tuple(given)
        kinds = [
            {"response": str(fit.schema.response), "family": fit.family_name, "link": fit.link_name}
            | {f"coefficient {name}": "" for name in fit.names}
            for fit in (own._fit for own in self.fits)
        ]
        for place, kind in enumerate(kinds):
            if differing := sorted({name for name, _ in kind.items() ^ kinds[0].items()}):
                raise DataError(
                    f"pool() needs fits of one model, but fits 1 and {place + 1} differ in {listed(differing)}."
                )
        if failed := sum(not fit.converged for fit in self.fits):
            warn(f"{failed:,} of the {len(given):,} pooled fits did not converge.", ConvergenceWarning)

    def __repr__(self) -> str:
        return f"{self.fits[0].formula}\n{self.tidy()!r}"

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits)

    def fixef(self, component: str | None = None) -> pd.Series:
        """The mean of the fits' coefficients."""
        return self.tidy("asymptotic", component=component)["estimate"]

    def vcov(self, ddf: str | None = None, *, cluster: str | None = None, component: str | None = None) -> pd.DataFrame:
        """The total covariance of the coefficients, within and between the fits."""
        names, _, reference = self._pooled(clustered(ddf, cluster), component)
        known = ~np.isnan(reference.errors(np.eye(len(names))))
        return ResultFrame(np.where(np.outer(known, known), reference.covariance, np.nan), names, names)

    def tidy(
        self,
        ddf: str | None = None,
        *,
        conf_int: bool = False,
        exponentiate: bool = False,
        level: float = 0.95,
        component: str | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """As `MixedModel.tidy`. ``missing_share`` is the share of each variance that lies between the fits."""
        check_flag("conf_int", conf_int)
        check_flag("exponentiate", exponentiate)
        check_level(level)
        names, estimate, reference = self._pooled(clustered(ddf, cluster), component)
        identity = np.eye(len(names))
        table = t_table(estimate.beta, reference.errors(identity), reference.degrees(identity), names)
        table = (with_intervals(table, level) if conf_int else table).assign(missing_share=reference.shares(identity))
        return exponentiated(table) if exponentiate else noted(table, [f"{reference.description}."])

    def emmeans(self, specs: Any, **options: Any) -> MarginalMeans:
        """As `MixedModel.emmeans`. Means are pooled before they are mapped back to the response's scale."""
        return means_table(pooled_means([fit.emmeans(specs, **options)._located()[0] for fit in self.fits]))

    def emtrends(self, specs: Any, var: str, **options: Any) -> MarginalMeans:
        """As `MixedModel.emtrends`."""
        return means_table(pooled_means([fit.emtrends(specs, var, **options)._located()[0] for fit in self.fits]))

    def _pooled(self, ddf: str | None, component: str | None) -> tuple[list[str], Averages, Rubin]:
        """Coefficients are matched by name."""
        fits = [own._warn_and_get_fit() for own in self.fits]
        names, estimates, parts = list(fits[0].component(component).names), [], []
        for fit in fits:
            own, (estimate, reference, _) = list(fit.component(component).names), tested(fit, ddf, component)
            if sorted(own) != sorted(names):
                raise DataError(f"the fits do not have the same coefficients in {component}.")
            parts.append((reference, rows := np.eye(len(own))[[own.index(name) for name in names]]))
            estimates.append(rows @ estimate.beta)
        return names, *pooled(np.array(estimates), parts)
