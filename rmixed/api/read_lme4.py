"""Open a model that was fitted in R."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rmixed.errors import DataError, FileError, OptionError
from rmixed.io.lme4.content import StoredModel, read_stored_model
from rmixed.io.lme4.design import StoredSchema, stored_design, warn_of_unknown_units
from rmixed.io.lme4.fit import Lme4Fit, Lme4Report, linear_at_lme4_solution
from rmixed.io.lme4.generalized_fit import GlmerSolution, generalized_at_lme4_solution
from rmixed.io.lme4.integrity import check_generalized, check_linear
from rmixed.io.source import MAX_BYTES
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.model import MixedModel

if TYPE_CHECKING:
    import pandas as pd

    from rmixed.report.side_by_side import SideBySide


class Lme4Model(MixedModel):
    """A `MixedModel` that `read_lme4` opened, or a refit of one."""

    def side_by_side(self) -> SideBySide:
        """lme4's estimates beside the optimum that is reached from them, with the line of R that restarts lme4 there.

        The result prints as a table, and has ``table``, ``gap`` and ``restart``.
        """
        from rmixed.report.side_by_side import SideBySide

        if (stored := self._fit.lme4) is None:
            raise OptionError("this model has another criterion than lme4's fit had, so the two cannot be compared.")
        return SideBySide(self._fit, stored)

    def predict(self, newdata: Any = None, **options: Any) -> pd.Series | pd.DataFrame:
        """As `MixedModel.predict`. New rows need a formula that can be evaluated without R."""
        schema = self._fit.schema
        if newdata is not None and isinstance(schema, StoredSchema) and schema.obstacle:
            raise OptionError(f"this model from lme4 cannot predict for new rows: {schema.obstacle}")
        if newdata is not None and isinstance(schema, StoredSchema):
            warn_of_unknown_units(self._fit.design, newdata)
        return super().predict(newdata, **options)


def read_lme4(
    path: str | os.PathLike[str],
    object: str | None = None,
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Lme4Model:
    """Open a model that R saved from lmer, glmer or glmer.nb, at lme4's own estimates. R is not needed.

    The model is built from the stored matrices, so any contrasts and R functions are honoured. Nothing in the file is
    run. ``diagnose()`` judges lme4's solution, ``refit()`` goes on from it, and ``side_by_side()`` shows both.

    Parameters
    ----------
    path : str or path
        What ``saveRDS(fit, path)`` or ``save(fit, file = path)`` wrote.
    object : str, optional
        The model's name, if the file holds several. One within a list is ``"fits$first"`` or ``"fits[[2]]"``.
    functions : dict, optional
        Python functions in place of the formula's own R functions. Only predictions for new rows need them.
    max_bytes : int
        A file that would take more memory than this is refused.

    Returns
    -------
    MixedModel
        The model's ``converged`` is true if lme4's criterion is within 1e-4 of the best optimum that rmixed finds from
        lme4's solution. Where lme4's glmer and rmixed approximate the likelihood differently, a gap of up to 0.01 is
        allowed.

    Raises
    ------
    FileError
        If the file is damaged, or holds no model that rmixed can fit.

    Notes
    -----
    After ``saveRDS(fit, "fit.rds")`` in R::

        theirs = rmixed.read_lme4("fit.rds")
        print(theirs.diagnose())
        ours = theirs.refit()
    """
    stored = read_stored_model(path, object, max_bytes)
    try:
        # A damaged number may overflow on the way to the check that refuses it.
        with np.errstate(all="ignore"):
            return Lme4Model(_checked_fit(stored, functions))
    except DataError as error:
        raise FileError(f"cannot use the model in {os.fspath(path)!r}: {error}") from None


def _checked_fit(stored: StoredModel, functions: Mapping[str, Callable[..., Any]] | None) -> Lme4Fit:
    if (stored.weights < 0).any() or not stored.weights.any():
        raise DataError("its weights are negative, or all zero.")
    design, run = stored_design(stored, functions), stored.optimizer
    report = Lme4Report(run.name, run.evaluations or 0, run.warnings)
    if stored.family is None:
        fit = linear_at_lme4_solution(design, stored.reml, stored.factors, report)
        check_linear(stored, fit.estimate)
        return fit
    check_generalized(stored)
    family = stored.family
    try:
        options = GeneralizedOptions(family=family.name, link=family.link, nAGQ=family.nodes)
    except OptionError as error:
        raise DataError(f"rmixed cannot fit it: {error}") from None
    beta = dict(zip(stored.fixed.names, stored.beta, strict=True))
    solution = GlmerSolution(stored.factors, beta, stored.sigma, family.theta, stored.criterion)
    return generalized_at_lme4_solution(design, options, solution, report)
