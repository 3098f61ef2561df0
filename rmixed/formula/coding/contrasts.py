"""How each variable becomes columns: numbers as they are, and factors by R's contrasts and with R's names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as named

from rmixed._typing import Array
from rmixed.errors import DataError, DataWarning, OptionError, did_you_mean, listing, warn
from rmixed.formula.language.syntax import Node
from rmixed.formula.limits import MAX_EFFECTS
from rmixed.formula.variables.levels import Levels, as_levels, label, labels, match_levels
from rmixed.formula.variables.values import (
    CONTRASTS,
    SPELLINGS,
    Contrast,
    Factor,
    Logical,
    Matrix,
    Times,
    Value,
    as_factor,
    as_numbers,
)

_MOST_POLYNOMIAL = 95  # R's limit; beyond it the polynomials are mostly rounding error


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns of one variable. ``endings`` follow its name in theirs.

    A numeric variable has no ``levels``. A factor has a contrast ``matrix``, with a row for each level, or else an
    indicator for each level but the ``base``.
    """

    endings: tuple[str, ...]
    levels: Levels | None = None
    matrix: Array | None = None
    base: int = 0

    def by_level(self, full: bool = False) -> Any:
        """A factor's columns, with a row for each level: its contrasts, or all its indicators, which take a byte."""
        if self.matrix is not None and not full:
            return self.matrix
        indicators = np.eye(0 if self.levels is None else len(self.levels), dtype=np.int8)
        return indicators if full else np.delete(indicators, self.base, axis=1)


_NUMBER = Coding(("",))


def as_predictor(value: Value) -> Value:
    """Numbers or a factor. As in R, truth values are a factor that keeps both its levels."""
    if isinstance(value, Factor):
        return value.without_unused()
    if isinstance(value, Logical):
        return as_factor(value)
    return as_numbers(value) if isinstance(value, Times) else value


def learn_codings(
    variables: Iterable[Node], values: Mapping[str, Value], contrasts: Any = None, argument: str = "contrasts"
) -> dict[str, Coding]:
    """``contrasts`` maps factors to their contrasts, or names one contrast for them all. ``argument`` gave it."""
    nodes = list(variables)
    factors = [node for node in nodes if isinstance(values[node.text], Factor)]
    if isinstance(contrasts, str):
        contrasts = dict.fromkeys((node.text for node in factors), contrasts)
    choices = {_factor_named(str(name), factors, nodes, argument): choice for name, choice in (contrasts or {}).items()}
    return {node.text: learn_coding(node.text, values[node.text], choices.get(node.text)) for node in nodes}


def is_named(node: Node, name: str) -> bool:
    """Whether a key of ``contrasts=`` spells this variable."""
    return name == node.value if node.kind == "name" and name != node.text else _bare(name) == _bare(node.text)


def _bare(text: str) -> str:
    return text.replace(" ", "").replace("'", '"')


def _factor_named(name: str, factors: list[Node], variables: list[Node], argument: str) -> str:
    """The factor with that text, or else the only one that is made from that column."""
    matches = [node for node in factors if is_named(node, name)] or [n for n in factors if n.names() == [name]]
    if len(matches) == 1:
        return matches[0].text
    if not matches and any(is_named(node, name) for node in variables):
        raise OptionError(f"{argument} names {name!r}, which is numeric. Write factor({name}) in the formula.")
    known = [node.text for node in factors]
    advice = did_you_mean(name, known) or f" Its factors are {listing(known) or 'none'}."
    place = "of the fixed part" if argument == "contrasts" else "before the bar of a random term"
    raise OptionError(f"{argument} names {name!r}, which is not a factor {place}.{advice}")


def learn_coding(name: str, value: Value, choice: Any = None) -> Coding:
    """The coding of a variable whose unused levels are gone. ``choice`` is its entry in ``contrasts=``."""
    if not isinstance(value, Factor):
        return Coding(value.names) if isinstance(value, Matrix) and len(value.names) != 1 else _NUMBER
    if len(value.levels) < 2:
        raise DataError(
            f"the factor {name} has only one level, {listing(value.levels)}, in the rows used, "
            "so it has no effect to estimate. Take it out of the formula."
        )
    if choice is None:
        choice = _own_contrast(name, value)
    if isinstance(choice, str):
        if choice not in SPELLINGS:
            kinds = ", ".join(map(repr, CONTRASTS))
            raise OptionError(f"a contrast is {kinds} or a matrix, not {choice!r}.{did_you_mean(choice, SPELLINGS)}")
        choice = Contrast(SPELLINGS[choice])
    return (_named if isinstance(choice, Contrast) else _given)(name, value.levels, choice)


