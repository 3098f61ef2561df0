"""The tables of many responses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.inference.responses import Block, Failure
from rmixed.inference.testing.coefficients import t_table
from rmixed.inference.testing.multiplicity import adjusted_tails
from rmixed.mixed.core.estimate import information_criteria
from rmixed.report.varcorr import correlations
from rmixed.typeset.frames import ResultFrame

ADJUSTMENTS = ("fdr", "by", "holm", "bonferroni")


def coefficient_rows(blocks: Sequence[Block], responses: pd.Index, adjust: str) -> pd.DataFrame:
    """Each coefficient's p-values are adjusted over the responses whose fits converged."""
    places = np.concatenate([np.zeros(0, int), *(np.repeat(block.places, len(block.names)) for block in blocks)])
    values = np.concatenate([np.zeros((0, 3)), *(block.coefficients.reshape(-1, 3) for block in blocks)])
    names = np.array([name for block in blocks for name in block.names * len(block.places)], dtype=object)
    trusted = np.array([flag for block in blocks for flag in np.repeat(block.models["converged"], len(block.names))])
    order, (codes, terms) = np.argsort(places, kind="stable"), pd.factorize(names)
    index = pd.MultiIndex([responses, terms], [places[order], codes[order]], names=["response", "term"])
    table = t_table(values[order, 0], values[order, 1], values[order, 2], index)
    tails, adjusted = np.where(trusted[order], table["p_value"], np.nan), np.full(len(table), np.nan)
    for code in range(len(terms)):
        family = (codes[order] == code) & ~np.isnan(tails)
        adjusted[family] = adjusted_tails(adjust, tails[family])
    return table.assign(p_adjusted=adjusted)


def model_rows(blocks: Sequence[Block], failures: Sequence[Failure], responses: pd.Index) -> pd.DataFrame:
    count = len(responses)
    columns = {name: np.full(count, np.nan) for name in ("nobs", "npar", "sigma", "criterion")}
    flags = {name: np.zeros(count, dtype=bool) for name in ("converged", "is_singular")}
    for block in blocks:
        for name, column in (columns | flags).items():
            column[block.places] = block.models[name]
    columns |= information_criteria(columns["criterion"], columns["npar"], columns["nobs"])
    errors = np.full(count, None)
    for failure in failures:
        errors[failure.place] = failure.error
    table = ResultFrame({**columns, **flags, "error": errors}, responses)
    return table.astype({"nobs": "Int64", "npar": "Int64"})


def variance_rows(blocks: Sequence[Block], responses: pd.Index) -> pd.DataFrame:
    """With the names of `confint`."""
    columns: dict[str, Array] = {}
    for block in blocks:
        found: dict[str, Array] = {}
        for term, effects, matrices in block.covariances:
            deviations, related = np.sqrt(matrices.diagonal(0, 1, 2)), correlations(matrices)
            found |= {f"sd_{name}|{term}": deviations[:, a] for a, name in enumerate(effects)}
            pairs = zip(*np.triu_indices(len(effects), 1), strict=True)
            found |= {f"cor_{effects[b]}.{effects[a]}|{term}": related[:, a, b] for a, b in pairs}
        for name, values in (found | {"sigma": block.models["sigma"]}).items():
            if name not in columns:
                columns[name] = np.full(len(responses), np.nan)
            columns[name][block.places] = values
    return ResultFrame(columns, responses)
