"""Numbers as text. What is not a number is left blank."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

# A column that would be wider than this in one fixed notation gives each number its own.
_WIDEST = 11
STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def fixed(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:z.{max(decimals, 0)}f}"


def significant(value: float, digits: int = 4) -> str:
    """With trailing zeros, and an exponent only for what is very large or small."""
    if value == 0 or not math.isfinite(value):
        return fixed(value, 0)
    return fixed(value, _decimals(value, digits)) if 1e-4 <= abs(value) < 1e9 else f"{value:.{digits - 1}e}"


def decimals_for(values: Iterable[float], digits: int) -> int:
    """The decimals that give each of the values so many significant digits."""
    return max((_decimals(value, digits) for value in values if value and math.isfinite(value)), default=digits - 1)


def column(values: Iterable[float], digits: int = 4) -> list[str]:
    """With the same decimals throughout: enough to give each so many significant digits."""
    values = list(values)
    decimals = decimals_for(values, digits)
    cells = [fixed(value, decimals) for value in values]
    return cells if _narrow(cells) else [significant(value, digits) for value in values]


def with_errors(values: Sequence[float], errors: Sequence[float], digits: int = 4) -> tuple[list[str], list[str]]:
    """Estimates and their standard errors, to the decimal that gives each error so many significant digits."""
    decimals = max((_decimals(error, digits) for error in errors if 0 < error < math.inf), default=digits)
    cells = [fixed(value, decimals) for value in values], [fixed(error, decimals) for error in errors]
    if all(map(_narrow, cells)):
        return cells
    estimates = [to_error(value, error, digits) for value, error in zip(values, errors, strict=True)]
    return estimates, [significant(error, digits) for error in errors]


def to_error(value: float, error: float, digits: int = 4) -> str:
    """An estimate to the place of its standard error's last digit, however far from zero it is."""
    if not (0 < error < math.inf and value and math.isfinite(value)):
        return significant(value, digits)
    if 1e-4 <= error < 1e9:
        return fixed(value, _decimals(error, digits))
    return significant(value, min(max(digits + _decimals(error, 1) - _decimals(value, 1), 1), 16))


def p_value(p: float, digits: int = 3) -> str:
    if p < 2e-16:
        return "<2e-16"
    text = f"{p:.2e}" if p < 1e-4 else fixed(p, 4 if math.isnan(p) else max(_decimals(p, digits), 4))
    # Rounding must not carry a p-value up to the level that it is below.
    return f"{min(p, 0.04999):.5f}" if p < 0.05 and text == "0.0500" else text


def stars(p: float, levels: Sequence[tuple[float, str]] = STARS) -> str:
    return next((mark for level, mark in levels if p < level), "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def _narrow(cells: list[str]) -> bool:
    return all(len(cell) <= _WIDEST for cell in cells)
