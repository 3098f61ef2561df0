"""Data, references and the textbook n × n formulas that the engine's tests share."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rmixed

REFERENCES = json.loads((Path(__file__).parents[1] / "references/lmer.json").read_text())


def dataset(name):
    """With the columns that tests/references/lmer.R adds."""
    frame = rmixed.datasets.load(name)
    if name != "sleepstudy":
        return frame
    row, days = np.arange(1, len(frame) + 1), frame["Days"].astype(int)
    return frame.assign(w=1 + row % 4, o=20 * np.sin(row), phase=pd.Categorical(days // 3), late=days > 4)


def quiet_lmer(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.SingularFitWarning)
        return rmixed.lmer(*arguments, **options)


def simulated(seed, rows=90, levels=(9, 6)):
    """Unbalanced and crossed, with slopes, a factor within groups, and weights."""
    rng = np.random.default_rng(seed)
    g, h, f = rng.integers(levels[0], size=rows), rng.integers(levels[1], size=rows), rng.integers(3, size=rows)
    x, z = rng.normal(size=(2, rows))
    y = x + rng.normal(size=levels[0])[g] + rng.normal(size=levels[1])[h] * (1 + x) + rng.normal(size=rows)
    y += rng.normal(size=(levels[0], 3))[g, f]
    return pd.DataFrame(
        {"y": y, "x": x, "z": z, "g": g, "h": h, "f": pd.Categorical(f), "w": rng.uniform(0.5, 2, rows)}
    )


def dense_criterion(design, factors, reml=True, weights=None, sigma=None):
    """−2 log-likelihood from V = σ²(W⁻¹ + ZGZᵀ), at the best σ unless one is given."""
    rows = design.rows
    weights = rows.weights if weights is None else weights
    X, y = rows.X, rows.y if rows.offset is None else rows.y - rows.offset
    H = np.diag(np.ones(len(y)) if weights is None else 1 / weights)
    for term, factor in zip(rows.random, factors, strict=True):
        values, codes = term.values, term.membership
        H += (values @ factor) @ (values @ factor).T * (codes[:, None] == codes)
    inverse = np.linalg.inv(H)
    information = X.T @ inverse @ X
    residual = y - X @ np.linalg.solve(information, X.T @ inverse @ y)
    degrees, square = len(y) - reml * X.shape[1], residual @ inverse @ residual
    variance = square / degrees if sigma is None else sigma**2
    determinants = np.linalg.slogdet(H)[1] + reml * np.linalg.slogdet(information)[1]
    return degrees * np.log(2 * np.pi * variance) + determinants + square / variance
