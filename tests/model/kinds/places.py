"""Fields, lattices, neighbouring regions and Toeplitz terms."""

import numpy as np

import rmixed
from tests.model.kind import ONCE, Kind, effects, noise

# What needs independent levels, or variances without parameters of their own.
CORRELATED = {"cr2", "kenward-roger", "impute"}


def drawn(correlations, rng):
    """By row, from the correlations between rows."""
    values, axes = np.linalg.eigh(correlations)
    return axes * np.sqrt(values.clip(0)) @ rng.normal(size=len(values))


def lags(column):
    return np.abs(np.subtract.outer(*[np.asarray(column, float)] * 2))


def on_plane(d, rng):
    east, north = d.g % 7 * 1.0, d.g // 7 + 0.3 * np.sin(d.g)
    field = drawn(np.exp(-np.hypot(lags(east), lags(north)) / 1.5), rng)
    return {"east": east, "north": north, "y": d.fixed + field + 0.7 * noise(d, rng)}


def drifting_counts(d, rng):
    return rng.poisson(np.exp(1 + d.fixed + 0.7 * drawn(np.exp(-lags(d.step) / 4) * (lags(d.g) == 0), rng)))


def on_lattice(d, rng):
    return d.fixed + drawn(0.5 ** lags(d.g) * 0.6 ** lags(d.order), rng)


def chain(formula, data, **options):
    ids = np.arange(np.max(np.asarray(data.g)) + 1)
    return rmixed.lmer(formula, data, related={"g": rmixed.Neighbours({"a": ids[:-1], "b": ids[1:]})}, **options)


def by_lag(d, rng):
    return d.fixed + drawn(np.array([1, 0.5, 0.1])[lags(d.order).astype(int)] * (lags(d.g) == 0), rng)


KINDS = {
    "field": Kind(
        rmixed.lmer,
        "y ~ x + f + sp_exp(east, north)",
        on_plane,
        ONCE,
        refuses={"kenward-roger", "impute"},
        offers={"ranova", "shares", "plot", "accuracy", "shrinkage"},
        twin=lambda d: rmixed.lmer("y ~ x + f + sp_exp(east, north)", d, solver="dense"),
    ),
    "drifting_counts": Kind(
        rmixed.glmer,
        "y ~ x + f + sp_exp(step | g)",
        drifting_counts,
        {"family": "poisson", **ONCE},
        refuses=CORRELATED,
        offers={"overdispersion"},
    ),
    "lattice": Kind(
        rmixed.lmer,
        "y ~ x + f + (1 | h) + kron(ar1(g), ar1(order))",
        lambda d, rng: on_lattice(d, rng) + effects(d.h, 0.7, rng) + 0.6 * noise(d, rng),
        ONCE,
        refuses=CORRELATED,
    ),
    "lattice_of_residuals": Kind(
        rmixed.lmer,
        "y ~ x + f",
        lambda d, rng: d.fixed + drawn(0.6 ** lags(d.order) * 0.4 ** lags(d.step // 3) * (lags(d.g) == 0), rng),
        {"residual": "kron(ar1(order), ar1(I(step %/% 3)) | g)", **ONCE},
        refuses={"explained", "influence"},
        offers={"cr2"},
    ),
    "regions": Kind(
        chain,
        "y ~ x + f + (1 | g)",
        lambda d, rng: d.fixed + drawn(0.4 ** lags(d.g), rng) + noise(d, rng),
        ONCE,
        refuses=CORRELATED,
        offers={"heritability"},
    ),
    "toeplitz_term": Kind(
        rmixed.lmer,
        "y ~ x + f + toep(0 + factor(order) | g)",
        lambda d, rng: by_lag(d, rng) + 0.5 * noise(d, rng),
        ONCE,
    ),
}
