"""lme4's solution beside the optimum that is reached from it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parts import CLOSE_ENOUGH, FromLme4, Lme4Run
from rmixed.report.conclusions import changed_conclusions
from rmixed.report.document import Block, Facts, Heading, Paragraph, Report, Table
from rmixed.report.varcorr import correlations
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame


class SideBySide(Report):
    """lme4's estimates and rmixed's. It prints as a table, and exports like a summary.

    Attributes
    ----------
    table : DataFrame
        Columns ``lme4`` and ``rmixed``; rows ``criterion``, the standard deviations and correlations as `confint`
        names them, ``sigma``, and the coefficients.
    gap : float
        How far lme4's criterion is above the optimum.
    restart : str
        The line of R that restarts lme4 at the optimum, for a model called ``fit``.
    """

    def __init__(self, fit: Fit, stored: FromLme4) -> None:
        self.table, self.gap, self.restart = _table(fit, stored.run), stored.run.gap, _restart(stored)
        formula = Facts([("Formula", fit.schema.formula)], code=True)
        super().__init__(
            [
                Heading("A fit from lme4", 1),
                formula,
                Paragraph(lme4_outcome(stored.run), "lead"),
                *lme4_blocks(fit, stored),
            ]
        )


def lme4_outcome(run: Lme4Run) -> str:
    """Who is to blame, in a few sentences."""
    if not run.optimum.convergence.converged:
        return f"Going on from lme4's solution lowers the criterion by {run.gap:.3g}, but reaches no certified optimum."
    where = "a true boundary (singular) optimum" if run.optimum.is_singular else "an interior optimum"
    if run.has_own_optimum:
        return (
            f"lme4's estimates are {run.gap:.3g} above the criterion of {where}. lme4 computes this model's likelihood "
            f"otherwise than rmixed, by {abs(run.disagreement):.3g} at those estimates, so its optimiser need not be "
            "at fault."
        )
    if run.gap <= CLOSE_ENOUGH:
        outcome = f"lme4 reached {where}, to within {max(run.gap, 1e-12):.0e} of the criterion."
        alarm = any("converge" in warning for warning in run.warnings)
        blame = " The fit is singular because of the data and the model, not the optimiser." * run.optimum.is_singular
        return outcome + " Its warning about convergence is a false alarm." * alarm + blame
    optima = run.optimum.convergence.optima
    local = any(abs(value - run.estimate.criterion) <= CLOSE_ENOUGH for value in optima)
    outcome = f"lme4 stopped {'in a local optimum ' * local}{run.gap:.3g} above the criterion of {where}."
    false = run.estimate.is_singular and not run.optimum.is_singular
    return outcome + " Its singular fit is due to the optimiser, not the data." * false


def lme4_blocks(fit: Fit, stored: FromLme4) -> Iterator[Block]:
    run, table = stored.run, _table(fit, stored.run)
    yield Heading("lme4 and rmixed")
    rows = [["criterion", *(numbers.fixed(value, 6) for value in table.iloc[0])]]
    rows += [[str(name), *(numbers.significant(value, 5) for value in row)] for name, row in table.iloc[1:].iterrows()]
    rows.insert(1, ["singular", *("yes" if estimate.is_singular else "no" for estimate in (run.estimate, run.optimum))])
    yield Table(["", f"lme4 ({run.optimizer})", "rmixed"], rows, "lrr", [2, len(rows) - len(fit.names)])
    if run.gap > CLOSE_ENOUGH:
        both = (replace(fit, estimate=estimate) for estimate in (run.estimate, run.optimum))
        yield from map(Paragraph, changed_conclusions(next(both), next(both), "at lme4's estimates"))
    for warning in run.warnings:
        yield Paragraph(f"lme4 said: {textwrap.shorten(warning, 300)}", "note")
    if not run.has_own_optimum:
        yield Facts([("To restart lme4 there", _restart(stored))], code=True)


def _table(fit: Fit, run: Lme4Run) -> pd.DataFrame:
    ours, theirs = (_parameters(replace(fit, estimate=estimate)) for estimate in (run.optimum, run.estimate))
    return ResultFrame({"lme4": [value for _, value in theirs], "rmixed": [v for _, v in ours]}, [n for n, _ in ours])


def _parameters(fit: Fit) -> list[tuple[str, float]]:
    rows = [("criterion", fit.estimate.criterion)]
    for term, covariance in zip(fit.schema.terms, fit.covariances, strict=True):
        names, correlation = term.columns, correlations(covariance)
        for a, b in zip(*np.triu_indices(len(names)), strict=True):
            if a == b:
                rows.append((f"sd_{names[a]}|{term.group}", covariance[a, a] ** 0.5))
            else:
                rows.append((f"cor_{names[b]}.{names[a]}|{term.group}", correlation[a, b]))
    others = {"sigma": fit.estimate.sigma} if fit.has_scale else fit.family_parameters
    return [*rows, *others.items(), *zip(fit.names, fit.estimate.beta, strict=True)]


def _restart(stored: FromLme4) -> str:
    lists = (f"{name} = c({', '.join(f'{value:.10g}' for value in values)})" for name, values in stored.start.items())
    return f"update(fit, start = list({', '.join(lists)}))"
