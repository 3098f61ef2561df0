"""The named families of contrasts: for some members in order, a matrix of weights and a name for each of its rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.formula.limits import check_memory

_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


class Weights(NamedTuple):
    matrix: Array
    names: list[str]


@dataclass(frozen=True)
class Members:
    """The `names` of what is compared, the `sign` that joins two of them, and the place of the `control`."""

    names: Sequence[str]
    sign: str = "-"
    control: int = 0
    reverse: bool = False

    def differences(self, first: Sequence[int], second: Sequence[int]) -> Weights:
        names = [f"({name})" if "-" in name or "/" in name else name for name in self.names]
        identity = np.eye(len(names))
        labels = [f"{names[i]} {self.sign} {names[j]}" for i, j in zip(first, second, strict=True)]
        return Weights(identity[list(first)] - identity[list(second)], labels)


def _pairwise(members: Members) -> Weights:
    count = len(members.names)
    check_memory("so many pairs", count**3)
    first, second = np.tril_indices(count, -1) if members.reverse else np.triu_indices(count, 1)
    return members.differences(first.tolist(), second.tolist())


def _against_control(members: Members) -> Weights:
    others = [i for i in range(len(members.names)) if i != members.control]
    sides = [others, [members.control] * len(others)]
    return members.differences(*(sides[::-1] if members.reverse else sides))


def _consecutive(members: Members) -> Weights:
    sides = [range(1, len(members.names)), range(len(members.names) - 1)]
    return members.differences(*(sides[::-1] if members.reverse else sides))


def _effects(members: Members) -> Weights:
    count = len(members.names)
    return Weights(np.eye(count) - 1 / count, [f"{name} effect" for name in members.names])


def _polynomial(members: Members) -> Weights:
    """The orthogonal polynomials of equally spaced levels, in the smallest whole numbers, by their recurrence."""
    count, rows = len(members.names), []
    centred = np.array([Fraction(2 * i + 1 - count, 2) for i in range(count)])
    before, current = 0 * centred, 0 * centred + 1
    for k in range(min(count - 1, len(_DEGREES))):
        before, current = current, centred * current - Fraction(k**2 * (count**2 - k**2), 4 * (4 * k**2 - 1)) * before
        whole = [int(value) for value in current * math.lcm(*(value.denominator for value in current))]
        rows.append(np.array(whole, float) / math.gcd(*whole))
    return Weights(np.reshape(rows, (-1, count)), list(_DEGREES[: len(rows)]))


class Family(NamedTuple):
    """With the adjustment that it has by default, and whether its rows are differences of two members."""

    weights: Callable[[Members], Weights]
    adjust: str
    reversible: bool


FAMILIES = {
    "pairwise": Family(_pairwise, "tukey", True),
    "trt.vs.ctrl": Family(_against_control, "dunnett", True),
    "consec": Family(_consecutive, "dunnett", True),
    "poly": Family(_polynomial, "none", False),
    "eff": Family(_effects, "fdr", False),
}
