"""Whether going on to the optimum changes what a reader would conclude about the coefficients."""

from __future__ import annotations

import numpy as np

from rmixed.errors import RmixedError, collected_findings, listed
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.mixed.core.fit import Fit
from rmixed.typeset import numbers

_LEVEL = 0.05
_MOST_NAMED = 5


def changed_conclusions(earlier: Fit, optimum: Fit, where: str) -> list[str]:
    """By the model's default test at both estimates. `where` names the earlier. Empty if either has no tests."""
    try:
        with collected_findings():
            before, after = coefficient_table(earlier, None), coefficient_table(optimum, None)
    except (RmixedError, np.linalg.LinAlgError):
        return []
    tested = before["p_value"].dropna().index.intersection(after["p_value"].dropna().index)
    old, new = ((np.sign(table["estimate"]) * (table["p_value"] < _LEVEL))[tested] for table in (before, after))
    changes = [
        f"{name} (p = {numbers.p_value(before['p_value'][name])} {where}, and "
        f"{numbers.p_value(after['p_value'][name])} at the optimum)"
        for name in tested[old != new]
    ]
    if changes:
        return [f"At the 5% level, the refit changes the conclusion for {listed(changes, _MOST_NAMED)}."]
    return ["At the 5% level, the refit changes no conclusion about a coefficient."] * (0 < len(tested) == len(after))
