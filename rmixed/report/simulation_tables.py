"""The tables that `check` and `power` give, each of which can draw itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rmixed.typeset.frames import NotedFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmixed.inference.resampling.power import Plan
    from rmixed.inference.resampling.simulated_residuals import Comparison
    from rmixed.inference.resampling.studies import Sizes

_NOTABLE = 0.05


class Checks(NotedFrame):
    """The four tests of a model's residuals, with a ``statistic`` and a ``p_value`` for each."""

    _metadata: ClassVar[list[str]] = ["_comparison"]
    _comparison: Comparison

    def plot(self, ax: Any = None) -> Figure:
        """Draw the quantile residuals, and the dispersion and the zeros beside those of the simulations."""
        from rmixed.report.plots.simulations import comparison_figure

        return comparison_figure(self._comparison, ax)


class Power(NotedFrame):
    """By term and size of study: the ``power``, its interval, and the numbers of studies behind it."""

    def plot(self, ax: Any = None, *, target: float | None = 0.8) -> Figure:
        """Draw the power with its interval against the size of the study, and a line at the `target`."""
        from rmixed.report.plots.simulations import power_figure

        return power_figure(self, ax, target)


def checks_table(comparison: Comparison) -> Checks:
    tests = comparison.tests()
    table = Checks(list(tests.values()), list(tests), ["statistic", "p_value"])
    effects = "drawn once, given the data" if comparison.is_conditional else "drawn anew in each"
    table.attrs["notes"] = (
        f"From {len(comparison.spreads) - 1:,} simulations. Any random effects were {effects}.",
        *_readings(comparison),
    )
    table.attrs["seed"], table._comparison = comparison.seed, comparison
    return table


def _readings(comparison: Comparison) -> Iterator[str]:
    """What the small p-values mean."""
    found = {name: statistic for name, (statistic, p_value) in comparison.tests().items() if p_value < _NOTABLE}
    if comparison.boundaries and not comparison.is_conditional:
        clauses = " and ".join(comparison.boundaries)
        yield f"In this fit {clauses}, so the tests judge the random effects and the residuals together."
    if "uniformity" in found:
        yield "The residuals do not have the model's distribution."
    if "dispersion" in found:
        yield f"The responses vary {'more' if found['dispersion'] > 1 else 'less'} than the model allows."
    if "zeros" in found and comparison.zeros is not None:
        observed, expected = comparison.zeros[0], comparison.zeros[1:].mean()
        yield f"The data have {observed:,.0f} zeros, where the model expects {expected:,.1f}."
    if "outliers" in found:
        yield "Some responses lie far beyond every simulation."
    if comparison.zeros is None:
        yield "The test of zeros does not apply to a continuous response."


def power_frame(tables: Sequence[pd.DataFrame], plan: Plan, sizes: Sizes | None, at_estimates: bool) -> Power:
    """From a table for each size of study."""
    table = Power(pd.concat(tables))
    notes = [
        f"{plan.description}, at the level {plan.alpha:g}. The {100 * plan.level:g}% intervals cover simulation error."
    ]
    if sizes is not None:
        table.insert(0, "size", [count for count in sizes.counts for _ in plan.names])
        table.attrs["size"] = sizes.meaning
        notes.append(f"The size is the number of {sizes.meaning}.")
    if at_estimates:
        notes.append(
            "The estimates were taken as true. To plan a study, give the smallest effect of interest as fixef=."
        )
    table.attrs |= {"notes": tuple(notes), "seed": plan.entropy}
    return table
