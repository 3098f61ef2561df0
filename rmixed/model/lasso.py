"""The path of penalised fits that users hold."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, DataWarning, OptionError, check_option, listed, warn
from rmixed.formula import as_table, encode
from rmixed.formula.new_rows.padding import padded, spread_over
from rmixed.inference.resampling.simulation import entropy_of
from rmixed.mixed.announcements import announce
from rmixed.mixed.lasso.choice import cross_validated, fold_of_rows, path_table, penalty_index, refitted
from rmixed.mixed.lasso.record import LassoFit
from rmixed.model import MixedModel
from rmixed.model.standalone import Standalone

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmixed._typing import Array

_CRITERIA, _VALIDATED = ("AIC", "BIC", "EBIC"), ("CV", "CV1SE")


class LassoPath(Standalone):
    """Penalised fits of a linear mixed model, as `lmer_lasso` returns them, with the largest penalty first.

    Several methods take a `rule` that chooses one penalty. "AIC", "BIC" and "EBIC" take the lowest of that column of
    `table`. "CV" takes the lowest deviance of `cross_validate`, and "CV1SE" the largest penalty within one standard
    error of it; further keywords go to `cross_validate`. A number takes the nearest of `penalties`.
    """

    _fit: LassoFit
    _what = "a path from lmer_lasso"
    _instead = "In Python, its best() gives the chosen model, which offers all that lmer's fits do."

    def __repr__(self) -> str:
        path, step = self._fit.path, int(self.table()["bic"].argmin())
        lines = [
            f"{'Lasso' if self._fit.options.l1_ratio == 1 else 'Elastic-net'} path of a linear mixed model",
            f"  {path.nobs} rows, {path.beta.shape[1]} columns, {len(path.penalties)} penalties from "
            f"{path.penalties[0]:.3g} to {path.penalties[-1]:.3g}",
            f"  Best by BIC, at {path.penalties[step]:.3g}: {listed(self._fit.terms_at(step), 12) or 'no term'}",
        ]
        return "\n".join(lines + [f"  The path ends early, because {path.ending}."] * bool(path.ending))

    @property
    def formula(self) -> str:
        """The formula with all the candidates."""
        return self._fit.schema.formula

    @property
    def penalties(self) -> Array:
        """The penalties that were fitted, in falling order."""
        return self._fit.path.penalties.copy()

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.path.nobs

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions hold at every penalty."""
        return bool(self._fit.path.converged.all())

    def coefficients(self) -> pd.DataFrame:
        """The penalised coefficients in the data's own units, with a row for each penalty."""
        return pd.DataFrame(self._fit.path.beta, penalty_index(self._fit.path), self._fit.schema.fixed_names, copy=True)

    def table(self) -> pd.DataFrame:
        """For each penalty: the number of columns in the model, the log-likelihood, three criteria, and σ."""
        return path_table(self._fit)

    def varcorr(self, rule: str | float = "BIC", **options: Any) -> dict[str, pd.DataFrame]:
        """Each random term's covariance matrix in the penalised fit that the rule chooses."""
        path, step = self._fit.path, self._step(rule, options)
        roots = zip(self._fit.schema.terms, (path.sigma[step] * own[step] for own in path.factors), strict=True)
        return {term.name: pd.DataFrame(root @ root.T, term.columns, term.columns) for term, root in roots}

    def cross_validate(self, folds: int = 10, *, group: str | None = None, seed: Any = 0) -> pd.DataFrame:
        """Refit the path without each fold of whole groups, and score the rows that were left out.

        Parameters
        ----------
        folds : int
            The number of folds. If there are fewer groups, each group is a fold.
        group : str, optional
            The grouping factor whose levels are left out whole. By default, the one with the fewest levels.
        seed : int or numpy.random.Generator
            The seed that deals the groups to the folds.

        Returns
        -------
        DataFrame
            For each penalty, with standard errors: the ``deviance``, which is −2 log-likelihood for each row left out,
            and the ``mse`` of the fixed part alone. Both are missing beyond the end of any fold's path.
        """
        return cross_validated(self._fit, fold_of_rows(self._fit.design, folds, group, entropy_of(seed)))

    def _step(self, rule: str | float, options: dict[str, Any]) -> int:
        rule = rule.upper() if isinstance(rule, str) else rule
        for name in options.keys() - ({"folds", "group", "seed"} if rule in _VALIDATED else set()):
            raise OptionError(f"the rule {rule!r} has no option {name}. 'CV' and 'CV1SE' have folds, group and seed.")
        if isinstance(rule, Real) and 0 < float(rule) < np.inf:
            return int(np.abs(np.log(self.penalties / float(rule))).argmin())
        check_option("rule, unless it is a penalty,", rule, _CRITERIA + _VALIDATED)
        if rule in _CRITERIA:
            return self._lowest(self.table()[str(rule).lower()])
        table = self.cross_validate(**options)
        step = self._lowest(table["deviance"])
        bound = table["deviance"].iloc[step] + table["deviance_se"].iloc[step]
        return int((table["deviance"] <= bound).argmax()) if rule == "CV1SE" else step

    def _lowest(self, scores: pd.Series) -> int:
        if scores.isna().all():
            raise DataError("no penalty could be fitted in every fold. Use larger penalties.")
        step, path = int(scores.argmin()), self._fit.path
        if step and step == scores.count() - 1 and path.df[step] < path.beta.shape[1]:
            warn(
                f"The {scores.name} is lowest at the end of the path, so it has found no minimum. With many "
                "candidates, choose by 'EBIC'. Otherwise lower smallest=.",
                DataWarning,
            )
        return step

    def selected(self, rule: str | float = "BIC", **options: Any) -> list[str]:
        """The fixed terms in the model that the rule chooses, with those that are never penalised."""
        return self._fit.terms_at(self._step(rule, options))

    def best(self, rule: str | float = "BIC", *, REML: bool = True, **options: Any) -> MixedModel:
        """Refit the terms that the rule chooses, without a penalty and on the same rows, as `lmer` would.

        The same data chose the terms, so the refit's p-values are too small and its intervals too narrow.
        """
        fit = refitted(self._fit, self._step(rule, options), REML)
        announce(fit)
        return MixedModel(fit)

    def predict(self, newdata: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """The fixed part of the penalised fits, with a column for each penalty. The table needs no groups."""
        fit = self._fit
        rows = fit.design.rows if newdata is None else encode(fit.schema, newdata, terms=(), offset=offset)
        means = rows.X @ fit.path.beta.T + (0.0 if rows.offset is None else rows.offset[:, None])
        values = pd.DataFrame(means, rows.index, penalty_index(fit.path))
        if newdata is None:
            return padded(fit.design, values)
        return spread_over(as_table(newdata, snapshot=False).index, rows.positions, values)

    def plot(self, rule: str | float = "BIC", *, ax: Any = None, **options: Any) -> Figure:
        """Draw the penalised coefficients against the penalty, with a line at the one that the rule chooses."""
        from rmixed.report.plots.lasso import coefficient_paths

        return coefficient_paths(self._fit, self._step(rule, options), str(rule), ax)
