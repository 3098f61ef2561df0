"""The tables that `check` and `power` give, each of which can draw itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rmixed.typeset.frames import NotedFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmixed.inference.resampling.follow_ups import FollowUp
    from rmixed.inference.resampling.power import Plan
    from rmixed.inference.resampling.simulated_residuals import Comparison
    from rmixed.inference.resampling.studies import Sizes

_NOTABLE = 0.05


class Checks(NotedFrame):
    """The tests of a model's residuals, with a ``statistic`` and a ``p_value`` for each."""

    _metadata: ClassVar[list[str]] = ["_comparison", "_follow_ups"]
    _comparison: Comparison
    _follow_ups: Sequence[FollowUp] = ()

    def plot(self, ax: Any = None) -> Figure:
        """Draw the quantile residuals, the dispersion and the zeros beside the simulations', and any further tests."""
        from rmixed.report.plots.simulations import comparison_figure

        return comparison_figure(self._comparison, self._follow_ups, ax)


class Power(NotedFrame):
    """By term and size of study: the ``power``, its interval, and the numbers of studies behind it."""

    def plot(self, ax: Any = None, *, target: float | None = 0.8) -> Figure:
        """Draw the power with its interval against the size of the study, and a line at the `target`."""
        from rmixed.report.plots.simulations import power_figure

        return power_figure(self, ax, target)


def checks_table(comparison: Comparison, follow_ups: Sequence[FollowUp]) -> Checks:
    tests = comparison.tests() | {name: test for own in follow_ups for name, test in own.tests.items()}
    table = Checks(list(tests.values()), list(tests), ["statistic", "p_value"])
    effects = "drawn once, given the data" if comparison.is_conditional else "drawn anew in each"
    table.attrs["notes"] = (
        f"From {len(comparison.spreads) - 1:,} simulations. Any random effects were {effects}.",
        *_readings(comparison),
        *_further_readings(follow_ups),
    )
    table.attrs["seed"], table._comparison = comparison.seed, comparison
    table._follow_ups = tuple(follow_ups)
    return table


def _further_readings(follow_ups: Sequence[FollowUp]) -> Iterator[str]:
    for pattern, tests, _, has_new_effects in follow_ups:
        if has_new_effects:
            yield f"Random effects could absorb a pattern in {pattern.name}, so it was tested with new effects."
        pairs = zip(pattern.readings(tests), tests.values(), strict=True)
        yield from (reading for reading, (_, p_value) in pairs if p_value < _NOTABLE)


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
    if plan.dropout is not None:
        notes.append("Subjects drop out at random, and nobs counts the rows that were planned.")
    if at_estimates:
        notes.append(
            "The estimates were taken as true. To plan a study, give the smallest effect of interest as fixef=."
        )
    table.attrs |= {"notes": tuple(notes), "seed": plan.entropy}
    return table
