"""The kinds of term that a formula can have. A new kind is a `TermBuilder` in a file here, and a line in `BUILDERS`."""

from __future__ import annotations

from collections.abc import Collection

from rmixed.formula.language.formula import Formula
from rmixed.formula.language.places import FIELDS
from rmixed.formula.terms.builder import BarTerm, TermBuilder
from rmixed.formula.terms.places import FieldTerm, LatticeTerm
from rmixed.formula.terms.smooths import Smooth

__all__ = ["BUILDERS", "BarTerm", "TermBuilder", "read_builders"]

# By the name of the call in a formula.
BUILDERS: dict[str, type[TermBuilder]] = {
    "s": Smooth,
    "te": Smooth,
    "ti": Smooth,
    **dict.fromkeys(FIELDS, FieldTerm),
    "kron": LatticeTerm,
}


def read_builders(formula: Formula, functions: Collection[str]) -> tuple[TermBuilder, ...]:
    """A builder for each bar, and then for each call of a name in `BUILDERS` that the user's `functions` lack."""
    names = [name for name in BUILDERS if name not in functions]
    calls = [term[0] for term in formula.fixed.terms if len(term) == 1 and term[0].is_call(*names)]
    inside = [node for term in formula.fixed.terms if len(term) > 1 for node in term]
    inside += [node for bar in formula.bars for node in (*bar.effects.variables, *bar.group.factors)]
    for node in inside:
        if node.is_call(*names):
            raise node.error(f"{node.value}() is a whole term, so it can only be added to a formula.")
    for bar in formula.bars:
        call, is_operand = bar.written.unbracketed(), bar.effects.intercept and len(bar.effects.terms) == 1
        if bar.rank and bar.structure in functions and len(call.args) == 1 and is_operand:
            raise call.error(
                f"this could be a random term, or your function {call.value} of a logical or. For the term, give its "
                f"d. For your function, write {call.value}(I({call.args[0].text}))."
            )
    bars = (BarTerm(bar.written, expanded=bar) for bar in formula.bars)
    return (*bars, *(BUILDERS[call.value](call) for call in calls))
