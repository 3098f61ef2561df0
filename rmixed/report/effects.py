"""The random effects as tables, one for each grouping factor."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, did_you_mean
from rmixed.mixed.core.components import effects_of
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame


def _as_html(tables: Mapping[str, pd.DataFrame]) -> str:
    """Each table's index is named for its grouping factor, so the tables need no headings."""
    return "".join(table._repr_html_() or f"<pre>{html.escape(repr(table))}</pre>" for table in tables.values())


class GroupCoefficients(dict[str, pd.DataFrame]):
    """A dict from grouping factor to a DataFrame, which a notebook shows as tables."""

    _repr_html_ = _as_html


class RandomEffects(Mapping[str, pd.DataFrame]):
    """The conditional modes: a mapping from grouping factor to a DataFrame with a row for each level."""

    def __init__(self, modes: dict[str, pd.DataFrame], covariances: dict[str, Array] | None) -> None:
        self._modes, self._covariances = modes, covariances

    def __getitem__(self, group: str) -> pd.DataFrame:
        if group not in self._modes:
            raise KeyError(f"No grouping factor {group!r} among {list(self)}.{did_you_mean(group, self)}")
        return self._modes[group]

    def __iter__(self) -> Iterator[str]:
        return iter(self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    def __repr__(self) -> str:
        return "\n\n".join(repr(table) for table in self._modes.values())

    _repr_html_ = _as_html

    @property
    def cond_var(self) -> dict[str, Array]:
        """By grouping factor, the (levels, columns, columns) conditional covariances: lme4's ``postVar``."""
        if self._covariances is None:
            raise OptionError("conditional variances were not asked for. Call ranef(cond_var=True).")
        return self._covariances

    @property
    def cond_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations, in tables shaped like those of the modes."""
        return {
            group: ResultFrame(np.sqrt(np.abs(self.cond_var[group].diagonal(0, 1, 2))), table.index, table.columns)
            for group, table in self._modes.items()
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each effect: ``group``, ``term``, ``level``, ``estimate``, and ``cond_sd`` if it was computed."""
        frames = []
        for group, table in self._modes.items():
            names = np.repeat(table.columns, len(table))
            levels = table.index[np.tile(np.arange(len(table)), table.shape[1])]
            frames.append(
                ResultFrame({"group": group, "term": names, "level": levels, "estimate": table.to_numpy().T.ravel()})
            )
        if not frames:
            return ResultFrame(columns=["group", "term", "level", "estimate"])
        frame = pd.concat(frames, ignore_index=True)
        if self._covariances is not None:
            frame["cond_sd"] = np.concatenate([table.to_numpy().T.ravel() for table in self.cond_sd.values()])
        return frame


def random_effects(fit: Fit, cond_var: bool = False, component: str | None = None) -> RandomEffects:
    """Of one predictor, or of all that are listed. Terms that share a grouping factor are put side by side."""
    modes, places = {}, {}
    for group, named in effect_places(fit, component).items():
        members, places[group] = fit.groups[group], [place for place, _ in named]
        values = np.hstack([fit.estimate.terms[t].modes for t in members])[:, places[group]]
        modes[group] = ResultFrame(values, fit.schema.terms[members[0]].labels, [name for _, name in named])
    if not cond_var:
        return RandomEffects(modes, None)
    whole = fit.conditional_covariances()
    return RandomEffects(modes, {group: whole[group][:, own][:, :, own] for group, own in places.items()})


def effect_places(fit: Fit, component: str | None) -> dict[str, list[tuple[int, str]]]:
    """For each grouping factor that has effects on a component: their places among all its effects, and their names."""
    parts = {part.name: part for part in fit.component(component).parts}
    found: dict[str, list[tuple[int, str]]] = {}
    for group, members in fit.groups.items():
        terms = [fit.schema.terms[t] for t in members]
        effects = enumerate(pair for term in terms for pair in zip(term.feeds, effects_of(term), strict=True))
        own = [(j, name if component else parts[fed].label(name)) for j, (fed, name) in effects if fed in parts]
        found |= {group: own} if own else {}
    return found


def group_coefficients(fit: Fit, component: str | None = None) -> dict[str, pd.DataFrame]:
    """As in lme4, an effect that is only random comes first, and has no fixed part."""
    part, effects = fit.component(component), random_effects(fit, component=component)
    fixed = dict(zip(part.names, part.beta.tolist(), strict=True))
    fixed = {name: 0.0 for table in effects.values() for name in table.columns if name not in fixed} | fixed
    place, tables = {name: j for j, name in enumerate(fixed)}, GroupCoefficients()
    for group, table in effects.items():
        values = np.tile(list(fixed.values()), (len(table), 1))
        for name, column in zip(table.columns, table.to_numpy().T, strict=True):
            values[:, place[name]] += column
        tables[group] = ResultFrame(values, table.index, list(fixed))
    return tables
