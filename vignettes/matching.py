"""Whether the output that a page shows is what its example printed, apart from rounding and layout."""

from __future__ import annotations

import re
from decimal import Decimal

# Gradients, gaps and remainders this small are rounding errors, and differ from machine to machine.
NEGLIGIBLE = Decimal("1e-6")
# Unrounded estimates agree between machines only as far as the optimiser goes.
RELATIVE = Decimal("1e-6")
_NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]+|-+|=+|\S")
_GAP = re.compile(r"^\.\.\.$", re.MULTILINE)


def is_shortened(shown: str) -> bool:
    """Whether the page leaves lines out, which a line of three dots marks."""
    return bool(_GAP.search(shown))


def matches(shown: str, printed: str) -> bool:
    first, *later = map(_TOKEN.findall, _GAP.split(shown))
    rest = _TOKEN.findall(printed)
    if not later:
        return _same(first, rest)
    if not _same(first, rest[: len(first)]):
        return False
    rest = rest[len(first) :]
    for part in later[:-1]:
        start = next((i for i in range(len(rest) + 1) if _same(part, rest[i : i + len(part)])), None)
        if start is None:
            return False
        rest = rest[start + len(part) :]
    return _same(later[-1], rest[len(rest) - len(later[-1]) :])


def _same(shown: list[str], printed: list[str]) -> bool:
    return len(shown) == len(printed) and all(map(_same_token, shown, printed))


def _same_token(shown: str, printed: str) -> bool:
    if re.fullmatch(_NUMBER, shown) and re.fullmatch(_NUMBER, printed):
        return _same_number(Decimal(shown), Decimal(printed))
    return shown == printed or set(shown + printed) in ({"-"}, {"="})  # a rule is as wide as its table


def _same_number(shown: Decimal, printed: Decimal) -> bool:
    """Counts must be equal. Other numbers may differ by one in the last digit of the longer."""
    last_digit = min(int(number.as_tuple().exponent) for number in (shown, printed))
    size = max(abs(shown), abs(printed))
    if last_digit == 0:
        return shown == printed
    return size < NEGLIGIBLE or abs(shown - printed) <= max(Decimal(10) ** last_digit, RELATIVE * size)
