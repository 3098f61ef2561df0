"""The parametric bootstrap: the model refitted to responses drawn from itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import ConvergenceWarning, DataWarning, OptionError, check_count, check_option, warn
from rmixed.formula.new_rows.selection import Selection
from rmixed.inference.parameters import cutoff, interval_table, separated
from rmixed.inference.resampling.copies import for_refits
from rmixed.inference.resampling.lacking import has_same_parameters, values_in
from rmixed.inference.resampling.simulation import entropy_of, map_chunks, refit_responses, simulate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter
from rmixed.typeset.frames import ResultFrame

INTERVAL_TYPES = ("percentile", "basic", "normal")


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """The estimates of a model refitted to its own simulations.

    Attributes
    ----------
    estimates : DataFrame
        A row for each replicate. The row of a failed refit holds missing values. A correlation is also missing if one
        of its variances is zero. A coefficient that is separated in a refit is infinite there, and one that a
        refit's data do not determine is missing.
    observed : Series
        The same quantities in the original fit.
    singular : Series of bool
        Whether each replicate's refit is singular. Singular refits are proper estimates, and count in every result.
    failures : Series of str
        Why each failed replicate failed.
    seed : int
        Pass this seed to ``bootstrap`` to get the same replicates again, or to ``simulate`` to get their responses.
    """

    estimates: pd.DataFrame
    observed: pd.Series
    singular: pd.Series
    failures: pd.Series
    seed: int

    @property
    def n_failed(self) -> int:
        """The number of refits that raised an error or did not converge."""
        return len(self.failures)

    @property
    def n_singular(self) -> int:
        """The number of refits whose optimum is on the boundary."""
        return int(self.singular.sum())

    @np.errstate(invalid="ignore")
    def confint(self, level: float = 0.95, type: str = "percentile") -> pd.DataFrame:
        """Intervals of the type "percentile", "basic" or "normal", defined as in R's ``boot.ci``."""
        reach = cutoff(level)
        check_option("type", type, INTERVAL_TYPES)
        observed = self.observed.to_numpy()[:, None]
        if type == "normal":
            mean, spread = (values.to_numpy()[:, None] for values in (self.estimates.mean(), self.estimates.std()))
            limits = 2 * observed - mean + spread * [-reach, reach]
        else:
            limits = np.array([_percentiles(column, level) for column in self.estimates.to_numpy().T])
        return interval_table(self.observed.index, 2 * observed - limits[:, ::-1] if type == "basic" else limits)

    @np.errstate(invalid="ignore")
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The ``estimate``, ``bias``, ``std_error``, percentile interval, and the number ``n`` of values used."""
        estimates, limits = self.estimates, self.confint(level)
        columns = {"estimate": self.observed, "bias": estimates.mean() - self.observed, "std_error": estimates.std()}
        return ResultFrame({**columns, "lower": limits["lower"], "upper": limits["upper"], "n": estimates.count()})

    def __repr__(self) -> str:
        counts = f"{len(self.estimates):,} refits, {self.n_singular:,} singular, {self.n_failed:,} failed"
        return f"Parametric bootstrap with 95% percentile intervals: {counts}\n{self.summary().to_string()}"


def _percentiles(values: np.ndarray, level: float) -> Any:
    """The order statistics of rank (n + 1)α."""
    values = values[~np.isnan(values)]
    tails = [(1 - level) / 2, (1 + level) / 2]
    if not len(values):
        return [math.nan, math.nan]
    # Interpolating towards an infinite value would give NaN.
    limits = np.quantile(values.clip(-1e300, 1e300), tails, method="weibull")
    return np.where(np.abs(limits) > 1e250, np.copysign(math.inf, limits), limits)


def bootstrap(
    fit: Fit,
    count: int,
    seed: Any = None,
    n_jobs: int = 1,
    statistic: Callable[[Fit], Any] | None = None,
    progress: bool | None = None,
    kept: Selection | None = None,
) -> Bootstrap:
    """`statistic` gives what is recorded of each fit; by default, all parameters. Effects `kept` are not redrawn."""
    check_count("n", count)
    entropy, parameters = entropy_of(seed), fit.parameters
    if lost := ", ".join(separated(fit)):
        warn(
            f"The bootstrap says nothing of {lost}, for which there is no finite estimate. Use "
            "confint(method='profile').",
            DataWarning,
        )
    measure: Callable[[Fit, Fit], Any]
    if statistic is None:
        measure = partial(_estimates, parameters, separated(fit))
        observed = pd.Series(measure(fit, fit), [parameter.name for parameter in parameters], name="estimate")
    else:
        observed = _as_series(statistic(fit))
        measure = partial(_aligned, statistic, observed.index)
    work = partial(_replicates, measure, entropy, kept)
    outcomes = map_chunks(work, [for_refits(fit, "the bootstrap")], count, "Bootstrap", n_jobs, progress)
    index, missing = pd.RangeIndex(count, name="replicate"), ([math.nan] * len(observed), False)
    values, singular = zip(*(missing if isinstance(outcome, str) else outcome for outcome in outcomes), strict=True)
    estimates = ResultFrame(np.array(values, dtype=float), index, observed.index)
    return Bootstrap(estimates, observed, pd.Series(singular, index, name="singular"), failures_of(outcomes), entropy)


def _estimates(parameters: Sequence[Parameter], lost: Sequence[str], model: Fit, fit: Fit) -> list[float]:
    """A coefficient is missing if it was `lost` to separation in the original fit, and infinite if only in this one."""
    values, infinite = values_in(model, fit, parameters), separated(fit)
    for i, parameter in enumerate(parameters):
        if parameter.name in lost or (parameter.name in infinite and not math.isnan(values[i])):
            values[i] = math.nan if parameter.name in lost else math.copysign(math.inf, values[i])
    return values


def _replicates(
    measure: Callable[[Fit, Fit], Any], entropy: int, kept: Selection | None, fit: Fit, chunk: range
) -> list[Any]:
    refits = refit_responses(fit, simulate(fit, chunk, entropy, kept))
    return [refit if isinstance(refit, str) else (measure(fit, refit), refit.is_singular) for refit in refits]


def failures_of(outcomes: Sequence[Any], labels: Any = None) -> pd.Series:
    """The reasons among the outcomes of refits, by position or label. Any at all are warned of."""
    reasons = {i if labels is None else labels[i]: text for i, text in enumerate(outcomes) if isinstance(text, str)}
    if reasons:
        warn(
            f"{len(reasons):,} of {len(outcomes):,} refits failed, and leaving them out may bias the results. The "
            f"first failure: {next(iter(reasons.values()))}",
            ConvergenceWarning,
        )
    return pd.Series(reasons, name="reason", dtype=object)


def _as_series(value: Any) -> pd.Series:
    try:
        if isinstance(value, pd.Series | Mapping):
            return pd.Series(value, dtype=float, name="estimate")
        if value is not None:
            return pd.Series(np.array(value, dtype=float, ndmin=1), name="estimate")
    except (TypeError, ValueError):
        pass
    raise OptionError(f"statistic must return a number, or a list, dict or Series of them, not {type(value).__name__}.")


def _aligned(statistic: Callable[[Fit], Any], names: pd.Index, model: Fit, fit: Fit) -> Any:
    """A replicate that lacks some coefficients may lack some entries, which only labels can tell."""
    values = _as_series(statistic(fit))
    if not (values.index.equals(names) or has_same_parameters(model, fit)):
        values = (values[:0] if isinstance(names, pd.RangeIndex) else values).reindex(names)
    if not values.index.equals(names):
        raise OptionError(
            f"statistic must return the same entries for every fit, but gave {values.index.tolist()} after "
            f"{names.tolist()}."
        )
    return values.to_numpy()
