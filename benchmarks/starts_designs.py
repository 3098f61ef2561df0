"""Small, hard designs of each kind of model: few levels, uneven groups, weak variances, and often the wrong model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rmixed

Generator = np.random.Generator


class Case(NamedTuple):
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]

    def fit(self, **more: Any) -> rmixed.MixedModel:
        fitter = rmixed.glmer if "family" in self.options else rmixed.lmer
        return fitter(self.formula, self.data, **self.options, **more)


def _pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _groups(rng: Generator, levels: int, size: float) -> pd.DataFrame:
    """Groups of uneven sizes, with a predictor that varies within and between them."""
    g = np.repeat(np.arange(levels), 2 + rng.poisson(rng.gamma(1.5, (size - 2) / 1.5, levels)))
    x = rng.normal(size=len(g)) + _pick(rng, 0.0, 1.0) * rng.normal(size=levels)[g]
    arm = rng.permutation(np.resize(list("abc"), len(g)))
    return pd.DataFrame({"g": g, "x": x, "z": rng.normal(size=len(g)), "arm": arm})


def _visits(rng: Generator, levels: int, repeats: int) -> pd.DataFrame:
    """Three to six occasions with autoregressive effects of uneven sizes. Up to a quarter of the rows are lost."""
    times = int(rng.integers(3, 7))
    g, t = np.divmod(np.repeat(np.arange(levels * times), repeats), times)
    lags = np.abs(np.subtract.outer(np.arange(times), np.arange(times)))
    effects = rng.normal(size=(levels, times)) @ np.linalg.cholesky(rng.uniform(-0.8, 0.95) ** lags).T
    effects *= _pick(rng, 0.2, 0.5, 1.0) * rng.lognormal(0, 0.6, times)
    y = effects[g, t] + _pick(rng, 0.0, 0.7) * rng.normal(size=levels)[g] + rng.normal(size=len(g))
    data = pd.DataFrame({"y": y, "g": g, "t": [f"t{i}" for i in t], "x": t + rng.uniform(-0.4, 0.4, len(g))})
    return data[rng.random(len(g)) >= _pick(rng, 0.0, 0.25)].assign(site=lambda d: d.g % 4)


def structured(rng: Generator) -> Case:
    term = _pick(rng, "hetar1", "hetar1", "ar1", "cs", "cs", "diag")
    intercept = _pick(rng, "", "(1 | g) + ")
    data = _visits(rng, _pick(rng, 8, 15, 30), _pick(rng, 1, 2, 2) if "ar1" in term else 2)
    return Case(f"y ~ x + {intercept}{term}(0 + t | g)", data, {"REML": _pick(rng, True, False)})


def slopes(rng: Generator) -> Case:
    data = _groups(rng, levels := _pick(rng, 4, 6, 10, 20), _pick(rng, 4, 8))
    effects = rng.normal(size=(levels, 3)) @ (rng.normal(size=(3, 3)) * rng.choice([0.0, 0.3, 1.0], (3, 1)))
    y = (effects[data.g] * np.column_stack([np.ones(len(data)), data.x, data.z])).sum(1) + rng.normal(size=len(data))
    terms = _pick(rng, "(x | g)", "(x + z | g)", "(x || g)", "(x | g) + (1 | arm)")
    return Case(f"y ~ x + {terms}", data.assign(y=y), {"REML": _pick(rng, True, False)})


def dispersion(rng: Generator) -> Case:
    data = _groups(rng, levels := _pick(rng, 5, 8, 15, 30), _pick(rng, 4, 8))
    noise = rng.standard_t(_pick(rng, 3, 30), len(data)) * np.exp(0.4 * data.z + 0.5 * (data.arm == "a"))
    y = data.x + _pick(rng, 0.3, 1.0, 2.0) * rng.normal(size=levels)[data.g] + noise
    formula = _pick(rng, "~ arm", "~ x", "~ x + z", "~ factor(g)" if levels < 10 else "~ arm + z")
    return Case("y ~ x + (1 | g)", data.assign(y=y), {"dispersion": formula, "REML": _pick(rng, True, False)})


def residuals(rng: Generator) -> Case:
    form = _pick(rng, "ar1(t | g)", "ar1h(t | g)", "csh(t | g)", "toep(t | g)", "us(t | g)", "sp_exp(x | g)")
    terms = _pick(rng, "", " + (1 | g)" if form.startswith(("ar1", "sp")) else " + (1 | site)")
    return Case(f"y ~ x{terms}", _visits(rng, _pick(rng, 10, 15, 30), 1), {"residual": form})


def _counts(rng: Generator) -> tuple[pd.DataFrame, Any]:
    data = _groups(rng, levels := _pick(rng, 6, 10, 20), _pick(rng, 5, 10))
    effects = rng.normal(size=(2, levels))[:, data.g] * [[_pick(rng, 0.3, 1.0)], [_pick(rng, 0.0, 0.5)]]
    return data, np.exp(_pick(rng, -0.3, 1.0) + effects[0] + (0.3 + effects[1]) * data.x.to_numpy())


def families(rng: Generator) -> Case:
    """A family with a dispersion formula, zero inflation, or both."""
    data, mean = _counts(rng)
    y = rng.poisson(mean * rng.gamma(shape := _pick(rng, 1.0, 10.0), 1 / shape, len(data)))
    y *= rng.random(len(data)) > _pick(rng, 0.05, 0.3)
    options = _pick(
        rng,
        {"family": "poisson", "zero_inflation": "~ 1"},
        {"family": "poisson", "zero_inflation": "~ x"},
        {"family": "negative_binomial", "zero_inflation": "~ 1"},
        {"family": "negative_binomial", "dispersion": "~ x"},
        {"family": "gamma", "link": "log", "dispersion": "~ x"},
    )
    y = mean * rng.gamma(shape, 1 / shape, len(data)) if options["family"] == "gamma" else y
    return Case("y ~ x + (1 | g)", data.assign(y=y), options)


def generalized(rng: Generator) -> Case:
    """A family with no formula of its own, and random slopes."""
    data, mean = _counts(rng)
    family = _pick(rng, "binomial", "poisson", "negative_binomial")
    counts = rng.poisson(mean * rng.gamma(3.0, 1 / 3, len(data)))
    y = rng.binomial(1, mean / (1 + mean)) if family == "binomial" else counts
    return Case(f"y ~ x + {_pick(rng, '(x | g)', '(x || g)', '(1 | g)')}", data.assign(y=y), {"family": family})


KINDS: dict[str, Callable[[Generator], Case]] = {
    kind.__name__: kind for kind in (structured, slopes, dispersion, residuals, families, generalized)
}


def case(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
