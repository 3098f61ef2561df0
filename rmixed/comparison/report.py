"""The report that `compare` returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from rmixed.comparison import tables, verdict
from rmixed.comparison.columns import Peer
from rmixed.comparison.solution import AGREEMENT, Column
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.linear.fit import LinearFit
from rmixed.report.document import Block, Facts, Figure, Heading, Paragraph, Report
from rmixed.typeset.frames import ResultFrame


class Comparison(Report):
    """One model as several packages fitted it. It prints as text, shows as HTML with plots, and can be saved.

    Attributes
    ----------
    outcome : str
        Against statsmodels: "agree"; "rmixed" or "statsmodels", whichever has the better optimum; "differ", for one
        optimum but different coefficients; or "not compared".
    verdict : str
        The sentences that the report opens with.
    table : DataFrame
        The columns ``rmixed``, ``statsmodels`` and any others. The rows are ``criterion``, computed by one function for
        all; ``reported criterion``; ``converged``, 1 or 0; ``seconds``; ``coef(x)``, ``se(x)`` and ``p(x)`` for each
        coefficient; ``sd(x | g)``; ``cor(x, z | g)``; and ``sigma``. What a package did not give is missing.
    modes : DataFrame
        The conditional modes by grouping factor, effect and level, with the same columns.
    warnings : dict
        By column, what its package warned of.
    """

    def __init__(self, fit: LinearFit, own: Column, peer: Peer, further: Sequence[Column]) -> None:
        columns = [own, *([peer.column] if peer.column else []), *further]
        names = [own.name, "statsmodels", *(column.name for column in further)]
        headline, *rest = verdict.about_statsmodels(fit, own, peer)
        paragraphs = [" ".join(rest), *(" ".join(verdict.about(fit, own, column)) for column in further)]
        opening = [Paragraph(headline, "lead"), *map(Paragraph, filter(None, paragraphs))]
        modes = tables.all_modes(fit, columns)
        self.outcome = verdict.outcome(own, peer.column)
        self.verdict = " ".join(paragraph.text for paragraph in opening)
        self.table = ResultFrame({c.name: tables.all_numbers(fit, c) for c in columns}).reindex(columns=names)
        self.modes = modes.reindex(columns=names)
        self.warnings = {name: [w for c in columns if c.name == name for w in c.solution.warnings] for name in names}
        title = Heading("rmixed compared with statsmodels", 1), Facts([("Formula", fit.schema.formula)], code=True)
        given: list[Block] = [Heading("What statsmodels' MixedLM was given"), Facts(peer.given)] if peer.given else []
        super().__init__([*title, *opening, *_sections(fit, columns, modes), *given])


def _sections(fit: LinearFit, columns: Sequence[Column], modes: pd.DataFrame) -> list[Block]:
    own, *others = columns
    blocks = tables.optimum_section(fit, columns)
    plain = DISPERSION not in fit.estimate.blocks and fit.options.prior is None
    for other in others:
        if AGREEMENT < abs(other.criterion - own.criterion) < math.inf and plain:
            caption = "The criterion on the straight line between two solutions' relative covariances."
            blocks.append(_figure("path", caption, fit, own, other))
    blocks += tables.coefficient_section(fit, columns)
    if others and fit.names:
        caption = "Coefficients with 1.96 standard errors on each side. Of many, those that differ most."
        blocks.append(_figure("coefficients", caption, fit, columns))
    blocks += tables.variance_section(fit, columns)
    if section := tables.modes_section(modes, columns):
        blocks += [*section, _figure("modes", "Conditional modes. On the dashed line they agree.", modes)]
    if not others:
        blocks.append(_figure("residuals", "The residuals of rmixed's fit.", fit))
    return blocks + tables.warnings_section(columns)


def _figure(name: str, caption: str, *arguments: Any) -> Figure:
    return Figure(partial(_draw, name, *arguments), caption)


def _draw(name: str, *arguments: Any) -> Any:
    """matplotlib is loaded only when a picture is wanted."""
    from rmixed.comparison import figures

    return getattr(figures, name)(*arguments)
