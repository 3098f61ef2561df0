"""The term that describes correlated residuals, such as ``us(visit | subject)`` or ``ar1(week | arm / subject)``."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import FormulaError, OptionError, did_you_mean
from rmixed.formula.language.formula import distinct, parse_formula
from rmixed.formula.language.parser import parse
from rmixed.formula.language.places import read_kron
from rmixed.formula.language.structures import RESIDUAL_SPELLINGS, TERM_SPELLINGS
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import summands
from rmixed.kernels import KERNELS, Correlation
from rmixed.kernels.kronecker import Kronecker
from rmixed.kernels.nugget import WithNugget

_EXAMPLE = "us(visit | subject)"


@dataclass(frozen=True, eq=False)
class ResidualTerm:
    """`times` is the visit, or the coordinates of a spatial structure. `subject` may be an interaction.

    Without a subject, all rows are one series or field. The visit 1 stands for the order of a subject's rows.
    """

    text: str
    structure: str
    times: tuple[Node, ...]
    group: Node | None
    subject: tuple[Node, ...]
    has_nugget: bool = False
    options: Mapping[str, float] = field(default_factory=dict)
    # Those of ``kron(...)``, one for each of the `times`.
    parts: tuple[Correlation, ...] = ()

    def correlation(self, steps: Array, visits: Sequence[str]) -> Correlation:
        """The kernel with its options and any nugget."""
        assert self.kernel is not None
        kernel = Kronecker(self.parts, self.time_names) if self.parts else self.kernel(steps, visits, **self.options)
        return WithNugget(kernel) if self.has_nugget else kernel

    @property
    def by_order(self) -> bool:
        return self.times[0].kind == "literal"

    @property
    def allows_repeats(self) -> bool:
        """Whether a subject may have several rows at one position."""
        return self.has_nugget and not self.by_visit

    @property
    def time_names(self) -> list[str]:
        return ["order"] if self.by_order else [node.text for node in self.times]

    @property
    def kernel(self) -> type[Correlation] | None:
        """None if the covariance is unstructured."""
        if self.parts:
            return Kronecker
        return cast("type[Correlation] | None", KERNELS.get(RESIDUAL_SPELLINGS[self.structure].name))

    @property
    def homogeneous(self) -> bool:
        return bool(self.parts) or RESIDUAL_SPELLINGS[self.structure].homogeneous

    @property
    def words(self) -> str:
        if self.kernel is None:
            return "unstructured"
        variances = " with one variance" if self.homogeneous else " with a variance for each visit"
        return self.kernel.words + variances * (not self.is_spatial) + ", with a nugget" * self.has_nugget

    @property
    def is_spatial(self) -> bool:
        return self.kernel is not None and self.kernel.is_spatial

    @property
    def is_smooth(self) -> bool:
        return self.kernel is not None and self.kernel.is_smooth and not self.has_nugget

    @property
    def is_ordered(self) -> bool:
        """Whether it has visits, and their order matters."""
        return self.kernel is not None and not (self.kernel.is_exchangeable or self.kernel.is_spatial)

    @property
    def counts_steps(self) -> bool:
        return self.kernel is not None and self.kernel.counts_steps

    @property
    def by_visit(self) -> bool:
        """Whether it has parameters that belong to particular visits, or to the lags between them."""
        return self.kernel is None or self.kernel.by_visit or not self.homogeneous

    @property
    def units(self) -> tuple[Node, ...]:
        """The factors whose combinations have independent residuals."""
        return self.subject if self.group is None else (self.group, *self.subject)

    @property
    def subject_name(self) -> str:
        return ":".join(node.text for node in self.subject) or ("field" if self.is_spatial else "series")

    @property
    def variables(self) -> tuple[Node, ...]:
        return distinct([*(() if self.by_order else self.times), *self.units])


def read_residual(text: object) -> ResidualTerm:
    if not isinstance(text, str):
        raise OptionError(f"residual must be text such as {_EXAMPLE!r}, not {text!r}.")
    node = parse(text.strip().removeprefix("~")).unbracketed()
    plain = [argument for tag, argument in zip(node.tags, node.args, strict=False) if not tag]
    if node.kind != "call" or not plain:
        raise node.error(f"residual= takes one structure, with the visit and the subject, as in {_EXAMPLE}.")
    if node.value not in (names := [*RESIDUAL_SPELLINGS, Kronecker.name]):
        advice = did_you_mean(node.value, names) or f" The structures are {', '.join(names)}."
        raise node.error(f"unknown residual structure {node.value!r}.{advice}")
    if any(argument.is_operator("|") for argument in plain[:-1]):
        raise plain[-1].error("what follows the subject needs its name, as in arma(visit | id, p = 1, q = 1).")
    time, group, subject = _around_the_bar(plain[-1])
    parts, times = read_kron(node, True)[:2] if node.value == Kronecker.name else ([], (*plain[:-1], time))
    term = _with_options(ResidualTerm(node.text, node.value, times, group, subject, parts=tuple(parts)), node)
    _check_variables(term, node)
    return term


def _around_the_bar(node: Node) -> tuple[Node, Node | None, tuple[Node, ...]]:
    """The time, the group and the subject."""
    if not node.is_operator("|"):
        return node, None, ()
    units = node.args[1].unbracketed()
    group, subject = units.args if units.is_operator("/") else (None, units)
    return node.args[0], group, _factors(subject)


def _with_options(term: ResidualTerm, call: Node) -> ResidualTerm:
    given = {tag: argument for tag, argument in zip(call.tags, call.args, strict=True) if tag}
    if len(given) < sum(map(bool, call.tags)):
        raise call.error(f"{call.value}() has an argument twice.")
    valid = [*(term.kernel.options if term.kernel else ()), "nugget"]
    for tag, argument in given.items():
        if tag not in valid:
            raise argument.error(f"{call.value}() has no argument {tag!r}. It takes {', '.join(valid)}.")
        if tag == "nugget" and argument.text not in ("TRUE", "FALSE", "T", "F", "True", "False"):
            raise argument.error("nugget must be TRUE or FALSE. Its size is estimated.")
        if tag != "nugget" and not isinstance(argument.value, float):
            raise argument.error(f"{tag} must be a number that is not negative.")
    has_nugget = "nugget" in given and given.pop("nugget").text.startswith("T")
    options = {tag: argument.value for tag, argument in given.items()}
    try:
        kernel = replace(term, options=options).correlation(np.arange(2.0), ()) if term.kernel else None
    except ValueError as error:
        raise call.error(f"in {call.value}(), {error}.") from None
    if has_nugget and not (kernel and kernel.allows_nugget):
        raise call.error(f"this {call.value} structure already allows for a nugget, so leave nugget = TRUE out.")
    return replace(term, has_nugget=has_nugget, options=options)


def _check_variables(term: ResidualTerm, call: Node) -> None:
    if len(term.times) > 1 and not term.is_spatial:
        spatial = ", ".join(name for name, kernel in KERNELS.items() if kernel.is_spatial)
        raise call.error(f"{call.value} takes one visit. Only {spatial} take several coordinates.")
    if term.kernel and len(term.times) > term.kernel.most_coordinates:
        raise call.error(f"{call.value} takes at most {term.kernel.most_coordinates} coordinates. Use sp_exp.")
    if not term.subject and (term.by_visit or (term.kernel and term.kernel.is_exchangeable)):
        raise call.error(
            f"{call.value} cannot be estimated from a single series. Name the subject after a bar, as in {_EXAMPLE}."
        )
    is_order = [node.text for node in term.times] == ["1"]
    for part in [*(() if is_order else term.times), *term.units]:
        if part.kind not in ("name", "call"):
            raise part.error(f"{part.text} must be one variable, as in {_EXAMPLE} or us(visit | group / subject).")


def _factors(node: Node) -> tuple[Node, ...]:
    return tuple(part for side in node.args for part in _factors(side)) if node.is_operator(":") else (node,)


def split_residual(formula: str) -> tuple[str, str]:
    """A formula in mmrm's spelling, as the formula of the mean and the residual term."""
    tree = parse_formula(formula)
    parts = list(summands(tree.args[-1], True))
    own = [node for _, node in parts if node.kind == "call" and any(a.is_operator("|") for a in node.args)]
    own = own or [node for _, node in parts if node.is_call(*RESIDUAL_SPELLINGS)]
    if len(own) != 1:
        raise FormulaError(
            f"mmrm needs exactly one covariance term, such as {_EXAMPLE}, and {formula!r} has {len(own) or 'none'}. "
            "For a structured random term beside it, use rmixed.lmer with residual=."
        )
    return _without(tree, own), own[0].text


