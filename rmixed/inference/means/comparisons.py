"""Contrasts of marginal means within each of their families: by name, of interactions, or with the user's weights."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, RmixedWarning, check_flag, check_option, listing, warn
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.levels import label
from rmixed.inference.means.estimates import Means
from rmixed.inference.means.families import FAMILIES, Members, Weights
from rmixed.inference.means.specs import read_names

# From the labels of one family's members to the weights of its contrasts, and their labels.
Contrasts = Callable[[pd.DataFrame], tuple[Array, pd.DataFrame]]


def regrouped(means: Means, by: Any) -> Means:
    """With other families. None keeps them."""
    return means if by is None else means.within(read_names("by", by, means.labels.columns))


def member_names(labels: pd.DataFrame) -> list[str]:
    """A level that is no text has its factor's name before it."""
    columns = [[value if isinstance(value, str) else name + label(value) for value in labels[name]] for name in labels]
    return [" ".join(parts) for parts in zip(*columns, strict=True)]


def place_of(key: Any, labels: pd.DataFrame, argument: str) -> int:
    """The member that a level, a tuple of levels or a member's name stands for."""
    names, levels = member_names(labels), [tuple(map(label, row)) for row in labels.itertuples(index=False)]
    if (wanted := tuple(map(label, key if isinstance(key, tuple) else (key,)))) in levels:
        return levels.index(wanted)
    if key not in names:
        known = listing([row if len(row) > 1 else row[0] for row in levels], 20)
        raise OptionError(f"{argument} names {key!r}, which is not among the means that are compared: {known}.")
    return names.index(key)


def compared(means: Means, contrasts: Contrasts, adjust: str, are_pairs: bool = False) -> Means:
    """Contrasts of means that were mapped back are quotients, if the scale has any and the weights add up to zero."""
    families = [rows for rows in means.families if len(rows) > 1]
    if not families:
        raise OptionError("there is only one mean to compare. Name a factor in specs, or give values in at=.")
    parts, balanced = [], True
    for rows in families:
        weights, names = contrasts(means.labels.iloc[rows][means.factors])
        check_memory("so many contrasts", 4 * len(families) * len(weights) * means.matrix.shape[1])
        balanced &= bool((np.abs(weights.sum(axis=1)) <= 1e-8 * np.abs(weights).sum(axis=1)).all())
        shared = means.labels.iloc[rows[:1].repeat(len(names))][means.by].reset_index(drop=True)
        names = names.rename(columns=lambda name: name + "_" * (name in means.by))
        parts.append((combined(weights, means.matrix[rows]), weights @ means.offsets[rows], shared.join(names)))
    matrices, offsets, labels = zip(*parts, strict=True)
    quotients = means.scale.quotients if means.on_response and balanced else None
    return replace(
        means,
        matrix=np.vstack(matrices),
        offsets=np.concatenate(offsets),
        labels=pd.concat(labels, ignore_index=True),
        noun="contrasts",
        quantity=quotients[0]
        if quotients
        else f"contrast of {means.scale.source if means.on_response else means.quantity}",
        scale=replace(means.scale, steps=quotients[1]) if quotients else means.scale,
        on_response=quotients is not None,
        adjust=adjust,
        are_pairs=are_pairs,
    )


def combined(weights: Array, matrix: Array) -> Array:
    """The product, without the rounding of what cancels. A row of NaN spoils only what gives it a weight."""
    missing = np.asarray(np.isnan(matrix).any(axis=1))
    known = np.where(missing[:, None], 0.0, matrix)
    product = weights @ known
    product[np.abs(product) < 1e-13 * (np.abs(weights) @ np.abs(known))] = 0.0
    product[weights[:, missing].any(axis=1)] = np.nan
    return product


@dataclass(frozen=True)
class _Options:
    sign: str
    ref: Any
    reverse: bool

    def weights(self, family: str, labels: pd.DataFrame) -> Weights:
        ref = self.ref.get(labels.columns[0]) if isinstance(self.ref, Mapping) else self.ref
        control = 0 if ref is None or family != "trt.vs.ctrl" else place_of(ref, labels, "ref")
        return FAMILIES[family].weights(Members(member_names(labels), self.sign, control, self.reverse))


