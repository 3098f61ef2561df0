"""Fit a mixture, and say what is wrong with its classes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array, Indices
from rmixed.errors import ConvergenceWarning, DataWarning, SingularFitWarning, listed, warn
from rmixed.formula import Design
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.classes.estimate import ClassEstimate, ClassFit, ClassOptions
from rmixed.mixed.classes.geometry import Models, free_entries
from rmixed.mixed.classes.likelihood import normalised
from rmixed.mixed.classes.posterior import evidence
from rmixed.mixed.classes.problem import Arrays, Problem, prepare
from rmixed.mixed.classes.search import COLLAPSED, SAME_OPTIMUM, Found, search
from rmixed.mixed.core.fit import announce_dropped
from rmixed.mixed.core.structures import SINGULAR_SCALE

# In expected subjects: a class below the first is empty, and one below the second is too small to describe.
_EMPTY, _FEW = 0.5, 5.0
# Classes whose conditioned parameters all differ by less are one class.
_ALIKE = 1e-2
# Log-odds beyond this mean that the predictors of membership rule a class out.
_CERTAIN = 15.0
# The Hessian is singular if, scaled to a unit diagonal, it has an eigenvalue below this.
_FLAT = 1e-9


def fit_classes(design: Design, options: ClassOptions) -> ClassFit:
    with serial_blas(1e4 * len(design.rows.index)):
        problem = prepare(design, options)
        found = search(problem.cost, options.starts, options.singular_margin, np.random.default_rng(options.seed))
    models = found.best.evaluation.models
    order = np.argsort(-models.sizes[0], kind="stable")
    beta, alpha, factors, sigma = _in_users_columns(problem, models, order)
    arrays, count = Arrays.of(design.rows, options), len(design.schema.terms[0].levels)
    densities = evidence(arrays, np.asarray(design.rows.y), count, beta, factors, sigma)[0]
    root = _covariance_root(problem, models, order)
    estimate = ClassEstimate(
        criterion=found.best.value + problem.constant,
        nobs=len(design.rows.index),
        beta=beta,
        alpha=alpha,
        factors=factors,
        sigma=sigma,
        kept=np.sort(problem.fixed.kept),
        kept_predictors=problem.membership.kept,
        root=root,
        posterior=normalised(densities + alpha @ arrays.by_subject(design.schema, count).T)[0].T,
        converged=found.best.converged,
        starts=found.starts,
        starts_at_best=max(int((np.abs(found.ends - found.best.value) < SAME_OPTIMUM).sum()), 1),
        ends=found.ends + problem.constant,
        singular=tuple(np.flatnonzero(models.classes.singular(SINGULAR_SCALE**2)[0, order]).tolist()),
        cautions=tuple(_cautions(problem, found, order, bool(np.isnan(root).any()))),
    )
    return ClassFit(design, options, estimate)


def _in_users_columns(problem: Problem, models: Models, order: Indices) -> tuple[Array, Array, Array, Array]:
    classes, scale = models.classes, problem.scale
    beta = problem.origin + scale * classes.beta[0, order] @ problem.fixed.transform.T
    alpha = classes.alpha[0, order] @ problem.membership.transform.T
    whitened = [block_diag(np.zeros((0, 0)), *(own[0, k] for own in classes.factors)) for k in order]
    sigma = scale * np.exp(classes.log_variance[0, order, 0] / 2)
    return beta, alpha - alpha[0], scale * problem.whitener @ np.array(whitened), sigma


def _covariance_root(problem: Problem, models: Models, order: Indices) -> Array:
    """From the observed information, by the delta method. It is missing if that is singular."""
    a, b = free_entries(problem.cost.layout.blocks).T
    left, right = problem.whitener[a], problem.whitener[b]
    entries = (left[:, a] * right[:, b] + left[:, b] * right[:, a]) / (1 + (a == b))
    scale, predictors = problem.scale, problem.membership.transform
    changes = block_diag(scale * problem.fixed.transform, scale**2 * entries, scale**2, predictors)
    changes = changes @ models.jacobian[0, order]
    changes[:, -len(predictors) :] -= changes[0, -len(predictors) :].copy()
    with np.errstate(all="ignore"):
        units = np.sqrt(models.hessians[0].diagonal())
        values, axes = np.linalg.eigh(np.nan_to_num(models.hessians[0] / units / units[:, None]))
    if not (units.min() > 0 and values[0] > _FLAT):
        return np.full(changes.shape, np.nan)
    return changes @ (axes / units[:, None] * np.sqrt(2 / values))


def _cautions(problem: Problem, found: Found, order: Indices, is_flat: bool) -> Iterator[str]:
    models = found.best.evaluation.models
    sizes, variances = models.sizes[0, order], models.theta[0, order, -1]
    for k, (size, variance) in enumerate(zip(sizes, variances, strict=True), 1):
        if variance < COLLAPSED * found.variance:
            yield (
                f"Class {k} has collapsed: it fits its subjects exactly, so the likelihood has no maximum. Look for "
                "subjects whose response never changes, or let the classes share one residual variance."
            )
        elif size < _EMPTY:
            yield f"Class {k} is empty, so its estimates mean nothing. Fit fewer classes."
        elif size < _FEW and len(order) > 1:
            yield f"Class {k} has only about {size:.1f} subjects, who may be outliers. Consider fewer classes."
    if found.collapse > _FEW and found.best.converged:
        yield (
            f"From some starts a class collapsed onto about {found.collapse:.0f} subjects whom it fits exactly, so the "
            "likelihood has no maximum, and this is only a local one. Look for subjects whose response never changes."
        )
    own = np.hstack([models.classes.beta[0], models.theta[0]])[order] / np.sqrt(min(found.variance, 1.0))
    for j, k in combinations(range(len(order)), 2):
        if np.abs(own[j] - own[k]).max() < _ALIKE:
            yield f"Class {k + 1} has collapsed onto class {j + 1}: their estimates are the same. Fit fewer classes."
    odds = models.classes.alpha[0, order] @ problem.cost.likelihood.predictors
    if (np.ptp(odds - odds[0], axis=1)[sizes >= _EMPTY] > _CERTAIN).any() and np.ptp(odds, axis=0).max() > _CERTAIN:
        yield (
            "The predictors in membership= all but rule out a class for some subjects. Their coefficients may have no "
            "finite estimate, and their standard errors cannot be trusted."
        )
    if is_flat:
        yield "The data do not determine every parameter of the mixture, so it has no standard errors."


def remarks(fit: ClassFit) -> Iterator[tuple[str, type[Warning]]]:
    """What the user is warned of, and what a summary repeats."""
    estimate = fit.estimate
    yield from ((caution, DataWarning) for caution in estimate.cautions)
    if not estimate.converged:
        yield "The fit has not converged, so its estimates are not those of an optimum.", ConvergenceWarning
    elif estimate.starts_at_best == 1 and fit.options.n_classes > 1 and fit.options.starts != 1:
        advice = f"Only one of {estimate.starts} starts reached the best optimum, so a better one may exist."
        yield f"{advice} Try starts={4 * estimate.starts}, or fewer classes.", ConvergenceWarning
    if fit.options.own_effects and (lead := estimate.criterion - estimate.ends.min(initial=np.inf)) > SAME_OPTIMUM:
        advice = f"An optimum at which a class has a singular covariance has a criterion lower by {lead:.2f}."
        yield f"{advice} It was passed over: singular_margin=0 takes it.", SingularFitWarning
    if estimate.singular:
        whose = f" of class {listed([str(k + 1) for k in estimate.singular])}" if fit.options.own_effects else ""
        yield (
            f"The optimum is a boundary fit: the random effects{whose} have a singular covariance.",
            SingularFitWarning,
        )


def announce(fit: ClassFit) -> None:
    estimate = fit.estimate
    announce_dropped(np.delete(fit.schema.fixed_names, estimate.kept).tolist())
    announce_dropped(np.delete(fit.predictor_names, estimate.kept_predictors).tolist(), " of membership=")
    for sentence, kind in remarks(fit):
        warn(sentence, kind)
