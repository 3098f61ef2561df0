"""One small model of every kind, and a way to compare all that two of them hold."""

import dataclasses
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

import rmixed
from rmixed.formula.variables.table import Table

FUNCTIONS = {"log": np.sqrt}


def table(n=120):
    rng = np.random.default_rng(3)
    g, h = np.arange(n) % 12, rng.integers(0, 5, n)
    data = pd.DataFrame(
        {
            "g": [f"g{k}" for k in g],
            "h": h,
            "x": rng.uniform(1, 9, n),
            "z": rng.normal(size=n),
            "f": pd.Categorical(rng.choice(["lo", "mid", "hi"], n), ["lo", "mid", "hi"]),
            "o": pd.Categorical(np.arange(n) // 12 % 3, ordered=True),
            "w": rng.uniform(0.5, 2, n),
            "flag": rng.random(n) > 0.5,
            "day": pd.Timestamp("2020-03-01", tz="Europe/Berlin") + pd.to_timedelta(rng.integers(0, 90, n), "D"),
        },
        [f"row {k}" for k in range(n)],
    )
    effect = rng.normal(size=12)[g] + rng.normal(size=12)[g] * data.z + rng.normal(size=5)[h]
    data["y"] = 2 + data.x + effect + rng.normal(size=12 * 3)[g * 3 + data.o.cat.codes] + rng.normal(size=n)
    data["k"] = rng.negative_binomial(3, 3 / (3 + np.exp(1 + effect / 3)))
    data["s"] = rng.binomial(8, 1 / (1 + np.exp(-effect)))
    data["t"] = rng.gamma(5, np.exp(effect / 8) / 5)
    data["gap"] = data.z.where(np.arange(n) % 17 > 0) ** 2
    return data


DATA = table()


def lmer(formula, **options):
    return lambda: rmixed.lmer(formula, DATA, **options)


def glmer(formula, family, **options):
    return lambda: rmixed.glmer(formula, DATA, family, **options)


KINDS = {
    "plain": lmer("y ~ x + (z | g) + (1 | h)"),
    "options": lmer(
        "y ~ x + (1 | g) + (1 | h)",
        REML=False,
        optimizer="lbfgs",
        metric="affine",
        solver="superlu",
        na_action="fail",
        control=rmixed.Control(
            tolerance=1e-9,
            max_iterations=400,
            profile_sigma=False,
            warm_steps=1,
            subproblem="tcg",
            hessian="exact",
            radius_rules="thesis",
            starts=2,
            seed=7,
            finish=False,
        ),
    ),
    "weighted": lmer("y ~ x + gap + offset(z) + (1 | g/o)", weights="w * (x > 1.5)", subset="z < 2", offset="w"),
    "arrays": lmer("y ~ x + (1 | g)", weights=DATA.w.to_numpy(), offset=2.0, subset=np.arange(110)[::-1]),
    "learned": lmer("y ~ poly(x, 2) + ns(z, 3) + bs(w, 4) + flag + day + cut(t, 2) + factor(h) + (scale(z) | g)"),
    "contrasts": lmer(
        "y ~ f + o + factor(h) + flag + (1 | g)",
        contrasts={
            "f": pd.DataFrame({"up": [1, 0, -1], "bend": [1, -2, 1]}, ["hi", "mid", "lo"]),
            "o": [-1, 0, 1],
            "h": "sum",
            "flag": {"on": [-0.5, 0.5]},
        },
    ),
    "collinear": lmer("y ~ x + I(2 * x) + (1 | g)"),
    "no_fixed": lmer("y ~ 0 + (1 | g)"),
    "singular": lmer("w ~ 1 + (z | g)"),
    "unconverged": lmer("y ~ x + (z | g)", control=rmixed.Control(max_iterations=0, finish=False)),
    "structures": lmer("y ~ x + ar1(0 + o | g) + diag(z | h)"),
    "compound": lmer("y ~ x + cs(0 + o | g, hom = TRUE)"),
    "dispersion": lmer("y ~ x + (1 | g)", dispersion="~ f + z"),
    "priors": lmer(
        "y ~ x + (z | g) + (1 | h)",
        prior={"g": rmixed.priors.Wishart(df=5, scale=[[2, 0], [0, 1]]), "h": rmixed.priors.Gamma(shape=2)},
    ),
    "functions": lmer("y ~ log(x) + (1 | g)", functions=FUNCTIONS),
    "new_response": lambda: model("plain").refit(DATA.y.to_numpy() + DATA.w.to_numpy()),
    "binomial": glmer("cbind(s, 8 - s) ~ x + (1 | g)", "binomial", link="probit", nAGQ=5),
    "separated": glmer("factor(flag | f == 'hi') ~ f + (1 | g)", "binomial"),
    "poisson": glmer("k ~ x + (1 | g)", "poisson", nAGQ=0, offset="log(w)"),
    "negative_binomial": glmer("k ~ x + (1 | g)", "negative_binomial"),
    "gamma": glmer("t ~ x + (1 | g)", "gamma"),
}


@cache
def model(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        return KINDS[kind]()


def assert_same(ours, theirs, place="fit"):
    """Exactly, in every field of every class, so that a field which the format forgets is noticed."""
    if isinstance(ours, Table):
        assert list(ours.keys) == list(theirs.keys), place
        assert_same(*([t.index, dict(t.evaluated), *map(t.read, t.keys)] for t in (ours, theirs)), place)
    elif dataclasses.is_dataclass(ours):
        assert type(ours) is type(theirs), place
        for field in dataclasses.fields(ours):
            if field.compare and field.name not in ("contrasts", "absence"):
                assert_same(getattr(ours, field.name), getattr(theirs, field.name), f"{place}.{field.name}")
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), place
        for key in ours:
            assert_same(ours[key], theirs[key], f"{place}[{key!r}]")
    elif isinstance(ours, list | tuple):
        for i, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{place}[{i}]")
    elif isinstance(ours, pd.Index):
        pd.testing.assert_index_equal(ours, theirs, exact=True, obj=place)
    elif sparse.issparse(ours):
        assert ours.format == theirs.format and (ours != theirs).nnz == 0, place
    elif isinstance(ours, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, place)
    else:
        assert ours == theirs or (ours != ours and theirs != theirs), place
