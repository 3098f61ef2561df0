"""From a point of the linear criterion to the estimate and its uncertainty, in the user's columns."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.stacks import transposed
from rmixed.mixed.core.convergence import Convergence
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.estimate import Estimate, TermEstimate
from rmixed.mixed.core.related import RelatedValue, relation_blocks
from rmixed.mixed.core.uncertainty import Uncertainty, root_given_smoothness
from rmixed.mixed.linear.criterion import LinearValue
from rmixed.mixed.priors.criterion import unpenalised


def estimate_at(point: LinearValue, convergence: Convergence) -> Estimate:
    """A point with a leading axis of responses gives one to all that depends on the response."""
    model, likelihood, covariances = point.model, point.likelihood, point.covariances
    conditioning, sigma = model.conditioning, np.exp(0.5 * likelihood.log_variance)
    modes = covariances.modes(likelihood.factored.layout.by_level(point.modes))
    return Estimate(
        criterion=_plain(point.value),
        nobs=conditioning.count,
        sigma=_plain(sigma),
        kept=conditioning.kept,
        aliases=conditioning.aliases,
        beta=model.sums.origin + likelihood.coefficients @ conditioning.to_beta.T,
        beta_root=sigma[..., None, None] * (conditioning.to_beta @ likelihood.coefficient_root),
        terms=tuple(map(TermEstimate, conditioning.whiteners, covariances.in_schema_order(point.factors), modes)),
        convergence=convergence,
        blocks=point.criterion.model.residual.estimates(_plain(likelihood.log_variance), point.residual_blocks)
        | relation_blocks(point),
        boundaries=() if sigma.ndim else point.boundaries,
    )


def _plain(value: Any) -> Any:
    return value if value.ndim else float(value)


def uncertainty_at(whole: CriterionValue) -> Uncertainty:
    """At an optimum in which σ is not profiled. The point's leading axes, for many responses, are kept."""
    point = cast(LinearValue, unpenalised(whole)[0])
    by_term = point.likelihood.moments(point.covariances.merged_bases(point.bases))[..., :-1, :-1]
    *lead, count, width, _ = by_term.shape
    parts = [by_term, np.broadcast_to(np.eye(width), (*lead, int(point.criterion.has_log_variance), width, width))]
    if point.whitened is not None:
        parts.append(point.whitened.covariance_slopes(point.likelihood))
    stop = sum(part.shape[-3] for part in parts)
    if isinstance(point, RelatedValue):
        parts += point.relation_moments(point.likelihood.scores[:-1], point.likelihood.scores[:-1])
    each = np.concatenate(parts, axis=-3)
    changes = root_given_smoothness(whole) if whole.space.size else np.zeros((0, 0))
    slopes = (transposed(changes) @ each.reshape(*each.shape[:-2], width**2)).reshape(each.shape)
    return Uncertainty(
        fixed_root(point), slopes, point.criterion.model.residual.dispersion_covariance(changes[count:stop])
    )


def fixed_root(point: LinearValue) -> Array:
    """F, in the coordinates of this point's scores."""
    sigma = np.exp(0.5 * np.asarray(point.likelihood.log_variance))[..., None, None]
    return sigma * (point.criterion.model.conditioning.to_beta @ point.likelihood.coefficient_root)
