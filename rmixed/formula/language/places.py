"""Terms over places: ``sp_exp(east, north)``, ``sp_mat(day | id, nu = 1.5)`` and ``kron(ar1(row), ar1(column))``."""

from __future__ import annotations

import math
from typing import NamedTuple

from rmixed.formula.language.syntax import Node
from rmixed.kernels import KERNELS, Correlation
from rmixed.kernels.matern import SMOOTHNESS, Matern
from rmixed.kernels.spatial import Isotropic

FIELDS = tuple(name for name, kernel in KERNELS.items() if issubclass(kernel, Isotropic))
_PARTS = ("ar1", "sp_exp", "diag")
_KRON = "kron(ar1(row), ar1(column))"


class FieldCall(NamedTuple):
    """Each combination of the `levels` has a field of its own. `neighbours` is None unless it was written."""

    shape: Isotropic
    coordinates: tuple[Node, ...]
    levels: tuple[Node, ...]
    neighbours: float | None


def read_field(call: Node) -> FieldCall:
    example = f"{call.value}(east, north) or {call.value}(day | id)"
    coordinates = [node for tag, node in zip(call.tags, call.args, strict=True) if not tag]
    options = {tag: node for tag, node in zip(call.tags, call.args, strict=True) if tag}
    if not coordinates:
        raise call.error(f"{call.value}() needs the coordinates of the places, as in {example}.")
    levels: tuple[Node, ...] = ()
    if coordinates[-1].is_operator("|"):
        coordinates[-1], group = coordinates[-1].args
        levels = level_factors(group)
    _check_variables(coordinates, example)
    known = ("nu",) * (call.value == Matern.name) + ("neighbours",)
    for tag in options.keys() - set(known):
        raise options[tag].error(f"{call.value}() has no option {tag!r}. It has {' and '.join(known)}.")
    shape = KERNELS[call.value]()
    if "nu" in options:
        shape = Matern(nu=_smoothness(options["nu"]))
    assert isinstance(shape, Isotropic)
    if len(coordinates) > shape.most_coordinates:
        raise call.error(f"{call.value} takes at most {shape.most_coordinates} coordinates. Use sp_exp.")
    neighbours = _neighbours(options["neighbours"]) if "neighbours" in options else None
    return FieldCall(shape, tuple(coordinates), levels, neighbours)


def read_kron(call: Node, options: bool = False) -> tuple[list[Correlation], tuple[Node, ...], Node | None]:
    """The parts, the variable of each, and what follows any bar. Only a residual may have `options`."""
    written, group = [node for tag, node in zip(call.tags, call.args, strict=True) if not (tag and options)], None
    if len(written) < 2 or (any(call.tags) and not options):
        raise call.error(f"kron() takes two or more correlations and nothing else, as in {_KRON}.")
    if written[-1].is_operator("|"):
        written[-1], group = written[-1].args
    for part in written:
        if not part.is_call(*_PARTS) or len(part.args) != 1 or any(part.tags):
            raise part.error(f"a part of kron() is ar1, sp_exp or diag of one variable, as in {_KRON}.")
    axes = tuple(part.args[0] for part in written)
    _check_variables(list(axes), _KRON)
    parts = [own for node in written if isinstance(own := KERNELS[node.value](), Correlation)]
    if not any(part.names for part in parts):
        raise call.error(f"{call.text} has no correlation. Write it as a plain term, such as (1 | row:column).")
    return parts, axes, group


def level_factors(node: Node) -> tuple[Node, ...]:
    """The variables after a bar."""
    if (node := node.unbracketed()).is_operator(":"):
        return tuple(part for side in node.args for part in level_factors(side))
    if node.kind not in ("name", "call"):
        raise node.error("after the bar comes one grouping factor, or several joined by ':', as in site:plot.")
    return (node,)


def _check_variables(nodes: list[Node], example: str) -> None:
    for place, node in enumerate(nodes):
        if node.kind not in ("name", "call"):
            raise node.error(f"{node.text} must be one variable, as in {example}. Put arithmetic inside I().")
        if node.text in [other.text for other in nodes[:place]]:
            raise node.error(f"{node.text} is named twice. Name each variable once, as in {example}.")


def _number(node: Node) -> float:
    """NaN for anything else."""
    if node.is_operator("/"):
        above, below = map(_number, node.args)
        return above / below if below else math.nan
    return float(node.value) if node.kind == "literal" and type(node.value) in (int, float) else math.nan


def _smoothness(node: Node) -> float:
    if not SMOOTHNESS[0] <= (nu := _number(node)) <= SMOOTHNESS[1]:
        raise node.error(
            f"nu must be a number from {SMOOTHNESS[0]:g} to {SMOOTHNESS[1]:g}, such as 1.5. Leave it out to estimate "
            "it, or use sp_gau for a smoother field."
        )
    return nu


def _neighbours(node: Node) -> float:
    if (count := _number(node)) != math.inf and not (count >= 1 and count.is_integer()):
        raise node.error("neighbours must be a whole number such as 30, or Inf for the exact field.")
    return count
