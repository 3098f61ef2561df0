"""The data of the mixture benchmark."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from rmixed._typing import Array

# n, d, K, separation and eccentricity.
SIMULATED = {
    "overlap-d40": (10_000, 40, 5, 0.1, 1),
    "overlap-d20": (10_000, 20, 5, 0.2, 1),
    "separated": (100_000, 10, 5, 5, 10),
}
REAL = {"power-plant-10": 10, "power-plant-15": 15}
COPULA_CORRELATION = 0.5
_MARGINS = stats.beta(0.5, 0.5), stats.gamma(1)
_COPULA = stats.multivariate_normal(cov=[[1, COPULA_CORRELATION], [COPULA_CORRELATION, 1]])


def load(name: str, path: str | None, quick: bool) -> tuple[Array, int]:
    """A workload's points and number of components."""
    if name in REAL:
        return power_plant(path, quick), REAL[name]
    n, d, k, separation, eccentricity = SIMULATED[name]
    return overlapping(*((500, d // 10 + 1) if quick else (n, d)), k, separation, eccentricity), k


def overlapping(n: int, d: int, k: int, separation: float, eccentricity: float, seed: int = 0) -> Array:
    """Sembach's design: the closest two means are sqrt(separation * trace) apart. Rows go cluster by cluster."""
    rng = np.random.default_rng(seed)
    scales = np.geomspace(1, eccentricity, d)
    roots = np.linalg.qr(rng.normal(size=(k, d, d)))[0] * scales
    means = rng.normal(size=(k, d))
    gaps = np.linalg.norm(means[:, None] - means, axis=2)[np.triu_indices(k, 1)]
    means *= np.sqrt(separation * (scales**2).sum()) / gaps.min()
    return np.vstack([mean + rng.normal(size=(n // k, d)) @ root.T for mean, root in zip(means, roots, strict=True)])


def power_plant(path: str | None, quick: bool) -> Array:
    """The UCI Combined Cycle Power Plant data (Tüfekci and Kaya, CC BY 4.0), standardised."""
    if path is None:
        raise ValueError("no --power-plant file was given")
    x = pd.read_csv(path)[["AT", "V", "AP", "RH", "PE"]].to_numpy(float)[: 400 if quick else None]
    return (x - x.mean(0)) / x.std(0)


def beta_gamma(n: int, seed: int) -> Array:
    """Draws with Beta(0.5, 0.5) and Gamma(1, 1) margins, joined by a Gaussian copula."""
    uniform = stats.norm.cdf(_COPULA.rvs(n, random_state=seed))
    return np.column_stack([margin.ppf(u) for margin, u in zip(_MARGINS, uniform.T, strict=True)])


def beta_gamma_density(points: Array) -> Array:
    """The density of ``beta_gamma``, at points that are not on the edge of its support."""
    inside, density = points[:, 0] < 1, np.zeros(len(points))
    pairs = list(zip(_MARGINS, points[inside].T, strict=True))
    normal = np.column_stack([stats.norm.ppf(margin.cdf(x)) for margin, x in pairs])
    margins = np.prod([margin.pdf(x) for margin, x in pairs], axis=0)
    density[inside] = margins * _COPULA.pdf(normal) / stats.norm.pdf(normal).prod(axis=1)
    return density
