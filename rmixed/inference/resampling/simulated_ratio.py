"""The likelihood-ratio test with its null distribution simulated, for hypotheses on the boundary.

Both models are refitted to responses drawn from the null one. With T the fall in the criterion from the null model to
the larger, the p-value is (1 + #{T* ≥ T}) / (1 + the number of refits), as in pbkrtest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rmixed.errors import DataError, OptionError, check_count
from rmixed.formula.design import Design
from rmixed.inference.resampling.bootstrap import failures_of
from rmixed.inference.resampling.copies import for_refits
from rmixed.inference.resampling.simulation import entropy_of, map_chunks, refit_responses, simulate
from rmixed.inference.testing.ratio import plain_fit
from rmixed.mixed.core.fit import Fit

# Criteria that differ by less than this are equal but for the optimiser's tolerance.
_TIE = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapTest:
    """A likelihood-ratio test against a simulated null distribution.

    Attributes
    ----------
    statistic : float
        The null model's criterion less the larger model's.
    df : int
        The number of parameters that the null model lacks.
    method : str
        Which criterion was compared.
    statistics : Series
        The statistic of each replicate; missing where a refit failed.
    failures : Series of str
        Why each failed replicate failed.
    seed : int
    """

    statistic: float
    df: int
    method: str
    statistics: pd.Series
    failures: pd.Series
    seed: int
    _formulas: tuple[str, str] = field(repr=False)

    @property
    def p_value(self) -> float:
        """From the replicates that did not fail."""
        count = self.statistics.count()
        return float((1 + (self.statistics >= self.statistic - _TIE).sum()) / (1 + count)) if count else math.nan

    @property
    def asymptotic_p_value(self) -> float:
        """From the χ² distribution, which is conservative for a variance."""
        return float(special.chdtrc(self.df, self.statistic))

    @property
    def n_failed(self) -> int:
        """The number of replicates in which either refit failed."""
        return len(self.failures)

    def __repr__(self) -> str:
        return (
            f"Parametric-bootstrap likelihood-ratio test, by {self.method}\n"
            f"  Model: {self._formulas[0]}\n  Null:  {self._formulas[1]}\n"
            f"Statistic {self.statistic:.4g}, p = {self.p_value:.3g} from {len(self.statistics):,} replicates, "
            f"{self.n_failed:,} failed (χ² with {self.df} df gives p = {self.asymptotic_p_value:.3g})"
        )


def bootstrap_test(
    fit: Fit, design: Design, count: int, seed: Any = None, n_jobs: int = 1, progress: bool | None = None
) -> BootstrapTest:
    """Against the null model of this design, which has the fit's rows and may have no random term."""
    check_count("n", count)
    entropy = entropy_of(seed)
    if not np.allclose(np.asarray(fit.design.rows.y), np.asarray(design.rows.y), rtol=1e-12, atol=0.0):
        raise DataError("both models must have the same response, with its rows in the same order.")
    full, null = _fitted_pair(fit, design)
    df = full.n_parameters - null.n_parameters
    statistic = null.estimate.criterion - full.estimate.criterion
    if df < 1 or statistic < -_TIE:
        fault = "it has no fewer parameters" if df < 1 else "it fits better"
        raise OptionError(
            f"the null model {design.schema.formula} must be a special case of {fit.schema.formula}, but {fault}. "
            "Call bootstrap_test on the larger model."
        )
    pair = [for_refits(each, "bootstrap_test()") for each in (full, null)]
    outcomes = map_chunks(partial(_replicates, entropy), pair, count, "Bootstrap test", n_jobs, progress)
    values = [math.nan if isinstance(outcome, str) else outcome for outcome in outcomes]
    statistics = pd.Series(values, pd.RangeIndex(count, name="replicate"), name="statistic")
    formulas = full.description, null.description
    return BootstrapTest(max(statistic, 0.0), df, full.method, statistics, failures_of(outcomes), entropy, formulas)


def _fitted_pair(fit: Fit, design: Design) -> tuple[Fit, Fit]:
    """Both models without any prior, and by REML only if they share X or the likelihood is unbounded."""
    ours, theirs = fit.design.rows.X, design.rows.X
    full = plain_fit(fit, fit.options.reml and ours.shape == theirs.shape and not (ours != theirs).sum())
    null = full.with_design(design, replace(full.options, verbose=False))
    if not (full.estimate.convergence.converged and null.estimate.convergence.converged):
        raise DataError(
            "the test needs both models at their optima, and one did not converge. Call diagnose() on each model to "
            "find the cause."
        )
    return full, null


def _replicates(entropy: int, full: Fit, null: Fit, chunk: range) -> list[float | str]:
    # A seed gives the same test in every version, and the first drew a null model's absent effects too.
    skipped = full.design.rows.random[0].n_levels if full.schema.terms and not null.schema.terms else 0
    responses = simulate(null, chunk, entropy, skipped=skipped)
    return list(map(_statistic, refit_responses(full, responses), refit_responses(null, responses)))


def _statistic(full: Fit | str, null: Fit | str) -> float | str:
    if isinstance(full, str):
        return full
    if isinstance(null, str):
        return null
    if null.estimate.criterion < full.estimate.criterion - _TIE:
        # The larger model contains the null one, so this was only a local optimum of it.
        thorough = replace(full.options, control=replace(full.options.control, starts=20))
        full = full.refitted(options=thorough)
    gain = null.estimate.criterion - full.estimate.criterion
    return max(gain, 0.0) if gain > -1e-3 else "The null model fitted better, so it may not be a special case."