def _own_contrast(name: str, factor: Factor) -> Any:
    """As in R, a factor that has lost levels also loses the matrix of contrasts that was stored with it."""
    default = Contrast("poly" if factor.ordered else "treatment")
    if isinstance(factor.contrast, pd.DataFrame) and len(factor.contrast) != len(factor.levels):
        warn(
            f"the contrasts stored with {name} are for {len(factor.contrast)} levels, and the rows used have "
            f"{len(factor.levels)}, so it gets {default.kind} contrasts. Give others as contrasts=.",
            DataWarning,
        )
        return default
    return default if factor.contrast is None else factor.contrast


def _named(name: str, levels: Levels, contrast: Contrast) -> Coding:
    size, count = len(levels), contrast.n_columns
    is_treatment = contrast.kind in ("treatment", "SAS")
    if size > (most := _MOST_POLYNOMIAL if contrast.kind == "poly" else MAX_EFFECTS) and (count or not is_treatment):
        raise DataError(
            f"{name} has {size:,} levels, and {contrast.kind} contrasts allow {most:,}. "
            f"Use contrasts={{{name!r}: 'treatment'}}, or make it numeric."
        )
    if is_treatment:
        base = size - 1 if contrast.kind == "SAS" else _base(name, levels, contrast.base)
        names = [str(i + 1) for i in range(size)] if contrast.numbered else labels(levels)
        whole = Coding((*names[:base], *names[base + 1 :]), levels, base=base)
    else:
        whole = Coding(_endings(contrast.kind, levels), levels, _matrix(contrast.kind, size))
    return Coding(whole.endings[:count], levels, whole.by_level()[:, :count].astype(float)) if count else whole


def _base(name: str, levels: Levels, base: Any) -> int:
    if base is None:
        return 0
    if isinstance(base, str) and base in (names := labels(levels)):
        return names.index(base)
    if isinstance(base, float) and base in range(1, len(levels) + 1):
        return int(base) - 1
    raise DataError(
        f"the reference {label(base)!r} in {name} is not among the levels of the rows used: {listing(levels)}."
    )


@lru_cache(maxsize=32)
def _matrix(kind: str, size: int) -> Array:
    maker = {"sum": named.SumContrasts, "helmert": named.HelmertContrasts, "sdif": named.DiffContrasts}
    matrix = np.array(maker.get(kind, named.PolyContrasts)().get_coding_matrix(list(range(size))), dtype=np.float64)
    matrix.flags.writeable = False
    return matrix


def _endings(kind: str, levels: Levels) -> tuple[str, ...]:
    if kind == "sdif":
        names = labels(levels)
        return tuple(f"{names[i]}-{names[i - 1]}" for i in range(1, len(names)))
    special = {1: ".L", 2: ".Q", 3: ".C"}
    return tuple(special.get(k, f"^{k}") if kind == "poly" else str(k) for k in range(1, len(levels)))


def _given(name: str, levels: Levels, choice: Any) -> Coding:
    """A matrix with a row for each level, a DataFrame indexed by level, or a mapping from names to columns."""
    what = f"the contrasts of {name}"
    try:
        table = pd.DataFrame(dict(choice) if isinstance(choice, Mapping) else choice)
        matrix = table.to_numpy(dtype=np.float64, copy=True)
    except (ValueError, TypeError):
        raise OptionError(f"{what} must be a name such as 'sum', or a matrix of numbers.") from None
    if not isinstance(table.index, pd.RangeIndex):
        rows = match_levels(levels, as_levels(table.index)) if table.index.is_unique else np.full(len(levels), -1)
        if rows.min() < 0:
            raise OptionError(f"{what} need exactly one row for each of the levels {listing(levels[rows < 0])}.")
        matrix = matrix[rows]
    if matrix.shape[0] != len(levels) or not 0 < matrix.shape[1] < len(levels) or not np.isfinite(matrix).all():
        raise OptionError(
            f"{what} must be finite, with a row for each of its {len(levels)} levels in the rows used "
            f"({listing(levels)}) and at most {len(levels) - 1} columns. Their shape is {matrix.shape}."
        )
    if not isinstance(choice, Mapping) and np.ndim(choice) == 1:
        return Coding(tuple(map(str, range(1, len(levels)))), levels, _completed(matrix))
    unnamed = isinstance(table.columns, pd.RangeIndex)
    return Coding(tuple(str(column + 1 if unnamed else column) for column in table.columns), levels, matrix)


def _completed(contrast: Array) -> Array:
    """As in R, a lone vector is followed by orthonormal contrasts, so that the factor loses none of its effects."""
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(contrast)), contrast]), mode="complete")
    return np.column_stack([contrast, basis[:, 2:]])
