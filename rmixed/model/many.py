"""The fits of one design to many responses."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option, collected_findings, did_you_mean
from rmixed.formula import Design, build_design, rebuild
from rmixed.formula.language.syntax import quote_name
from rmixed.inference.responses import Block, Failure
from rmixed.io.saved.problem import read_problem, write_problem
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.fit import fit_linear
from rmixed.model import MixedModel
from rmixed.report.responses import ADJUSTMENTS, coefficient_rows, model_rows, variance_rows


class ManyModels:
    """What `lmer_many` gives: tables with the results of all the responses, in their order."""

    def __init__(
        self, design: Design, options: FitOptions, names: pd.Index, values: Array, results: Sequence[Block | Failure]
    ) -> None:
        self._design, self._options, self._names, self._values = design, options, names.rename("response"), values
        self._blocks = [result for result in results if isinstance(result, Block)]
        self._failures = [result for result in results if isinstance(result, Failure)]

    def __getstate__(self) -> dict[str, Any]:
        """The saved format and plain values, so that a pickle names no record that could change."""
        return {
            "problem": write_problem(self._design, self._options),
            "functions": dict(self._design.schema.recipe.functions),
            "names": self._names,
            "values": self._values,
            "blocks": [vars(block) for block in self._blocks],
            "failures": [vars(failure) for failure in self._failures],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_design" in state:
            # Earlier releases pickled the records themselves, of which only the source still means what it did.
            old = state["_design"]
            with collected_findings():
                design = build_design(old.schema.formula, old.source.table, **vars(old.source.options))
            vars(self).update(state, _design=design)
            return
        self._design, self._options = read_problem(state["problem"], state["functions"])
        self._names, self._values = state["names"], state["values"]
        self._blocks = [Block(**fields) for fields in state["blocks"]]
        self._failures = [Failure(**fields) for fields in state["failures"]]

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        models = self.glance()
        fitted = len(self) - len(self._failures)
        return (
            f"<{len(self):,} responses {self._design.schema.formula}: {models['converged'].sum():,} converged "
            f"({models['is_singular'].sum():,} singular), {fitted - models['converged'].sum():,} not converged, "
            f"{len(self._failures):,} failed>"
        )

    def tidy(self, adjust: str = "fdr") -> pd.DataFrame:
        """Satterthwaite's t tests, by response and coefficient. A response that failed has no rows here.

        Parameters
        ----------
        adjust : {"fdr", "by", "holm", "bonferroni"}
            How the column ``p_adjusted`` is made from each coefficient's p-values, over the fits that converged. "fdr"
            is Benjamini and Hochberg's false discovery rate; "by" is Benjamini and Yekutieli's, which holds under any
            dependence between the responses.
        """
        check_option("adjust", adjust, ADJUSTMENTS)
        return coefficient_rows(self._blocks, self._names, adjust)

    def glance(self) -> pd.DataFrame:
        """By response: its ``criterion``, whether it ``converged`` and ``is_singular``, and any ``error``."""
        return model_rows(self._blocks, self._failures, self._names)

    def varcorr(self) -> pd.DataFrame:
        """A row for each response: the random effects' standard deviations and correlations, and ``sigma``."""
        return variance_rows(self._blocks, self._names)

    def model(self, response: Hashable) -> MixedModel:
        """One response's whole model, which is fitted when it is asked for."""
        if response not in self._names:
            raise OptionError(f"there is no response {response!r}.{did_you_mean(response, self._names)}")
        place, design = self._names.get_loc(response), self._design
        for failure in self._failures:
            if failure.place == place:
                raise DataError(f"the response {response!r} could not be fitted. {failure.error}")
        name, column = str(response), np.full(design.n_given, np.nan)
        while name in design.source.columns:
            name += "_"
        column[design.rows.positions] = self._values[place]
        formula = f"{quote_name(name)} {design.schema.formula}"
        fit = fit_linear(
            rebuild(design, formula, data=design.source.with_column(name, column), response="numeric"), self._options
        )
        announce(fit)
        return MixedModel(fit)
