"""The unbalanced design of the stored references, and tests written with n × n matrices."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

import rmixed

REFERENCES = json.loads((Path(__file__).parents[1] / "references" / "tests.json").read_text())
DATA = pd.DataFrame(REFERENCES["data"])
TIGHT = rmixed.Control(tolerance=1e-12, starts=1)


def lmer(formula, data=DATA, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.SingularFitWarning)
        warnings.simplefilter("ignore", rmixed.RankDeficiencyWarning)
        return rmixed.lmer(formula, data, control=TIGHT, **options)


@cache
def crossed():
    return lmer("y ~ a * c + x + (x | g) + (1 | h)")


@cache
def counts():
    return rmixed.glmer("count ~ a * c + offset(log(t)) + (1 | g)", DATA, "poisson")


def assert_columns(table, expected, rtol=1e-4, atol=1e-9):
    for name, values in expected.items():
        slack = 20 if name == "p_value" else 1
        np.testing.assert_allclose(table[name], np.array(values, float), slack * rtol, atol, err_msg=name)


def random_part(fit, covariances):
    """ZGZᵀ for these covariances of the terms."""
    rows = fit._fit.design.rows
    pairs = zip(rows.random, covariances, strict=True)
    return sum(t.values @ g @ t.values.T * (t.membership[:, None] == t.membership) for t, g in pairs)


def dense_criterion(fit, covariance):
    x, y, inverse = fit._fit.design.rows.X, fit._fit.design.rows.y, np.linalg.inv(covariance)
    information = x.T @ inverse @ x
    residuals = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
    restriction = np.linalg.slogdet(information)[1] if fit.reml else 0.0
    return np.linalg.slogdet(covariance)[1] + restriction + residuals @ inverse @ residuals


def derivatives(function, at, step=1e-3):
    return np.array([(function(at + e) - function(at - e)) / (2 * step) for e in step * np.eye(len(at))])


def dense_satterthwaite(fit, covariance, at, penalty=lambda _: 0.0):
    """The coefficients' degrees of freedom, and the covariance of the parameters of V = covariance(parameters)."""
    x = fit._fit.design.rows.X

    def variances(parameters):
        return np.linalg.inv(x.T @ np.linalg.solve(covariance(parameters), x)).diagonal()

    hessian = derivatives(lambda p: derivatives(lambda q: dense_criterion(fit, covariance(q)) + penalty(q), p), at)
    spread, slopes = 2 * np.linalg.inv(hessian), derivatives(variances, at)
    return 2 * variances(at) ** 2 / (slopes * (spread @ slopes)).sum(0), spread


def dense_kenward_roger(x, covariance, changes):
    """The adjusted covariance, and the coefficients' degrees of freedom."""
    inverse = np.linalg.inv(covariance)
    phi, weighted = np.linalg.inv(x.T @ inverse @ x), inverse @ x
    projector = inverse - weighted @ phi @ weighted.T
    spread = np.linalg.inv([[np.sum(projector @ a * (b @ projector)) / 2 for a in changes] for b in changes])
    moved = np.array([change @ weighted for change in changes])
    bias = np.einsum("ij,ina,jnb->ab", spread, moved, projector @ moved)
    slopes = np.array([(phi @ weighted.T @ m @ phi).diagonal() for m in moved])
    return phi + 2 * phi @ bias @ phi, 2 * phi.diagonal() ** 2 / (slopes * (spread @ slopes)).sum(0)


def dense_sandwich(x, residuals, covariance, clusters, contrasts):
    """CR2, and the degrees of freedom of the Wishart approximation for the rows of `contrasts` together."""
    order = np.argsort(clusters, kind="stable")
    x, residuals, covariance, clusters = x[order], residuals[order], covariance[np.ix_(order, order)], clusters[order]
    inverse, members = np.linalg.inv(covariance), [clusters == c for c in np.unique(clusters)]
    bread = np.linalg.inv(x.T @ inverse @ x)
    remaining, blocks = covariance - x @ bread @ x.T, []
    for at in members:
        lower = np.linalg.cholesky(covariance[np.ix_(at, at)])
        whitener = np.linalg.inv(lower)
        values, axes = np.linalg.eigh(whitener @ remaining[np.ix_(at, at)] @ whitener.T)
        blocks.append(whitener.T @ (axes / np.sqrt(values)) @ axes.T @ lower.T)
    pulls = np.array([at[:, None] * (block_diag(*blocks) @ inverse @ x @ bread) for at in members])
    scores = residuals @ pulls
    unit = pulls @ np.linalg.solve(np.linalg.cholesky(contrasts @ bread @ contrasts.T), contrasts).T
    omega = np.einsum("ins,jnt->ijst", unit, remaining @ unit)
    variance = np.einsum("ijst,ijts->", omega, omega) + np.einsum("ijss,ijtt->", omega, omega)
    return scores.T @ scores, len(contrasts) * (len(contrasts) + 1) / variance
