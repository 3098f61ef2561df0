"""Which columns of a pedigree's table hold the individual, its sire and its dam."""

from __future__ import annotations

import re

import numpy as np

from rmixed.errors import DataError, DataWarning, listing, warn
from rmixed.formula.related.relatedness import read_labels
from rmixed.formula.variables.levels import as_levels, match_levels
from rmixed.formula.variables.spellings import plain_spellings
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor

ROLES = ("id", "sire", "dam")
_NAMES = {
    "id": "|i|animal|anim|individual|indiv|ind|self|calf|lamb|progeny|offspring|child|line|genotype|tree|clone",
    "sire": "sire|father|fa|dad|pat|paternal|maleparent|pollenparent|parent1|par1|p1|vater|p[eè]re|padre|vader",
    "dam": "dam|mother|mo|mum|mom|mat|maternal|femaleparent|seedparent|parent2|par2|p2|mutter|m[eè]re|madre|moeder",
    # Columns that pedigrees often have, and that are none of the three.
    "other": "sex|gender|f|fam|family|ped|breed|herd|generation|cohort|year|yob|dob|born|birth.*|.*birth|unnamed0",
}
_FILLER = "(?:id|no|nr|num|number|code|name|tag)?"
_SEXES = {"m", "f", "male", "female", "u", "0", "unknown"}


def role_of(name: str) -> str | None:
    """What a column's name says: one of `ROLES`, "other", or nothing."""
    word = re.sub(r"[\W_]", "", name).casefold()
    return next((role for role, own in _NAMES.items() if re.fullmatch(f"{_FILLER}(?:{own}){_FILLER}", word)), None)


def read_columns(table: Table, given: tuple[str | None, ...]) -> list[Factor]:
    """A column that is not `given` is found by its name, and failing that by its place."""
    chosen = {role: str(name) for role, name in zip(ROLES, given, strict=True) if name is not None}
    for name in chosen.values():
        if name not in table.keys:
            raise DataError(f"the pedigree has no column {name!r}.{table.advice(name)}")
    if not len(table):
        raise DataError("the pedigree has no rows.")
    chosen |= _by_name(table, chosen)
    spare = [name for name in table.keys if name not in chosen.values() and role_of(name) != "other"]
    guessed = dict(zip([role for role in ROLES if role not in chosen], spare, strict=False))
    if len(set((chosen := chosen | guessed).values())) < 3:
        raise DataError(
            "a pedigree needs three different columns, for the individual, its sire and its dam, but the table has "
            f"{listing(table.keys) or 'none'}. Name them with the options id, sire and dam. If the individuals are the "
            "index, use .reset_index()."
        )
    columns = [_read(table, chosen[role]) for role in ROLES]
    if (gaps := columns[0].codes < 0).any():
        raise DataError(f"the pedigree's column {chosen['id']!r} names no individual in row {table.index[gaps][0]!r}.")
    if guessed:
        _check_guess(table, [chosen[role] for role in ROLES], columns)
    return columns


def _read(table: Table, name: str) -> Factor:
    return read_labels(f"the pedigree's column {name!r}", table.data[table.keys[name]])


def _shared(one: Factor, other: Factor) -> int:
    return int((match_levels(one.levels, other.levels) >= 0).sum())


def _by_name(table: Table, given: dict[str, str]) -> dict[str, str]:
    first, free = next(iter(table.keys), None), [name for name in table.keys if name not in given.values()]
    named = {role: [name for name in free if role_of(name) == role] for role in ROLES if role not in given}
    # In a pedigree of sires, the first column may be called "sire" and still hold the individuals.
    is_complete = all(named.get(role, True) for role in ROLES[1:])
    found = {}
    for role in ROLES[1:]:
        if names := [name for name in named.get(role, ()) if name != first] or named.get(role, []) * is_complete:
            found[role] = names[0]
    if names := named.get("id", []):
        parents = [_read(table, name) for name in (given | found).values()] if len(names) > 1 else []
        found["id"] = max(names, key=lambda name: sum(_shared(parent, _read(table, name)) for parent in parents))
    return found


def _check_guess(table: Table, names: list[str], columns: list[Factor]) -> None:
    """Warn if the names are themselves a row of the pedigree, or if other columns look more like the parents'."""
    own, *parents = columns
    if any((match_levels(as_levels(names), parent.levels) >= 0).any() for parent in parents):
        warn(
            f"the pedigree's columns are called {listing(names)}, and its rows have such labels too. If its file has "
            "no header, the first individual was lost: read the file with the option header set to 0.",
            DataWarning,
        )
    others = [_read(table, name) for name in table.keys if name not in names and role_of(name) != "other"]
    rival = max((_shared(other, own) for other in others if np.bincount(other.codes + 1).max() > 1), default=0)
    for name, parent in zip(names[1:], parents, strict=True):
        sexes = len(parent.levels) <= 3 and set(words := plain_spellings(parent.levels)) <= _SEXES and len(words) > 1
        if len(table.keys) > 3 and role_of(name) is None and (sexes or rival > 4 * _shared(parent, own)):
            warn(
                f"the pedigree's columns {listing(names)} were taken for the individual, its sire and its dam, but "
                f"{name!r}, with values such as {listing(parent.levels[:3])}, does not look like a parent. Name the "
                "columns with the options id, sire and dam.",
                DataWarning,
            )
