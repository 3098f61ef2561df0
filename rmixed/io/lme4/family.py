"""The family of a model that glmer or glmer.nb fitted, in rmixed's names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from rmixed.errors import FileError
from rmixed.io.rds import objects as r

_NAMES = {"binomial": "binomial", "poisson": "poisson", "Gamma": "gamma", "gaussian": "gaussian"}
_NAMES |= {"inverse.gaussian": "inverse_gaussian"}
_NEGATIVE_BINOMIAL = re.compile(r"Negative Binomial\((\d+\.?\d*(?:e[-+]\d+)?)\)")
READ_ITS_DATA = "Save its data with saveRDS instead, open them with read_table, and fit the model from its formula."


@dataclass(frozen=True)
class StoredFamily:
    name: str
    link: str
    #: lme4's nAGQ.
    nodes: int
    #: The negative binomial's θ; None for the other families.
    theta: float | None = None


def stored_family(fit: Any, family: Any, nodes: int) -> StoredFamily:
    name, link = ("".join(r.strings(r.members(family).get(part))) for part in ("family", "link"))
    if not name or not link:
        raise r.damaged("the model has no family")
    if rounded := _NEGATIVE_BINOMIAL.fullmatch(name):
        return StoredFamily("negative_binomial", link, nodes, _estimated_theta(fit, float(rounded[1])))
    if name not in _NAMES:
        raise FileError(f"it holds a model of the family {name[:60]!r}, which read_lme4 cannot read. {READ_ITS_DATA}")
    return StoredFamily(_NAMES[name], link, nodes)


def _estimated_theta(fit: Any, rounded: float) -> float:
    """The family's name has four decimals of θ. glmer.nb writes all of them into the call, and counts its trials."""
    if r.attribute(fit, "nevals") is None:
        raise FileError(
            f"it holds a negative binomial model whose theta was fixed at {rounded:g}, and rmixed always estimates "
            "theta. Fit the model with glmer.nb and save it again."
        )
    call = r.attribute(fit, "call")
    family = dict(zip(call.names, call.arguments, strict=True)).get("family") if isinstance(call, r.Call) else None
    for argument in family.arguments if isinstance(family, r.Call) else ():
        if r.is_vector(argument, "double") and len(argument.values) == 1 and abs(argument.values[0] - rounded) < 1e-4:
            return float(argument.values[0])
    return rounded
