"""The random terms' covariances, and lme4's table of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import did_you_mean
from rmixed.formula.design import RandomTerm
from rmixed.formula.language.structures import SMOOTH
from rmixed.formula.variables.levels import label
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parts import ResidualModel
from rmixed.report.document import Report, Table
from rmixed.typeset import numbers
from rmixed.typeset.frames import ResultFrame

# A larger triangle of correlations is too wide to read.
_MOST_VISITS = 12
Row = tuple[object, ...]


class VarCorr(Report, Mapping[str, pd.DataFrame]):
    """A mapping from each random term's name to its covariance matrix. It prints and exports as lme4's table.

    Attributes
    ----------
    sigma : float or None
        The residual standard deviation, if the model has one.
    """

    def __init__(
        self, covariances: dict[str, pd.DataFrame], sigma: float | None, table: Table, residual: Sequence[Row]
    ) -> None:
        super().__init__([table])
        self._covariances, self.sigma, self._residual = covariances, sigma, residual

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._covariances:
            raise KeyError(f"No random term {name!r} among {list(self)}.{did_you_mean(name, self)}")
        return self._covariances[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._covariances)

    def __len__(self) -> int:
        return len(self._covariances)

    def to_frame(self) -> pd.DataFrame:
        """A row for each variance and covariance, as in lme4: ``grp``, ``var1``, ``var2``, ``vcov``, ``sdcor``.

        Correlated residuals have a row for each visit and each pair of visits. Under ``cs``, ``ar1`` and the spatial
        structures they have one for the variance, and one for the correlation or the range.
        """
        rows = [row for name, block in self.items() for row in _entries(name, block)]
        return ResultFrame([*rows, *self._residual], columns=["grp", "var1", "var2", "vcov", "sdcor"])


def _entries(name: str, block: pd.DataFrame) -> list[Row]:
    matrix, columns = block.to_numpy(), block.columns
    rows: list[Row] = [(name, column, None, v, v**0.5) for column, v in zip(columns, matrix.diagonal(), strict=True)]
    pairs, correlation = zip(*np.triu_indices(len(matrix), 1), strict=True), correlations(matrix)
    return rows + [(name, columns[a], columns[b], matrix[a, b], correlation[a, b]) for a, b in pairs]


def _residual_entries(fit: Fit) -> list[Row]:
    if (model := fit.residual_model) is None:
        return [("Residual", None, None, fit.estimate.sigma**2, fit.estimate.sigma)] * fit.has_scale
    rows = list[Row]()
    for title, covariance, sd, shared in model.spreads():
        if covariance is not None:
            rows += _entries(title, covariance.rename(columns=label))
        else:
            rows.append((title, None, None, sd**2, sd))
            rows += [(title, name, None, v * sd**2 if name == "cor" else np.nan, v) for name, v in shared.items()]
    return rows


def correlations(covariance: Array) -> Array:
    """Of one matrix or of a stack. NaN where a variance is zero."""
    deviations = np.sqrt(covariance.diagonal(0, -2, -1))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(covariance / (deviations[..., :, None] * deviations[..., None, :]), -1.0, 1.0)


def variance_components(fit: Fit) -> VarCorr:
    pairs = zip(fit.shown_terms, fit.covariances, strict=True)
    blocks = {term.name: ResultFrame(matrix, list(term.columns), list(term.columns)) for term, matrix in pairs}
    sigma = fit.estimate.sigma if fit.has_scale else None
    return VarCorr(blocks, sigma, random_table(fit, decimals=3), _residual_entries(fit))


def random_table(fit: Fit, variances: bool = False, decimals: int = 2) -> Table:
    """Standard deviations, with `variances` beside them if asked, and correlations to so many `decimals`."""
    labels: list[tuple[str, str]] = []
    values: list[float] = []
    triangle: list[list[str]] = []
    for term, covariance in zip(fit.shown_terms, fit.covariances, strict=True):
        if term.population:
            continue
        names = _effect_names(term)
        labels += [("" if j else term.name, name) for j, name in enumerate(names)]
        values += covariance.diagonal()[: len(names)].tolist()
        triangle += _correlation_cells(term, covariance, decimals)
    if model := fit.residual_model:
        for names_cell, variance, correlation_cells in _residual_rows(model, decimals):
            labels.append(names_cell)
            values.append(variance)
            triangle.append(correlation_cells)
    elif fit.has_scale:
        labels.append(("Residual", ""))
        values.append(fit.estimate.sigma**2)
        triangle.append([])
    columns = {"Variance": numbers.column(values)} if variances else {}
    columns["Std.Dev."] = numbers.column(np.sqrt(values))
    width = max(map(len, triangle), default=0)
    header = ["Groups", "Name", *columns, *_filled(["Corr"], width)]
    cells = zip(labels, triangle, *columns.values(), strict=True)
    rows = [[*name, *spread, *_filled(row, width)] for name, row, *spread in cells]
    return Table(header, rows, "ll".ljust(len(header), "r"))


def _residual_rows(model: ResidualModel, decimals: int) -> Iterator[tuple[Any, Any, Any]]:
    """The label, variance and correlations of each visit that has its own, or else of all the visits together."""
    for title, table, deviation, shared in model.spreads():
        single = [_correlation(shared["cor"], decimals), f"({model.structure})"] if "cor" in shared else []
        single += [f"{name} {value:.4g}" for name, value in shared.items() if name != "cor"]
        if table is None:
            yield (title, ""), deviation**2, single
            continue
        covariance = table.to_numpy()
        for j, visit in enumerate(table.index):
            cells = [_correlation(value, decimals) for value in correlations(covariance)[j, :j]]
            cells = single * (j == 0) if shared else cells * (len(covariance) <= _MOST_VISITS)
            yield ("" if j else title, str(visit)), covariance[j, j], cells


def spread_parameters(
    terms: Sequence[RandomTerm], covariances: Sequence[Array]
) -> tuple[dict[str, float], dict[str, float]]:
    """The standard deviations and the correlations that are parameters of their own, labelled for a table's rows."""
    deviations, correlated = {}, {}
    for term, covariance in zip(terms, covariances, strict=True):
        if term.population:
            continue
        for name, variance in zip(_effect_names(term), covariance.diagonal(), strict=False):
            label = f"sd({name} | {term.group})"
            deviations[f"sd({name} | {term.name})" if label in deviations else label] = float(variance) ** 0.5
        matrix, columns = correlations(covariance), term.columns
        if _has_one_correlation(term):
            correlated[f"cor({term.structure} | {term.name})"] = _one_correlation(term, matrix)
        elif _lists_correlations(term):
            pairs = [(a, b) for b in range(len(columns)) for a in range(b)]
            correlated |= {f"cor({columns[a]}, {columns[b]} | {term.group})": float(matrix[a, b]) for a, b in pairs}
    return deviations, correlated


