"""R's ways of making names distinct."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence


def make_unique(names: Sequence[str]) -> list[str]:
    """R's ``make.unique``: g, g.1, g.2."""
    taken = set(names)
    if len(taken) == len(names):
        return list(names)
    repeats: Counter[str] = Counter()
    made = []
    for name in names:
        spelled = name
        while repeats[name] and (spelled := f"{name}.{repeats[name]}") in taken:
            repeats[name] += 1
        repeats[name] += 1
        taken.add(spelled)
        made.append(spelled)
    return made


def term_names(groups: Sequence[str]) -> list[str]:
    """lme4 passes all the names through R's ``make.names`` once any is repeated, so that "a:b" becomes "a.b"."""
    if len(set(groups)) == len(groups):
        return list(groups)
    prefixed = (group if re.match(r"[^\W\d_]|\.(?!\d)", group) else f"X{group}" for group in groups)
    return make_unique([re.sub(r"[^\w.]", ".", group) for group in prefixed])
