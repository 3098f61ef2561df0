"""Documents as LaTeX to put inside a paper. Tables need the package booktabs, and nothing else is needed."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rmixed.typeset.blocks import Block, Facts, Figure, Heading, Paragraph, Table, hanging, visible
from rmixed.typeset.text import padded

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_SIGNS = "omega times pm le ge approx infty cdot to"
# pdfLaTeX reads accented Latin letters, but none of these.
_MATHEMATICS = zip("αβγδεζηθικλμνξπρστυφχψΓΔΘΛΞΠΣΦΨΩω×±≤≥≈∞·→", f"{_LOWER} {_UPPER} {_SIGNS}".split(), strict=True)
_ESCAPES = str.maketrans(
    {sign: f"$\\{name}$" for sign, name in _MATHEMATICS}
    | {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "²": r"\textsuperscript{2}",
        "−": "$-$",
    }
)
_NEGATIVE = re.compile(r"(?<![^\s(e\[}])-(?=\d)")
_LIGATURE = re.compile(r"([-',])(?=\1)")


def to_latex(blocks: Sequence[Block]) -> str:
    return "\n\n".join(_block(block) for block in blocks if not isinstance(block, Figure)) + "\n"


def to_float(blocks: Sequence[Block], caption: str | None, label: str | None) -> str:
    """A table with its notes, in the environment that numbers and places it. The label is a key, not text."""
    heading = [f"\\caption{{{_escape(caption)}}}"] if caption else []
    heading += [f"\\label{{{label}}}"] if label else []
    return "\n".join([r"\begin{table}", r"\centering", *heading, to_latex(blocks) + "\\end{table}\n"])


def _escape(text: str) -> str:
    escaped = _LIGATURE.sub(r"\1{}", visible(text).translate(_ESCAPES))
    # At the start of a row, these would be read as part of the command before them.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _block(block: Heading | Paragraph | Facts | Table) -> str:
    match block:
        case Heading(text, level):
            return f"\\{'sub' * level}section*{{{_escape(text)}}}"
        case Paragraph(text, role):
            style = {"plain": "", "lead": r"\bfseries ", "note": r"\footnotesize "}[role]
            return f"\\noindent{{{style}{_escape(text)}\\par}}"
        case Facts(items, code):
            style = r"\texttt" if code else ""
            return "\n".join(f"\\noindent {_escape(label)}: {style}{{{_escape(value)}}}\\par" for label, value in items)
        case Table():
            return _table(block)


def _table(table: Table) -> str:
    grid = [[_escape(cell) for cell in table.header]]
    grid += [[_cell(cell, side) for cell, side in zip(row, table.align, strict=True)] for row in table.rows]
    header, *rows = [" & ".join(row) + r" \\" for row in padded(grid, table.align)]
    columns = table.align.replace("h", r"r@{\hspace{2em}}")
    lines = [f"\\smallskip\\noindent\\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
    for number, row in enumerate(rows):
        lines += [r"\midrule", row] if number and number in table.rules else [row]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}\smallskip"])


def _cell(text: str, side: str) -> str:
    """Columns that are set to the right hold numbers, whose hyphens are minus signs."""
    if side == "l":
        return _escape(text)
    number, tail = hanging(text) if side == "h" else (text, "")
    tail = f"$^{{{tail}}}$" if "*" in tail else tail
    return _NEGATIVE.sub("$-$", _escape(number)) + (f"\\rlap{{{tail}}}" if tail else "")
