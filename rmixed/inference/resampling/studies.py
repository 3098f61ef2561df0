"""The studies whose power is asked for: the fit's own rows or new ones, at their size or at several others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmixed.errors import OptionError, check_count
from rmixed.formula.design.variants import source_of
from rmixed.formula.new_rows.resizing import with_group_count, with_group_size
from rmixed.formula.new_rows.unseen import design_of_new_rows
from rmixed.formula.variables.table import as_table
from rmixed.inference.resampling.simulation import on_design
from rmixed.mixed.core.fit import Fit


@dataclass(frozen=True)
class Sizes:
    """Numbers of levels of a grouping factor, or numbers of rows `within` each of its levels."""

    counts: tuple[int, ...]
    group: str
    within: bool

    @property
    def meaning(self) -> str:
        return f"rows in each level of {self.group}" if self.within else f"levels of {self.group}"


def read_sizes(fit: Fit, sizes: Any, along: str | None, within: str | None) -> Sizes | None:
    if sizes is None:
        if along is not None or within is not None:
            raise OptionError("along= and within= say what sizes= counts. Give sizes too, as in sizes=[20, 40, 60].")
        return None
    counts = tuple(sizes) if pd.api.types.is_list_like(sizes) else (sizes,)
    for count in counts or (sizes,):
        check_count("each of sizes", count)
    if along is not None and within is not None:
        raise OptionError("give along= to vary the number of groups, or within= to vary their rows, but not both.")
    groups = list({*fit.groups, *([model.unit] if (model := fit.residual_model) else ())})
    if along is None and within is None and len(groups) != 1:
        raise OptionError("say which grouping factor sizes= counts the levels of, as in along='Subject'.")
    return Sizes(counts, within or along or groups[0], within is not None)


def studies_of(fit: Fit, newdata: Any, offset: Any, weights: Any, sizes: Sizes | None) -> Iterator[Fit]:
    """The estimate on the rows of each study."""
    table = None if newdata is None else as_table(newdata, snapshot=False)
    design = fit.design if table is None else design_of_new_rows(fit.design, table, offset, weights)
    if sizes is None:
        yield on_design(fit, design)
        return
    table = source_of(fit.design).table if table is None else table
    resize = with_group_size if sizes.within else with_group_count
    for count in sizes.counts:
        yield on_design(fit, resize(design, table, sizes.group, count))
