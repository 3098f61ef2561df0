"""Second derivatives that cost little: those of the linear model with the weights held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import perturb
from rmixed.mixed.generalized.laplace.modes import Curvature


def held_weights(curvature: Curvature, bases: Sequence[Array], free: bool) -> Array:
    """By each factor's changes `bases`, and by γ unless that is `free`. Where the exact curvature of the linear model
    is dear, its average information stands in."""
    factored, scores = curvature.factored, curvature.state.at.scores[None]
    changed = perturb(factored.layout, bases, scores)[:, 0]
    cheap = curvature.state.system.cheap_curvature
    own = factored.curvature(bases, scores) if cheap else factored.rough_curvature(bases, changed)
    mixed = changed @ curvature.fixed_solved[1].T
    if free:
        explained = mixed @ curvature.coefficient_root
        return own - 2 * explained @ explained.T
    return np.block([[own, 2 * mixed], [2 * mixed.T, 2 * curvature.information]])