def split_change(
    formula: str, old: ResidualTerm, kept: Collection[str], is_number: Callable[[Node], bool]
) -> tuple[str, dict[str, str | None]]:
    """A changed formula without its residual structures, and what it does to residual=, which has been `old`.

    `kept` has the texts of the model's own random terms, which stay random terms.
    """
    tree = parse_formula(formula)
    parts = list(summands(tree.args[-1], True))
    found = [(added, node, term) for added, node in parts if node.text not in kept and (term := _as_residual(node))]
    # In a name that random terms have too, 1 is an intercept, unless the model goes by the order of its rows.
    found = [own for own in found if old.by_order or not (own[2].by_order and own[2].structure in TERM_SPELLINGS)]
    removed = [node for added, node, term in found if not added and _are_alike(term, old)]
    # A formula that is written out, or that takes the old structure away, says all that there is of the residuals.
    is_whole = bool(removed) or not any(_has_dot(node) for _, node in parts)

    def is_residual(term: ResidualTerm) -> bool:
        if term.structure not in TERM_SPELLINGS or _are_alike(term, old):
            return True
        if not _texts(term.subject) & _texts(old.subject):
            return is_whole and not kept and len(found) == len(removed) + 1
        is_slope = term.kernel is None and is_number(term.times[0])
        return not is_slope or (is_whole and len(found) == len(removed) + 1)

    new = [node for added, node, term in found if added and is_residual(term)]
    if len(new) > 1:
        raise new[1].error(
            "a model has one residual structure, and this is a second. For a random term, write its intercept or its "
            "lack of one, as in cs(0 + visit | subject)."
        )
    if not new and not removed:
        return formula, {}
    return _without(tree, [*new, *removed]), {"residual": new[0].text if new else None}


def _as_residual(node: Node) -> ResidualTerm | None:
    """Without a bar it is a field, which is a random term."""
    try:
        term = read_residual(node.text)
    except FormulaError:
        return None
    return term if term.subject or not term.is_spatial else None


def _texts(nodes: Collection[Node]) -> set[str]:
    return {node.text for node in nodes}


def _are_alike(new: ResidualTerm, old: ResidualTerm) -> bool:
    """Whether they have the same subject, and the same visit or a name that no random term has."""
    same_visit = _texts(new.times) == _texts(old.times)
    return _texts(new.subject) == _texts(old.subject) and (same_visit or new.structure not in TERM_SPELLINGS)


def _has_dot(node: Node) -> bool:
    return node.text == "." or any(map(_has_dot, node.args))


def _without(tree: Node, nodes: Collection[Node]) -> str:
    parts = [(added, node) for added, node in summands(tree.args[-1], True) if all(node is not own for own in nodes)]
    rest = " ".join(f"{'+' if added else '-'} {node.text}" for added, node in parts)
    left = "".join(f"{node.text} " for node in tree.args[:-1])
    return f"{left}~ {rest.removeprefix('+ ') or '1'}"
