"""The random effects that a plot is asked to show, over all of a model's predictors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.mixed.core.fit import Fit
from rmixed.report.effects import effect_places, random_effects
from rmixed.report.plots.canvas import chosen


class Effect(NamedTuple):
    """One effect by level, with its conditional standard deviations, which are zero if they were not asked for."""

    title: str
    modes: pd.Series
    deviations: Array


def chosen_effects(fit: Fit, group: Any, effect: Any, component: str | None, cond_var: bool) -> list[Effect]:
    """None stands for all groups, all effects, and all components."""
    components = [component] if component else [None, *(part.name for part in fit.further)]
    found = [own for name in components for own in _effects(fit, name, cond_var)]
    if not found:
        raise OptionError(f"component={component!r} has no random term, so it has no random effects to plot.")
    groups = chosen("group", group, list(dict.fromkeys(own.modes.index.name for own in found)))
    found = [own for name in groups for own in found if own.modes.index.name == name]
    effects = chosen("effect", effect, list(dict.fromkeys(own.modes.name for own in found)))
    return [own for own in found if own.modes.name in effects]


def _effects(fit: Fit, component: str | None, cond_var: bool) -> list[Effect]:
    if not (places := effect_places(fit, component)):
        return []
    tables, found = random_effects(fit, cond_var, component), []
    owner = f"{fit.component(component).title}: " if component else ""
    for group, named in places.items():
        variances = np.concatenate([fit.covariances[t].diagonal() for t in fit.groups[group]])
        deviations = (tables.cond_sd[group] if cond_var else 0 * tables[group]).to_numpy()
        for j, (place, name) in enumerate(named):
            # What is left of an effect without variance is rounding, which the axis would magnify.
            varies = bool(variances[place])
            found.append(
                Effect(f"{owner}{name} | {group}", varies * tables[group].iloc[:, j], varies * deviations[:, j])
            )
    return found
