"""Sizes past which a formula or a design is refused at once, before it can exhaust the machine."""

from __future__ import annotations

from rmixed.errors import DataError
from rmixed.linalg.memory import memory_limit

MAX_LENGTH = 100_000  # characters in a formula
MAX_DEPTH = 100  # brackets, calls and operators inside one another; a sum of any length counts once
MAX_TERMS = 10_000  # terms after expansion
MAX_CONSTANTS = 10_000  # items of c() or of a sequence
MAX_RANDOM_TERMS = 500
MAX_COLUMNS = 10_000  # columns of X, whose cross-product is dense
MAX_CORRELATED = 100  # columns of an unstructured random term, which has q(q + 1)/2 parameters
MAX_WITH_FACTORS = 300  # columns of an rr or fa term, whose cross-products are q × q for each level
MAX_EFFECTS = 1_000  # columns of any other random term, or of one basis
MAX_SMOOTH_COLUMNS = 1_000  # columns of one smooth, over all the levels of its by


def check_memory(what: str, n_numbers: int, advice: str = "Use fewer terms or fewer rows.") -> None:
    """Refuse an array that would take more than half of the available memory."""
    if 8 * n_numbers > (allowed := memory_limit() / 2):
        raise DataError(
            f"{what} would take {8 * n_numbers / 2**30:,.1f} GiB, and the limit is half of the available memory, "
            f"{allowed / 2**30:,.1f} GiB. {advice}"
        )
