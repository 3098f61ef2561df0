"""One call of rmixed beside a peer's. Each module here has a dict ``RACES``, which `benchmarks.speed` runs."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple


class Race(NamedTuple):
    """`data` makes the input, untimed, for a scale of which 1 is the stated size. `work` names it in the table.

    The peer's call is a function, or R code on the data frame ``d`` that needs the package `peer`. A race without a
    peer only measures time and memory. If it `grows`, rmixed is also measured on ten times the size.
    """

    work: str
    data: Callable[[float], Any]
    ours: Callable[[Any], Any]
    peer: str = ""
    theirs: Callable[[Any], Any] | str | None = None
    grows: bool = False


def all_races() -> dict[str, Race]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return {name: race for module in modules for name, race in module.RACES.items()}
