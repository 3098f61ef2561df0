"""The smooths in a summary."""

from __future__ import annotations

from rmixed.formula.design.curves import curves_of
from rmixed.inference.testing.smooths import NOTE, smooth_test
from rmixed.mixed.core.basis_size import small_bases
from rmixed.mixed.core.fit import Fit
from rmixed.report.document import Block, Heading, Paragraph, Table
from rmixed.typeset import numbers

_FIXED = "A coefficient that is named after a smooth is its unpenalised part, and says little alone."


def smooth_blocks(fit: Fit, ddf: str | None) -> list[Block]:
    if not (curves := curves_of(fit.schema)) or not fit.has_rows:
        return smooth_names(fit)
    rows = []
    for curve in curves:
        edf, most, statistic, rank, degrees, p_value = smooth_test(fit, curve, ddf)
        tests = [numbers.fixed(value, 2) for value in (statistic, rank, degrees)]
        rows.append([curve.label, numbers.fixed(edf, 2), str(most), *tests, numbers.p_value(p_value)])
    table = Table(["", "edf", "max df", "F", "num df", "den df", "Pr(>F)"], rows, "lrrrrrr")
    notes = [NOTE, *[_FIXED] * any(len(curve.fixed) for curve in curves), *small_bases(fit)]
    return [Heading("Smooths"), table, *(Paragraph(note, "note") for note in notes)]


def smooth_names(fit: Fit) -> list[Block]:
    labels = ", ".join(curve.label for curve in curves_of(fit.schema))
    return [Heading("Smooths"), Paragraph(labels)] if labels else []
