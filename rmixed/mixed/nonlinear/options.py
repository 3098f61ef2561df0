"""The choices that a nonlinear fit is made with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed.errors import OptionError, check_option
from rmixed.formula.design import Rows, Schema
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.nonlinear.errors import ERRORS, Constant
from rmixed.mixed.nonlinear.expression import Expression
from rmixed.mixed.nonlinear.family import Curved


@dataclass(frozen=True, kw_only=True)
class NonlinearOptions(GeneralizedOptions):
    """`error` is a key of `ERRORS`."""

    family: str = Constant.name
    error: str = "constant"

    def __post_init__(self) -> None:
        check_option("error", self.error, ERRORS)
        if self.reml or self.sigma is not None or self.family != Constant.name or self.link or self.family_parameters:
            raise OptionError(
                "nlmer fits normal errors by maximum likelihood, so it takes no REML=, sigma=, family=, link= or "
                "family_parameters=. error= chooses the variance."
            )
        super().__post_init__()

    @property
    def distribution(self) -> type[Constant]:
        return ERRORS[self.error]

    def completed(self, family: Any, schema: Schema, rows: Rows | None) -> Family:
        curve = schema.recipe.curve
        inputs = np.ones((1, len(curve.inputs))) if rows is None else np.asarray(rows.inputs)
        return Curved.of(family, Expression(curve, schema.recipe.functions, inputs))
