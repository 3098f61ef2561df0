"""A predictor's coefficients together with those of its smooths, which are as much a part of it as the fixed effects.

With the variances known, β and the effects b are normal given the data (Wood 2017, section 6.10). If Var(β) = FFᵀ, the
effects have the covariance C given β, and their modes move by B along the columns of F, the joint covariance has the
root [F 0; B √C]. Relative to their prior covariance, the effects keep the covariance U. A smooth's effective degrees of
freedom are its number of columns less its part of the trace of U, which is its part of the trace of the hat matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.formula.design.curves import Curve
from rmixed.linalg.factored import Factored, RelativeFactor
from rmixed.linalg.systems import analyse_gram
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.core.components import PredictorEstimate
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.fit import Fit

# F, B, B if all variances are known while F is found, and C.
Errors = tuple[Array, Array, Array, Array]


@dataclass(frozen=True, eq=False)
class WithSmooths(PredictorEstimate):
    """Of the columns of X and then those of the terms in `places`, which says where they are. `remaining` is U, over
    all those columns, and zero for X."""

    places: dict[int, Indices]
    remaining: Array

    def columns_of(self, curve: Curve) -> Indices:
        return curve.fixed if curve.term is None else np.append(curve.fixed, self.places[curve.term])


def with_smooths(fit: Fit, predictor: str) -> WithSmooths:
    return fit.cached(f"{predictor} with smooths", lambda: _with_smooths(fit, predictor))


def columns_with_smooths(fixed: Any, terms: Sequence[TermColumns]) -> Any:
    """X and then the smooths' Z."""
    if not terms:
        return fixed
    return np.hstack([fixed.toarray() if sparse.issparse(fixed) else fixed, *(term.values for term in terms)])


def with_effects(fit: Fit, values: Callable[[Fit], Array], root: Array) -> Array:
    """The root for some parameters' `values`, which begin with the listed coefficients, and then for the effects of all
    smooths, from that for the parameters alone."""
    if errors := _of_several_predictors(fit, values, fit.smooth_terms()):
        return _joint_root(fit, errors, fit.smooth_terms())[0]
    main = fit.component(fit.schema.main).from_listed(root[: len(fit.estimate.beta)])
    fixed, effects = np.split(with_smooths(fit, fit.schema.main).beta_root, [len(main)])
    width, lengths = fixed.shape[1] - len(effects), np.linalg.norm(fixed, axis=1, keepdims=True)
    moves = effects[:, :width] @ np.linalg.lstsq(fixed[:, :width] / lengths, main / lengths)[0]
    return np.block([[root, np.zeros((len(root), len(effects)))], [moves, effects[:, width:]]])


def _with_smooths(fit: Fit, predictor: str) -> WithSmooths:
    fixed, terms = fit.predictors[predictor], fit.smooth_terms(predictor)
    width, modes = len(fixed.aliases), [fit.estimate.terms[t].modes[0] for t in terms]
    ends = np.cumsum([width, *map(len, modes)])
    places = {t: np.arange(start, stop) for t, start, stop in zip(terms, ends, ends[1:], strict=False)}
    root, remaining = fixed.beta_root, np.zeros((ends[-1], ends[-1]))
    if terms:
        root, remaining[width:, width:] = _joint_root(fit, _errors(fit, predictor, terms), terms)
    kept, aliases = (
        np.append(fixed.kept, np.arange(width, ends[-1])),
        np.pad(fixed.aliases, ((0, ends[-1] - width), (0, 0))),
    )
    return WithSmooths(kept, aliases, np.concatenate([fixed.beta, *modes]), root, places, remaining)


def _errors(fit: Fit, predictor: str, terms: Sequence[int]) -> Errors:
    if fit.gaussian is not None:
        return _of_linear_model(fit, terms)
    return _of_several_predictors(fit, lambda at: at.predictors[predictor].beta, terms) or _of_working_model(fit, terms)


def _joint_root(fit: Fit, errors: Errors, terms: Sequence[int]) -> tuple[Array, Array]:
    """The root and U. An effect without variance is known to be zero."""
    root, moves, moves_alone, conditional = errors
    prior = np.sqrt(np.concatenate([fit.covariances[t].diagonal() for t in terms]))
    scales = np.divide(1.0, prior, out=np.zeros(len(prior)), where=prior > 0)[:, None]
    conditional, alone = scales * conditional * scales.T, scales * moves_alone
    values, axes = np.linalg.eigh(conditional)
    effects = np.hstack([moves * (scales > 0), prior[:, None] * axes * np.sqrt(values.clip(0.0))])
    return np.vstack([np.pad(root, ((0, 0), (0, len(prior)))), effects]), conditional + alone @ alone.T + np.diag(
        prior == 0
    )


def _of_linear_model(fit: Fit, terms: Sequence[int]) -> Errors:
    assert fit.gaussian is not None
    (covariances, _, factored, root, shrinkage), sigma = fit.gaussian.equations(), fit.effect_scale
    chosen = _chosen(covariances, factored, terms)
    moves = -sigma * chosen @ shrinkage.T
    return sigma * root, moves, moves, sigma**2 * chosen @ factored.solve(chosen)[0].T


def _of_working_model(fit: Fit, terms: Sequence[int]) -> Errors:
    """From the working weights, as the intervals of predictions are."""
    rows, weights, root = fit.design.rows, fit.precisions, fit.main.beta_root
    covariances = Covariances(fit.schema, [term.whitener for term in fit.estimate.terms])
    random = covariances.columns(rows.random, [term.values.T for term in rows.random], weights)
    factors = [RelativeFactor.of(factor) for factor in covariances.whiten(fit.relative_factors)]
    factored = analyse_gram(random.gram(weights), fit.options.solver).factor(covariances.merged_roots(factors))
    chosen, fixed = _chosen(covariances, factored, terms), (rows.X[:, fit.main.kept] @ root).T
    weighted = fixed if weights is None else fixed * weights
    shrinkage = factored.solve(projections := random.project(weighted))[0]
    values, axes = np.linalg.eigh(weighted @ fixed.T - projections @ shrinkage.T)
    moves, known = -chosen @ shrinkage.T, values > 1e-8
    return root, moves, moves @ axes[:, known] / np.sqrt(values[known]), chosen @ factored.solve(chosen)[0].T


def _of_several_predictors(fit: Fit, values: Callable[[Fit], Array], terms: Sequence[int]) -> Errors | None:
    if (found := fit.linearised()) is None:
        return None

    def coefficients(at: Fit) -> Array:
        return np.concatenate([values(at), *(at.estimate.terms[t].modes[0] for t in terms)])

    centre, chosen = coefficients(found.centre), _chosen(found.covariances, found.factored, terms)
    slopes = np.reshape([(coefficients(moved) - centre) / share for moved, share in found.changes], (-1, len(centre)))
    root, moves = np.split(slopes.T, [len(centre) - len(chosen)])
    return root, moves, moves, chosen @ found.factored.solve(chosen)[0].T


def _chosen(covariances: Covariances, factored: Factored, terms: Sequence[int]) -> Array:
    """The matrix that gives these terms' effects from the whitened ones of all terms."""
    blocks = []
    for t in map(covariances.order.index, terms):
        (factor, at), whitener = covariances.places[t], covariances.whiteners[t]
        first = factored.layout.slices[factor].start + at.start
        blocks.append(whitener @ np.eye(whitener.shape[1], factored.layout.total, first))
    return np.vstack(blocks)
