"""How covariance structures are spelled, in a random term and in ``residual=``. Both follow from `KERNELS`.

A structure is ``us``, or a kernel with one variance or several. lme4 and glmmTMB mark the unusual choice by a prefix,
as in ``homcs`` and ``hetar1``. mmrm and SAS mark several variances by a final h, as in ``csh`` and ``ar1h``.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from rmixed.formula.language.syntax import Node
from rmixed.kernels import KERNELS, Correlation, Pattern
from rmixed.kernels.toeplitz import Toeplitz

# The structure of a smooth's effects, whose positions are the shares of its penalties in them.
SMOOTH = "smooth"
UNSTRUCTURED = "us"
REDUCED_RANK, FACTOR_ANALYTIC = "rr", "fa"
# The structures that have factors, and how many unless the term says.
_USUAL_RANKS = {REDUCED_RANK: 2, FACTOR_ANALYTIC: 1}
_TRUTH = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}


class Spelled(NamedTuple):
    """`name` is a kernel's, unless it is `UNSTRUCTURED` or has a `rank`. A `homogeneous` one has one variance."""

    name: str
    homogeneous: bool
    rank: int | None = None


def _spellings() -> tuple[dict[str, Spelled], dict[str, Spelled]]:
    terms, residuals = ({UNSTRUCTURED: Spelled(UNSTRUCTURED, False)} for _ in range(2))
    for name, kernel in KERNELS.items():
        if issubclass(kernel, Pattern | Toeplitz):
            usual = issubclass(kernel, Pattern) and kernel.is_usually_homogeneous
            terms |= {name: Spelled(name, usual), ("het" if usual else "hom") + name: Spelled(name, not usual)}
        if issubclass(kernel, Correlation) and kernel.names:
            residuals |= {name: Spelled(name, True)} | ({} if kernel.is_spatial else {f"{name}h": Spelled(name, False)})
    return terms | {name: Spelled(name, False, rank) for name, rank in _USUAL_RANKS.items()}, residuals


TERM_SPELLINGS, RESIDUAL_SPELLINGS = _spellings()


def read_term_structure(call: Node) -> Spelled:
    """Of a random term such as ``cs(0 + visit | id, hom = TRUE)``."""
    name, homogeneous, rank = TERM_SPELLINGS[call.value]
    if rank:
        return Spelled(name, False, _read_rank(call) or rank)
    for tag, argument in zip(call.tags[1:], call.args[1:], strict=True):
        if name == UNSTRUCTURED or call.value != name:
            raise argument.error(f"{call.value}() takes nothing but the term.")
        if tag != "hom" or argument.text not in _TRUTH:
            raise argument.error(f"after the term, {call.value}() takes only hom = TRUE or hom = FALSE.")
        homogeneous = _TRUTH[argument.text]
    return Spelled(name, homogeneous)


def _read_rank(call: Node) -> int | None:
    if len(call.args) == 1:
        return None
    if len(call.args) > 2 or call.tags[1] not in ("", "d"):
        raise call.args[-1].error(f"after the term, {call.value}() takes only its number of factors, as in d = 2.")
    if not (digits := re.fullmatch(r"([1-9][0-9]{0,8})(L|\.0*)?", call.args[1].text)):
        raise call.args[1].error("the number of factors must be written as a whole number of at least 1, as in d = 2.")
    return int(digits[1])
