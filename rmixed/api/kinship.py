"""A relationship matrix for ``related=``."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import pandas as pd

from rmixed.errors import DataError, OptionError, check_count, check_flag
from rmixed.formula.related.genomic import checked_matrix, from_markers, from_pairs, repaired
from rmixed.io.kinship import read_gcta, read_markers, read_matrix, read_with_any_header


def kinship(
    markers: Any = None,
    *,
    pairs: Any = None,
    matrix: Any = None,
    gcta: str | os.PathLike[str] | None = None,
    ploidy: int = 2,
    repair: bool = False,
) -> pd.DataFrame:
    """A labelled relationship matrix for ``related=``, from one of four sources. A table may be a file's name.

    Parameters
    ----------
    markers : table, optional
        A row for each individual, labelled by the index, and a column for each marker. The values count one allele,
        from 0 to `ploidy`, or are -1, 0 and 1. A missing value counts as its marker's mean. The result is VanRaden's
        first matrix. A file has the labels in its first column, or is PLINK's ``.raw``.
    pairs : table, optional
        Rows of two labels and their relationship. One triangle is enough, with its diagonal. A pair that is not listed
        is unrelated.
    matrix : table, optional
        The matrix itself, with its labels.
    gcta : str or path, optional
        What GCTA's ``.grm.id`` file and its ``.grm.bin``, ``.grm.gz`` or ``.grm.sp`` file begin with. The labels are
        the individuals' own, or "family:individual" if those repeat.
    ploidy : int
        The number of copies of each marker.
    repair : bool
        Set negative eigenvalues to zero, which gives the nearest matrix that can be a covariance. Use it when rounding
        or missing genotypes have made a matrix that a fit refuses. A large change gives a warning.

    Returns
    -------
    DataFrame
        The individuals are both its index and its columns.

    Examples
    --------
    >>> markers = pd.DataFrame([[0, 2, 1, 2], [0, 2, 2, 1], [2, 0, 0, 1]], ["a", "b", "c"])
    >>> rmixed.kinship(markers).round(2)
          a     b     c
    a  0.73  0.36 -1.09
    b  0.36  1.09 -1.45
    c -1.09 -1.45  2.55
    """
    check_count("ploidy", ploidy)
    check_flag("repair", repair)
    if sum(source is not None for source in (markers, pairs, matrix, gcta)) != 1:
        raise OptionError("kinship needs exactly one of markers, pairs=, matrix= and gcta=.")
    if markers is not None:
        return from_markers(_table(markers, read_markers), ploidy)
    if ploidy != 2:
        raise OptionError("ploidy= is for markers. Leave it out.")
    if pairs is not None:
        found = from_pairs(_table(pairs, read_with_any_header))
    elif matrix is not None:
        found = checked_matrix(_table(matrix, read_matrix))
    elif isinstance(gcta, str | os.PathLike):
        found = checked_matrix(read_gcta(gcta))
    else:
        raise OptionError(f"gcta= takes the beginning of the files' names, not a {type(gcta).__name__}.")
    return repaired(found) if repair else found


def _table(source: Any, read: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike):
        return read(source)
    try:
        return source.to_pandas() if hasattr(source, "to_pandas") else pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise DataError(f"kinship takes a table or the name of a file, not this {type(source).__name__}.") from error
