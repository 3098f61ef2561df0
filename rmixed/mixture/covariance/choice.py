"""From ``covariance_type``, ``n_factors`` and ``blocks`` to a form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Any

from rmixed.errors import OptionError, check_count, check_option, did_you_mean
from rmixed.mixture.covariance.algebra import DIAGONAL
from rmixed.mixture.covariance.blocks import Blocks, Partition
from rmixed.mixture.covariance.forms import FORMS, BlockForm, FactorForm, Form

# The option that a type needs, which no other type takes.
NEEDS = {"factor": "n_factors", "ppca": "n_factors", "block": "blocks"}
TYPES = (*FORMS, *NEEDS)


def form_of(kind: str, n_factors: Any, blocks: Any, names: list[Any]) -> Form:
    """The form for columns of these names."""
    check_option("covariance_type", kind, TYPES)
    for option, value, example in (("n_factors", n_factors, "2"), ("blocks", blocks, "[[0, 1], [2, 3, 4]]")):
        if value is None and NEEDS.get(kind) == option:
            raise OptionError(f"covariance_type={kind!r} needs {option}, like {option}={example}.")
        if value is not None and NEEDS.get(kind) != option:
            users = " or ".join(repr(each) for each in NEEDS if NEEDS[each] == option)
            raise OptionError(f"{option} has no meaning for covariance_type={kind!r}. Use {users}, or leave it out.")
    if kind in FORMS:
        return FORMS[kind]
    if kind == "block":
        return BlockForm(Blocks(_partition(blocks, names)))
    check_count("n_factors", n_factors)
    if n_factors >= len(names):
        raise OptionError(f"n_factors={n_factors} must be less than the number of columns (n_features={len(names)}).")
    return FactorForm(DIAGONAL, 1 if kind == "ppca" else None, int(n_factors))


def column_position(column: Any, names: list[Any]) -> int:
    """Of a column that is given by its name or its position."""
    if isinstance(column, Integral) and 0 <= int(column) < len(names):
        return int(column)
    if not isinstance(column, str) or column not in names:
        raise OptionError(f"there is no column {column!r} among {names}.{did_you_mean(column, names)}")
    return names.index(column)


def _partition(blocks: Any, names: list[Any]) -> Partition:
    if not (_is_list(blocks) and all(_is_list(block) for block in blocks)):
        raise OptionError(
            f"blocks must be lists of the columns' names or positions, like [[0, 1], [2]], not {blocks!r}."
        )
    partition = tuple(tuple(column_position(column, names) for column in block) for block in blocks)
    uses = Counter(position for block in partition for position in block)
    if wrong := [name for position, name in enumerate(names) if uses[position] != 1]:
        raise OptionError(f"each column must be in exactly one of the blocks, but {wrong} are in none or in several.")
    return partition


def _is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | dict)
        and isinstance(value, Sized)
        and len(value) > 0
    )
