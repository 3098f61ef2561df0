"""Functions that make factors, change them, or turn them into numbers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import did_you_mean, listing
from rmixed.formula.limits import MAX_COLUMNS, check_memory
from rmixed.formula.variables.functions.arithmetic import elementwise
from rmixed.formula.variables.functions.registry import (
    FUNCTIONS,
    Function,
    Memory,
    builtin,
    flag,
    observed,
    vector,
    whole_number,
)
from rmixed.formula.variables.levels import Levels, as_levels, label, match_levels, merge_equal
from rmixed.formula.variables.levels import labels as labels_of
from rmixed.formula.variables.values import (
    SPELLINGS,
    Contrast,
    Factor,
    Matrix,
    Unsuitable,
    Value,
    as_column,
    as_factor,
    as_numbers,
    combine,
    parse_numbers,
    text_factor,
)


def with_learned_levels(factor: Factor, levels: list[Any]) -> Factor:
    """A factor among the levels that it had in the fit, which must include all its values."""
    known, used = as_levels(levels), factor.without_unused().levels
    if len(unseen := used[match_levels(used, known) < 0]):
        raise Unsuitable(f"{listing(unseen)} is not among the levels {listing(known)}")
    return factor.with_levels(known)


def _position(levels: Levels, level: Value) -> int:
    return int(match_levels(as_levels(vector("the level", level)[:1]), levels)[0])


@builtin("factor")
def factor(memory: Memory, x: Value, levels: Value = None, labels: Value = None, *, ordered: Value = None) -> Factor:
    made = as_factor(x)
    if levels is not None:
        chosen = as_levels(vector("levels", levels))
        if len(set(labels_of(chosen))) < len(chosen):
            raise Unsuitable("its levels are not all different")
        if memory.learning and len(made.levels) and (match_levels(made.levels, chosen) < 0).all():
            raise Unsuitable(f"none of the values {listing(made.levels)} is among its levels")
        made = made.with_levels(chosen)
    elif labels is not None:
        made = with_learned_levels(made, memory.recall(lambda: made.without_unused().levels.tolist()))
    else:
        made = made.without_unused()
    codes, names = (made.codes, made.levels) if labels is None else _relabel(made.codes, len(made.levels), labels)
    return Factor(codes, names, made.ordered if ordered is None else flag("ordered", ordered))


def _relabel(codes: Any, n_levels: int, labels: Value) -> tuple[Any, Levels]:
    names = [label(name) for name in vector("labels", labels)]
    if len(names) == 1 and n_levels > 1:
        names = [f"{names[0]}{i + 1}" for i in range(n_levels)]
    if len(names) != n_levels:
        raise Unsuitable(f"it has {len(names)} labels for {n_levels} levels")
    return merge_equal(codes, np.array(names, dtype=object))


@builtin("as.factor")
def to_factor(x: Value) -> Factor:
    return replace(as_factor(x), is_text=False, scores=None)


@builtin("droplevels")
def droplevels(x: Value) -> Factor:
    return to_factor(x).without_unused()


@builtin("addNA")
def add_missing(x: Value) -> Factor:
    """Gaps become a last level, "NA"."""
    made = to_factor(x)
    codes = np.where(made.codes < 0, len(made.levels), made.codes)
    return Factor(*merge_equal(codes, np.array([*labels_of(made.levels), "NA"], dtype=object)), made.ordered)


@builtin("ordered", "as.ordered")
def ordered(memory: Memory, x: Value, levels: Value = None, labels: Value = None) -> Factor:
    return factor(memory, x, levels, labels, ordered=True)


@builtin("relevel")
def relevel(memory: Memory, x: Value, ref: Value) -> Factor:
    """As in R, a number is the position of the level, and text is its label."""
    made = to_factor(x)
    if not memory.learning:
        return made  # new rows are matched to the fit's levels by label, whatever their order
    if made.ordered:
        raise Unsuitable("an ordered factor has no reference level. Use relevel(factor(x, ordered = FALSE), ...)")
    if isinstance(ref, str):
        if (first := _position(made.levels, ref)) < 0:
            raise Unsuitable(f"{ref!r} is not among the levels {listing(made.levels)}")
    else:
        first = whole_number("ref, as a position (quote it to name a level),", ref, 1, len(made.levels)) - 1
    made = replace(made, contrast=None) if isinstance(made.contrast, pd.DataFrame | str) else made  # as in R
    return made.with_levels(np.concatenate([made.levels[first : first + 1], np.delete(made.levels, first)]))


@builtin("interaction")
def interaction(x: Value, *others: Value, drop: Value = True, sep: Value = ".", lex_order: Value = False) -> Factor:
    """The combinations that occur; the first factor varies fastest unless ``lex.order`` is set."""
    factors = [as_factor(value) for value in (x, *others)]
    step = 1 if flag("lex.order", lex_order) else -1
    codes, combinations = combine(factors[::step])
    parts = [np.array(labels_of(f.levels), dtype=object)[c] for f, c in zip(factors, combinations[::step], strict=True)]
    names = np.array([label(sep).join(row) for row in zip(*parts, strict=True)], dtype=object)
    if len(set(names)) < len(names):
        raise Unsuitable(f"different combinations get the same label when joined by {sep!r}. Choose another sep")
    return Factor(codes, names)


@builtin("paste")
def paste(*values: Value, sep: Value = " ") -> Factor:
    """Unlike in R, a gap stays a gap and does not become the text "NA"."""
    factors = [as_factor(value) for value in values if not isinstance(value, str)]
    if not factors:
        raise Unsuitable("it needs a column, but got only constants")
    codes, combinations = combine(factors)
    columns = (np.array(labels_of(f.levels), dtype=object)[c] for f, c in zip(factors, combinations, strict=True))
    parts = [itertools.repeat(value) if isinstance(value, str) else next(columns) for value in values]
    names = np.array([label(sep).join(row) for row in zip(*parts, strict=False)], dtype=object)
    return text_factor(*merge_equal(codes, names))


@builtin("paste0", "as.character")
def paste0(*values: Value) -> Factor:
    return paste(*values, sep="")


@builtin("as.numeric", "as.double")
def as_numeric(memory: Memory, x: Value) -> Value:
    """As in R: the numbers that text spells, the scores behind value labels, or the positions of a factor's levels."""
    if isinstance(x, Factor) and x.scores:
        return _scores(x.without_unused(), x.scores)
    levels = memory.recall(lambda: x.levels.tolist() if isinstance(x, Factor) and not x.is_text else None)
    if levels is not None:
        codes = with_learned_levels(as_factor(x), levels).codes
        return np.where(codes < 0, np.nan, codes + 1.0)
    if isinstance(x, Factor):
        return np.append(parse_numbers(x.levels), np.nan)[x.codes]
    return as_column(x) if isinstance(x, Matrix) else elementwise(np.positive, x)


