"""Relationship matrices from markers and from lists of pairs, and the repair of one that is not semidefinite.

With M the counts of one allele, p its frequencies and k the ploidy, VanRaden's (2008) first matrix is

    W Wᵀ / (k Σ p(1 − p)),     W = M − kp.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from rmixed.errors import DataError, DataWarning, listing, warn
from rmixed.formula.limits import check_memory
from rmixed.formula.related.matrices import symmetric_by_label
from rmixed.formula.related.relatedness import distinct_labels, read_labels
from rmixed.formula.variables.values import pooled

# Markers are converted to floats in blocks of about this many values.
_BLOCK = 10_000_000
# A repair that moves an entry by more than this share of the mean diagonal undoes more than rounding.
_LARGE_REPAIR = 0.05


def from_markers(markers: pd.DataFrame, ploidy: int) -> pd.DataFrame:
    """A missing genotype counts as its marker's mean."""
    distinct_labels("the markers' rows", markers.index)
    if words := [name for name, kind in markers.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]:
        raise DataError(
            f"markers must be counts of an allele, but the columns {listing(words)} hold no numbers. If one has the "
            f"individuals' labels, use .set_index({words[0]!r})."
        )
    size, lowest = len(markers), _lowest_code(markers, ploidy)
    check_memory(f"a relationship matrix of {size:,} individuals", 2 * size**2)
    products, scale = np.zeros((size, size)), 0.0
    for start in range(0, markers.shape[1], step := max(1, _BLOCK // size)):
        counts = markers.iloc[:, start : start + step].to_numpy(np.float64, na_value=np.nan) - lowest
        counts = counts[:, ~np.isnan(counts).all(axis=0)]
        means = np.nanmean(counts, axis=0)
        centred = np.nan_to_num(counts - means)
        products += centred @ centred.T
        scale += float(means @ (1 - means / ploidy))
    if not products.any():
        raise DataError("no marker differs between the individuals, so the markers tell nothing of relationships.")
    return pd.DataFrame(products / scale, markers.index.copy(), markers.index.copy())


def _lowest_code(markers: pd.DataFrame, ploidy: int) -> int:
    """0 for counts, and −1 for the codes −1, 0 and 1."""
    if not markers.notna().to_numpy().any():
        raise DataError("the table of markers has no genotypes.")
    low, high = markers.min(), markers.max()
    lowest = -1 if ploidy == 2 and low.min() < 0 and high.max() <= 1 else 0
    if len(outside := markers.columns[((low < lowest) | (high > lowest + ploidy)).fillna(False).to_numpy(bool)]):
        raise DataError(
            f"markers must count an allele from 0 to {ploidy}, or be -1, 0 and 1, but they run from {low.min():g} to "
            f"{high.max():g}: see the columns {listing(outside)}. Make any code for a missing genotype NaN, make a "
            "column of labels the index, or set ploidy=."
        )
    return lowest


def from_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """From rows of two labels and a value. A pair that is not listed is unrelated."""
    if pairs.shape[1] != 3 or pairs.empty:
        raise DataError(
            f"pairs needs rows of two labels and their relationship, but has {len(pairs):,} rows and the columns "
            f"{listing(pairs.columns)}. Select those three columns."
        )
    first, second = pooled([read_labels(f"the pairs' column {pairs.columns[j]!r}", pairs.iloc[:, j]) for j in (0, 1)])
    values = pd.to_numeric(pairs.iloc[:, 2], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (broken := (first.codes < 0) | (second.codes < 0) | ~np.isfinite(values)).any():
        raise DataError(f"the pair {listing(pairs[broken].iloc[0])} lacks a label or a number. Correct that row.")
    levels, places = first.levels, tuple(np.sort([first.codes, second.codes], axis=0))
    check_memory(f"a relationship matrix of {len(levels):,} individuals", 2 * len(levels) ** 2)
    upper = np.zeros((len(levels), len(levels)))
    upper[places] = values
    if (differs := np.abs(upper[places] - values) > 1e-6 * np.abs(values).max()).any():
        raise DataError(f"the pair {listing(pairs[differs].iloc[0, :2])} is listed twice, with different values.")
    if len(lacking := np.delete(levels, first.codes[first.codes == second.codes])):
        raise DataError(
            f"the pairs lack the relationship of {listing(lacking)} with itself. Add a row that pairs each individual "
            "with itself: its value is 1 plus the inbreeding, or half that on the scale of kinship coefficients."
        )
    return pd.DataFrame(upper + np.triu(upper, 1).T, levels, levels)


def checked_matrix(table: pd.DataFrame) -> pd.DataFrame:
    """Symmetric, with its rows and its columns in one order."""
    levels, values = symmetric_by_label(table)
    return pd.DataFrame(values, levels, levels)


def repaired(table: pd.DataFrame) -> pd.DataFrame:
    """The nearest positive semidefinite matrix (Higham 1988): its negative eigenvalues are set to zero."""
    matrix = table.to_numpy()
    check_memory(f"the repair of a relationship matrix of {len(matrix):,} levels", 4 * len(matrix) ** 2)
    values, axes = eigh(matrix, driver="evd", check_finite=False)
    root = axes[:, values < 0] * np.sqrt(-values[values < 0])
    change = root @ root.T
    if change.max() > _LARGE_REPAIR * abs(matrix.diagonal().mean()):
        warn(
            f"The repair changed a relationship by {change.max():.2g}, beside a mean diagonal of "
            f"{matrix.diagonal().mean():.2g}. That is more than rounding explains, so check how the matrix was made.",
            DataWarning,
        )
    return table + change
