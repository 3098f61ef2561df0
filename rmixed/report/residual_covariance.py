"""The former way to `ResidualModel`'s tables."""

from typing import Any

from rmixed.mixed.core.fit import Fit


def covariances_by_group(fit: Fit, at: Any = None) -> Any:
    return fit.require_residual_model().covariances(at)


def residual_parameters(fit: Fit) -> dict[str, float]:
    return fit.require_residual_model().parameters
