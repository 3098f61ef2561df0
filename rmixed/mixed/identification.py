"""Variance parameters that no response could determine, whatever its values.

The covariance of the response, V = σ²I + ZGZᵀ, is linear in σ² and in the entries of each term's covariance. With Q the
projection away from X, a change of those has no effect on the residuals' distribution if Q dV Q = 0. Such changes are
the null space of tr(Q dV Q dV′), which is REML's expected information at G = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import listed
from rmixed.formula.design import Design
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.fit import LinearFit
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.problem import LinearProblem, prepare

RESIDUAL = "the residual variance"
# Information below this share of what there would be without X and the other parameters is rounding.
_NONE = 1e-11
# Along such a change the criterion is flat. An optimum that is curved this much in every direction has none.
_CURVED = 1.0
_TRACE = 1e-12


@dataclass(frozen=True)
class Confounding:
    """Some parameters, of the `terms` numbered, of which so many combinations are `lost`."""

    parameters: tuple[str, ...]
    terms: tuple[int, ...]
    lost: int

    @property
    def sentence(self) -> str:
        if len(self.parameters) == self.lost:
            return f"The data say nothing about {listed(self.parameters)}."
        count, known = len(self.parameters), len(self.parameters) - self.lost
        combinations = f"{known} combination{'s' * (known > 1)}"
        return f"Only {combinations} of these {count} can be estimated: {listed(self.parameters)}."


def suspected_confoundings(fit: Fit) -> list[Confounding]:
    """As `confoundings`, at no cost where the record of the search already rules them out."""
    if not fit.schema.terms or not fit.has_cross_products:
        return []
    certificate = fit.estimate.convergence.certificate
    if fit.options.prior is None and certificate.least_curvature > _CURVED + 10 * certificate.gradient_norm:
        return []
    return fit.cached("confoundings", lambda: confoundings(fit))


def confoundings(fit: Fit) -> list[Confounding]:
    """The sets of parameters that the design cannot tell apart."""
    main = [t for t, term in enumerate(fit.schema.terms) if set(term.feeds) <= {fit.schema.main}]
    if not main:
        return []
    model = fit.model if isinstance(fit, LinearFit) else prepare(_main_predictor(fit.design, main), fit.solver)
    if model.system.name == "vecchia":  # its second derivatives are differences, in which a null space is lost
        return []
    return confoundings_in(model, _has_residual(fit), main)


def confoundings_in(model: LinearProblem, has_residual: bool, places: Sequence[int]) -> list[Confounding]:
    """`places` are the numbers to give the model's terms."""
    covariances = model.covariances
    # Any point with distinct variances and a correlation shows all the ways in which a structure can change.
    generic: list[Any] = [
        np.linalg.cholesky(0.3 + np.diag(1.0 + np.arange(s.order) / s.order)) for s in covariances.structures
    ]
    bases = covariances.bases(covariances.space(generic))
    # A system of reduced rank is quick only for changes along its own axes, which a trace of that point keeps.
    origin = [_TRACE * bool(term.rank) * factor for term, factor in zip(covariances.terms, generic, strict=True)]
    information, sizes = _information(model, origin, bases, has_residual)
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    null = vectors[:, values < _NONE] / sizes[:, None]
    return _named(model, bases, null, places) if null.size else []


def _main_predictor(design: Design, terms: list[int]) -> Design:
    """A linear stand-in for a generalised model, with only these terms."""
    schema, rows = design.schema, design.rows
    random = RandomDesign([rows.random[t] for t in terms], len(rows.index))
    schema = replace(schema, terms=tuple(schema.terms[t] for t in terms), others=())
    return Design(schema, replace(rows, random=random, others={}))


def _has_residual(fit: Fit) -> bool:
    """A binary or categorical response's variance follows from its mean, so nothing can be added to it either.

    Correlated residuals are no σ²I, so a nugget can be told from them. They check their own rivals.
    """
    if fit.residual_model:
        return False
    binary = fit.family_name == "binomial" and bool(np.isin(np.asarray(fit.design.rows.y), (0, 1)).all())
    return fit.has_scale or binary or bool(fit.schema.categories)


def _information(model: LinearProblem, origin: list[Array], bases: list[Array], residual: bool) -> tuple[Array, Array]:
    """The matrix, with σ² last if it counts, and the root of the diagonal that it would have without X."""
    covariances = model.covariances
    roots = covariances.roots(covariances.space(origin))
    restricted, full = (
        Likelihood(model.system, model.sums, model.conditioning, reml, covariances.merged_roots(roots))
        for reml in (True, False)
    )
    merged = covariances.merged_bases(bases)
    information, squares = restricted.expected_information(merged), full.expected_information(merged).diagonal()
    if residual:
        pairs = zip(bases, covariances.by_term(restricted.expected_and_observed[0]), strict=True)
        mixed = np.concatenate([(basis * expected).sum((1, 2)) for basis, expected in pairs])
        information = np.block([[information, mixed[:, None]], [mixed, restricted.degrees]])
        squares = np.append(squares, restricted.degrees)
    # A covariance of effects that never meet in one level has no information even without X.
    return information, np.sqrt(np.maximum(squares, 1e-3 * np.median(squares[squares > 0])))


def _named(model: LinearProblem, bases: list[Array], null: Array, places: Sequence[int]) -> list[Confounding]:
    """From null directions to the entries of the user's covariances that they move, in independent sets."""
    covariances, moves, start = model.covariances, [], 0
    entries: list[tuple[str, int]] = []
    for t, term, whitener, basis in zip(
        covariances.order, covariances.terms, covariances.whiteners, bases, strict=True
    ):
        rows = whitener / np.maximum(np.linalg.norm(whitener, axis=1, keepdims=True), 1e-300)
        upper = np.triu_indices(len(rows))
        moves.append((rows @ basis @ rows.T)[:, *upper].T @ null[start : (start := start + len(basis))])
        for a, b in zip(*upper, strict=True):
            what = (
                f"variance of {term.columns[a]}" if a == b else f"covariance of {term.columns[a]} and {term.columns[b]}"
            )
            entries.append((f"the {what} in {term.text}", places[t]))
    entries += [(RESIDUAL, -1)] * (len(null) - start)
    span = np.linalg.qr(np.vstack([*moves, null[start:]]))[0]
    projector = span @ span.T
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(np.abs(projector) > 1e-7, directed=False)
    found = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if lost := round(float(projector.diagonal()[members].sum())):
            terms = sorted({entries[i][1] for i in members} - {-1})
            found.append(Confounding(tuple(entries[i][0] for i in members), tuple(terms), lost))
    return found
