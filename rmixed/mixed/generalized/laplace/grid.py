"""Which models quadrature can fit."""

from __future__ import annotations

from rmixed.errors import OptionError
from rmixed.formula.design import Design

# A grid of several effects may have this many points, and this many times the rows.
_MOST_POINTS, _MOST_ENTRIES = 20_000, 200_000_000


def most_nodes(effects: int, n_rows: int) -> int:
    """For each of several effects."""
    return int(min(_MOST_POINTS, _MOST_ENTRIES / n_rows) ** (1 / effects) + 1e-9)


def suggested_nodes(design: Design) -> int:
    """A number that is better than the Laplace approximation and still quick, or 0 if there is none."""
    terms, rows = design.schema.terms, design.rows
    if len({term.group for term in terms}) != 1 or not all(columns.is_plain for columns in rows.random):
        return 0
    effects = sum(len(term.columns) for term in terms)
    nodes = min({2: 11, 3: 7, 4: 5}.get(effects, 0), most_nodes(effects, len(rows.index)))
    return nodes if nodes > 2 else 0


def check_grid(design: Design, nodes: int) -> None:
    """Refuse quadrature for more than one grouping factor, or on a grid that is too large."""
    terms = design.schema.terms
    if nodes < 2 or not terms:
        return
    listed = " + ".join(dict.fromkeys(term.text for term in terms))
    if len({term.group for term in terms}) > 1:
        raise OptionError(
            f"nAGQ={nodes} needs a model whose random terms all have one grouping factor, such as (x | g), but this "
            f"one has {listed}. Use nAGQ=1, the Laplace approximation."
        )
    effects, n_rows = sum(len(term.columns) for term in terms), len(design.rows.index)
    if effects > 1 and nodes > (most := most_nodes(effects, n_rows)):
        raise OptionError(
            f"nAGQ={nodes} with the {effects} effects of {listed} needs a grid of {nodes}^{effects} = "
            f"{int(nodes) ** effects:,} points for each of {n_rows:,} rows, which is too large. "
            f"Use nAGQ={max(most, 1)}{' or less' * (most > 1)}, or fewer random effects."
        )
