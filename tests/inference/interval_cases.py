"""The models behind tests/references/intervals.json, and dense textbook formulas to check intervals against."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import rmixed

R = json.loads((Path(__file__).parents[1] / "references" / "intervals.json").read_text())
CBPP = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
MODELS = {
    "sleepstudy": ("Reaction ~ Days + (Days | Subject)", "sleepstudy", {}),
    "uncorrelated": ("Reaction ~ Days + (Days || Subject)", "sleepstudy", {}),
    "weighted": ("Reaction ~ Days + (1 | Subject)", "sleepstudy", {"weights": "w", "offset": "2 * w"}),
    "penicillin": ("diameter ~ 1 + (1 | plate) + (1 | sample)", "Penicillin", {}),
    "pastes": ("strength ~ 1 + (1 | batch / cask)", "Pastes", {}),
    "dyestuff": ("Yield ~ 1 + (1 | Batch)", "Dyestuff", {}),
    "dyestuff2": ("Yield ~ 1 + (1 | Batch)", "Dyestuff2", {}),
    "structured": ("score ~ Machine + diag(0 + Machine | Worker)", "Machines", {"REML": False}),
    "unequal": ("distance ~ age + (1 | Subject)", "Orthodont", {"REML": False, "dispersion": "~ Sex"}),
    "cbpp": (CBPP, "cbpp", {"family": "binomial"}),
    "probit": (CBPP, "cbpp", {"family": "binomial", "link": "probit"}),
    "ticks": ("TICKS ~ YEAR + (1 | BROOD) + (1 | INDEX)", "grouseticks", {"family": "poisson"}),
}


def table(name):
    data = rmixed.datasets.load(name)
    return data.assign(w=1 + data["Days"] % 3) if name == "sleepstudy" else data


def quietly(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.SingularFitWarning)
        return (rmixed.glmer if "family" in options else rmixed.lmer)(formula, data, **options)


@cache
def model(name):
    formula, data, options = MODELS[name]
    return quietly(formula, table(data), **options)


def slopes(seed, spreads=(1.0, 0.7, 0.0), groups=8, rows=48):
    """Unbalanced rows with these standard deviations of the intercepts and slopes of g, and the intercepts of h."""
    rng = np.random.default_rng(seed)
    g, h = np.append(np.arange(groups), rng.integers(groups, size=rows - groups)), rng.integers(5, size=rows)
    x, effects = rng.normal(1, 1, rows), rng.normal(size=(3, groups)) * np.array(spreads)[:, None]
    y = x + effects[0, g] + effects[1, g] * x + effects[2, h] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": h, "w": rng.uniform(0.5, 2, rows)})


def dense_deviance(data, sd0, cor, sd1, sigma):
    """−2 log-likelihood of y ~ x + (x | g) at the best coefficients."""
    x, y, g = (data[name].to_numpy() for name in "xyg")
    X, covariance = np.column_stack([np.ones(len(x)), x]), [[sd0**2, cor * sd0 * sd1], [cor * sd0 * sd1, sd1**2]]
    root = np.linalg.cholesky(X @ covariance @ X.T * (g[:, None] == g) + sigma**2 * np.eye(len(x)))
    white = np.linalg.solve(root, np.column_stack([X, y]))
    misfit = np.linalg.lstsq(white[:, :2], white[:, 2], rcond=None)[1][0]
    return 2 * np.log(root.diagonal()).sum() + misfit + len(x) * np.log(2 * np.pi)


def dense_profile(data, position, value, starts=((1.0, 0.0, 0.7, 1.0),)):
    """The least deviance with one of those four parameters fixed."""
    bounds = [(0, 50), (-1, 1), (0, 50), (0.05, 50)]
    del bounds[position]

    def deviance(free):
        return dense_deviance(data, *np.insert(free, position, value))

    return min(
        minimize(deviance, np.delete(start, position), method="SLSQP", bounds=bounds, tol=1e-9).fun for start in starts
    )