def _effect_names(term: RandomTerm) -> Sequence[str]:
    """Effects that share one variance share one row."""
    columns = term.columns
    if not term.homogeneous or len(columns) == 1:
        return columns
    return [f"{columns[0]}{', ' if len(columns) == 2 else ' ... '}{columns[-1]}"]


def _correlation_cells(term: RandomTerm, covariance: Array, decimals: int) -> list[list[str]]:
    """For each effect, its correlations with those before it."""
    matrix, count = correlations(covariance), len(_effect_names(term))
    if _has_one_correlation(term):
        return [[_correlation(_one_correlation(term, matrix), decimals), f"({term.structure})"]] + [[]] * (count - 1)
    if not _lists_correlations(term):
        return [[]] * count
    return [[_correlation(value, decimals) for value in matrix[j, :j]] for j in range(count)]


def _lists_correlations(term: RandomTerm) -> bool:
    """Those of a wide term with factors would fill pages, and its loadings say the same."""
    return term.structure not in ("diag", SMOOTH) and not (term.rank and len(term.columns) > 10)


def _has_one_correlation(term: RandomTerm) -> bool:
    return term.structure in ("cs", "ar1") and len(term.columns) > 1


def _one_correlation(term: RandomTerm, matrix: Array) -> float:
    """That of neighbouring effects, from any pair whose variances are not zero."""
    entries = matrix[np.triu_indices(len(matrix), 1)] if term.structure == "cs" else matrix.diagonal(1)
    return next((float(entry) for entry in entries if not np.isnan(entry)), np.nan)


def _correlation(value: float, decimals: int) -> str:
    return numbers.fixed(value, decimals) or "NaN"


def _filled(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]
