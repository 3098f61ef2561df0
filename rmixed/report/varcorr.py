"""The random terms' covariances, and lme4's table of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import did_you_mean
from rmixed.mixed.fit import Fit


class VarCorr(Mapping[str, pd.DataFrame]):
    """A mapping from each random term's name to its covariance matrix.

    Attributes
    ----------
    sigma : float or None
        The residual standard deviation, if the model has one.
    """

    def __init__(self, covariances: dict[str, pd.DataFrame], sigma: float | None) -> None:
        self._covariances, self.sigma = covariances, sigma

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._covariances:
            raise KeyError(f"No random term {name!r} among {list(self)}.{did_you_mean(name, self)}")
        return self._covariances[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._covariances)

    def __len__(self) -> int:
        return len(self._covariances)

    def to_frame(self) -> pd.DataFrame:
        """A row for each variance and covariance, with lme4's columns ``grp``, ``var1``, ``var2``, ``vcov``, ``sdcor``."""
        rows: list[tuple[object, ...]] = []
        for name, block in self.items():
            matrix, columns = block.to_numpy(), block.columns
            rows += [(name, column, None, v, v**0.5) for column, v in zip(columns, matrix.diagonal(), strict=True)]
            pairs, correlation = zip(*np.triu_indices(len(matrix), 1), strict=True), correlations(matrix)
            rows += [(name, columns[a], columns[b], matrix[a, b], correlation[a, b]) for a, b in pairs]
        if self.sigma is not None:
            rows.append(("Residual", None, None, self.sigma**2, self.sigma))
        return pd.DataFrame(rows, columns=["grp", "var1", "var2", "vcov", "sdcor"])

    def __repr__(self) -> str:
        return repr(self.to_frame())


def correlations(covariance: Array) -> Array:
    """NaN where a variance is zero."""
    deviations = np.sqrt(covariance.diagonal())
    with np.errstate(invalid="ignore"):
        return np.clip(covariance / np.outer(deviations, deviations), -1.0, 1.0)


def variance_components(fit: Fit) -> VarCorr:
    pairs = zip(fit.schema.terms, fit.covariances, strict=True)
    blocks = {term.name: pd.DataFrame(matrix, list(term.columns), list(term.columns)) for term, matrix in pairs}
    return VarCorr(blocks, fit.estimate.sigma if fit.has_scale else None)