def _scores(factor: Factor, scores: Mapping[str, float]) -> Value:
    names = labels_of(factor.levels)
    if unknown := [name for name in names if name not in scores]:
        raise Unsuitable(f"{listing(unknown)} is not among the value labels {listing(scores)}")
    return np.array([*(scores[name] for name in names), np.nan])[factor.codes]


@builtin("as.integer")
def as_integer(memory: Memory, x: Value) -> Value:
    return elementwise(np.trunc, as_numeric(memory, x))


FUNCTIONS["as.vector"] = lambda x: as_column(x) if isinstance(x, Matrix) else x


@builtin("cut")
def cut(
    memory: Memory,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
    dig_lab: Value = 3,
    ordered_result: Value = False,
) -> Value:
    column, right, closed = as_column(x), flag("right", right), flag("include.lowest", include_lowest)
    if isinstance(breaks, tuple):
        edges = np.sort(as_numbers(breaks))
    else:
        count = whole_number("the number of intervals", breaks, 2, MAX_COLUMNS)
        edges = np.array(memory.recall(lambda: _even_breaks(observed(column), count)))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise Unsuitable("its breaks must be at least two different numbers, none of them repeated")
    codes = np.searchsorted(edges, column, side="left" if right else "right") - 1
    if closed:
        codes[column == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    names = (
        _interval_labels(edges, right, closed, whole_number("dig.lab", dig_lab, 1, 17)) if labels is None else labels
    )
    return Factor(*_relabel(codes, len(edges) - 1, names), flag("ordered_result", ordered_result))


def _even_breaks(x: Any, count: int) -> list[float]:
    edges = np.linspace(x.min(), x.max(), count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    return edges.tolist()


def _interval_labels(edges: Any, right: bool, closed: bool, digits: int) -> tuple[str, ...]:
    for shown in range(digits, 18):
        ends = [f"{edge + 0.0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in itertools.pairwise(ends)]
    if closed:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)


@builtin("dummy")
def dummy(memory: Memory, f: Value, levelstokeep: Value = None) -> Matrix:
    """lme4's indicator columns, by default of all levels but the first."""
    made = as_factor(f)
    levels = memory.recall(lambda: made.levels.tolist())
    made = with_learned_levels(made, levels)
    kept = made.levels[1:] if levelstokeep is None else as_levels(vector("the levels", levelstokeep))
    if (positions := match_levels(kept, made.levels)).min(initial=0) < 0:
        raise Unsuitable(f"{listing(kept[positions < 0])} is not among the levels {listing(made.levels)}")
    check_memory("the indicators", len(made.codes) * len(kept))
    return Matrix(np.where(made.codes[:, None] < 0, np.nan, made.codes[:, None] == positions), tuple(labels_of(kept)))


@builtin("ave")
def ave(memory: Memory, x: Value, group: Value, *others: Value) -> Value:
    """Each row's group mean. A group that the fit has not seen gets the mean of its new rows."""
    column, groups = as_column(x), interaction(group, *others, sep="\x1f")
    present = ~np.isnan(column) & (groups.codes >= 0)
    codes, size = groups.codes[present], len(groups.levels)
    means = np.bincount(codes, column[present], size) / np.bincount(codes, minlength=size)
    learned = memory.recall(lambda: {k: m for k, m in zip(groups.levels, means.tolist(), strict=True) if m == m})
    return np.array([*map(learned.get, groups.levels, means), np.nan])[groups.codes]


@builtin("C")
def with_contrast(
    memory: Memory, x: Value, contr: Value = None, how_many: Value = None, *, base: Value = None, levels: Value = None
) -> Factor:
    made = to_factor(x) if levels is None else factor(memory, x, levels)
    if isinstance(contr, str):
        if contr not in SPELLINGS:
            raise Unsuitable(f"there is no contrast {contr!r}.{did_you_mean(contr, SPELLINGS)}")
        contr = Contrast(SPELLINGS[contr])
    if contr is None and (base is not None or how_many is not None):
        contr = Contrast(
            "poly" if made.ordered else "treatment", numbered=base is not None and not isinstance(base, str)
        )
    if contr is None:
        return made
    if not isinstance(contr, Contrast):
        raise Unsuitable("its second argument must be a contrast, such as contr.sum")
    count = None if how_many is None else whole_number("how.many", how_many, 1, MAX_COLUMNS)
    return replace(made, contrast=replace(contr, base=contr.base if base is None else base, n_columns=count))


def _contrast(kind: str) -> Function:
    def describe(n: Value = None, base: Value = None) -> Contrast:
        """R's first argument is the number of levels, which the factor tells; formulaic's is the reference level."""
        base = n if isinstance(n, str) else base
        return Contrast(kind, base, numbered=not isinstance(base, str))

    return describe


FUNCTIONS.update({name: _contrast(kind) for name, kind in SPELLINGS.items() if name.startswith("contr.")})
FUNCTIONS.update(
    {name: (lambda kind: lambda: Contrast(kind))(SPELLINGS[name]) for name in ("Sum", "Helmert", "Poly", "Diff")}
)


@builtin("Treatment")
def treatment(reference: Value = None) -> Contrast:
    """patsy's, whose argument is the level itself."""
    return Contrast("treatment", None if reference is None else label(reference))