def named_contrasts(means: Means, family: Any, interaction: Any, adjust: str | None, ref: Any, reverse: bool) -> Means:
    """Of one family over all the members; or of an interaction, which has one family for each factor."""
    check_flag("reverse", reverse)
    crossed = interaction is not None and interaction is not False
    chosen = _interaction_families(means.factors, family, interaction) if crossed else [family or "eff"]
    for name in chosen:
        check_option("the family of contrasts", name, FAMILIES)
    if ref is not None and "trt.vs.ctrl" not in chosen:
        raise OptionError("ref= chooses the control of 'trt.vs.ctrl'. The other families have none: leave it out.")
    if reverse and not any(FAMILIES[name].reversible for name in chosen):
        raise OptionError(
            "reverse= turns differences of two means around, and 'poly' and 'eff' have none. Leave reverse= out for "
            "these families."
        )
    for name in ref if isinstance(ref, Mapping) else ():
        check_option("A factor in ref", name, means.factors if crossed or len(means.factors) == 1 else [])
    options = _Options("/" if means.on_response and means.scale.quotients else "-", ref, bool(reverse))
    groups = [[name] for name in means.factors] if crossed else [means.factors]
    notes = [note for name, own in zip(chosen, groups, strict=True) for note in _spacing(name, means.labels[own])]

    def contrasts(labels: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
        if crossed:
            return interaction_weights(labels, chosen, options.weights)
        matrix, names = options.weights(chosen[0], labels)
        return matrix, pd.DataFrame({"contrast": names})

    adjust = adjust or ("none" if crossed else FAMILIES[chosen[0]].adjust)
    return compared(replace(means, notes=means.notes + notes), contrasts, adjust, chosen == ["pairwise"])


def interaction_weights(
    labels: pd.DataFrame, families: Sequence[str], weights: Callable[[str, pd.DataFrame], Weights]
) -> tuple[Array, pd.DataFrame]:
    """The products of one contrast of each factor, the last fastest."""
    codes, levels = zip(*(pd.factorize(labels[name]) for name in labels), strict=True)
    shape = [len(own) for own in levels]
    if np.prod(shape) != len(labels) or min(shape) < 2:
        raise OptionError(
            f"contrasts of an interaction need two or more levels of each of {listing(labels)}, in all their "
            "combinations. Name the other factors in by=."
        )
    parts = [
        weights(family, pd.DataFrame({name: own})) for family, name, own in zip(families, labels, levels, strict=True)
    ]
    check_memory("so many contrasts", len(labels) * int(np.prod([len(part.names) for part in parts], dtype=float)))
    matrices: list[Any] = [part.matrix for part in parts]
    matrix = reduce(np.kron, matrices)[:, np.ravel_multi_index(codes, shape)]
    columns = [f"{name}_{family}" for name, family in zip(labels, families, strict=True)]
    return matrix, pd.DataFrame(itertools.product(*(part.names for part in parts)), columns=columns)


def _interaction_families(factors: list[str], family: Any, given: Any) -> list[str]:
    if given is True or isinstance(given, str):
        families = [(family or "eff") if given is True else given] * len(factors)
    elif isinstance(given, Mapping) and set(given) == set(factors):
        families = [given[name] for name in factors]
    elif isinstance(given, list | tuple) and len(given) in (1, len(factors)):
        families = list(given) * (len(factors) // len(given))
    else:
        raise OptionError(
            f"interaction must name one family of contrasts, or one for each of {listing(factors)} in a list or a "
            f"dict, not {given!r}."
        )
    if family is not None and any(name != family for name in families):
        raise OptionError(f"interaction= names its own families, so leave out {family!r}.")
    return families


def _spacing(family: str, labels: pd.DataFrame) -> list[str]:
    if family != "poly":
        return []
    levels = labels.drop_duplicates().iloc[:, 0].tolist() if labels.shape[1] == 1 else [None]
    if all(isinstance(level, Real) for level in levels) and len(levels) > 1:
        steps = np.diff(np.array(levels, float))
        if not (steps[0] > 0 and np.allclose(steps, steps[0])):
            warn(
                f"'poly' takes the levels of {labels.columns[0]} as rising in equal steps, but they are "
                f"{listing(levels, 12)}. Give weights of your own, or use the numbers as a covariate with emtrends().",
                RmixedWarning,
            )
    return [f"Polynomials take the levels of {' and '.join(labels)} as equally spaced."]
