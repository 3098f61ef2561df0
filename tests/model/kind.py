"""What a kind of model says of itself, and the study whose response it draws."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import rmixed

ROWS_A_GROUP = 9
# Options that spare every refit its further starts.
ONCE = {"control": rmixed.Control(starts=1)}


def study(groups, rng):
    """Unbalanced predictors without a response.

    x, z      normal covariates          f       a factor with the levels a, b and c, which varies within groups
    g, h      crossed grouping factors   other   a second level of g, for multiple membership
    w         weights from 0.5 to 2      step    the row's place in its level of g
    unit      three rows within g        order   the row's place in its unit
    fixed     a linear predictor in x and f      eta     that, plus a random intercept of g
    """
    g, step = np.divmod(np.arange(groups * ROWS_A_GROUP), ROWS_A_GROUP)
    (x, z), f = rng.normal(size=(2, len(g))), rng.integers(3, size=len(g))
    # Tests agree only near their null hypothesis, so a larger study has smaller effects.
    fixed = (0.3 * x + np.array([0.0, 0.4, -0.2])[f]) * min(28 / groups, 1) ** 0.5
    columns = {
        "x": x,
        "z": z,
        "f": pd.Categorical.from_codes(f, ["a", "b", "c"]),
        "g": g,
        "h": rng.integers(groups // 2, size=len(g)),
        "other": rng.integers(groups, size=len(g)),
        "w": rng.uniform(0.5, 2, len(g)),
        "step": step,
        "unit": 3 * g + step // 3,
        "order": step % 3,
        "fixed": fixed,
        "eta": fixed + effects(g, 0.6, rng),
    }
    return pd.DataFrame(columns)[rng.random(len(g)) > 0.1]


def effects(levels, sd, rng):
    """One normal effect for each level, by row."""
    levels = np.asarray(levels)
    return rng.normal(0, sd, levels.max() + 1)[levels]


def noise(data, rng):
    return rng.normal(size=len(data))


@dataclass(frozen=True)
class Kind:
    """A model is `fitter(formula, data, **options)`. Write its fixed part as "x + f", which the relations rewrite.

    respond   (study, rng) -> the column y, or a dict of columns, drawn from the very model that is fitted
    refuses   the names in `CALLS` that raise one of rmixed's errors, besides those whose own rule says so
    offers    the names in `CALLS` that work, although their own rule says that they do not
    twin      data -> the same model in another spelling
    differs   the names in `READINGS` that the twin does not share
    relative  the names in `READINGS` that count from the first level of f, and so change with it
    lowest    a response at the edge of its range, which one level of f can have in all its rows
    singular  whether the data leave a parameter at its limit
    accuracy  how far two fits of the model may differ, relative to the size of the result
    exempt    by name of a relation that cannot hold, the reason
    """

    fitter: Callable[..., Any]
    formula: str
    respond: Callable[[pd.DataFrame, np.random.Generator], Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    refuses: Set[str] = frozenset()
    offers: Set[str] = frozenset()
    twin: Callable[[pd.DataFrame], Any] | None = None
    differs: Set[str] = frozenset()
    relative: Set[str] = frozenset()
    lowest: Any = None
    singular: bool = False
    accuracy: float = 1e-3
    exempt: Mapping[str, str] = field(default_factory=dict)

    def data(self, groups, seed):
        rng = np.random.default_rng(seed)
        drawn = self.respond(data := study(groups, rng), rng)
        return data.assign(**(drawn if isinstance(drawn, dict) else {"y": drawn}))

    def fit(self, data):
        return self.fitter(self.formula, data, **self.options)

    def with_fixed(self, terms):
        """With other terms for "x + f", in every formula."""

        def rewritten(value):
            return value.replace("x + f", terms) if isinstance(value, str) else value

        options = {name: rewritten(value) for name, value in self.options.items()}
        return replace(self, formula=rewritten(self.formula), options=options)
