"""A model of every kind that release 0.2 could fit, the other objects that it could pickle, and what each gives.

``python -m tests.released.saved``, with that release installed, wrote the folder ``0.2``. Never write it again.
"""

import json
import lzma
import pickle
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import rmixed

FOLDER = Path(__file__).parent / "0.2"
FUNCTIONS = {"root": np.sqrt}


def table(n=96):
    rng = np.random.default_rng(20)
    g, visit = np.arange(n) // 4, np.arange(n) % 4
    data = pd.DataFrame({"g": g, "visit": [f"v{k}" for k in visit], "h": rng.integers(0, 6, n), "other": np.roll(g, 5)})
    data = data.assign(x=rng.normal(size=n), w=rng.uniform(0.5, 2, n), f=rng.choice(["a", "b", "c"], n), arm=g % 2)
    data = data.assign(week=visit + rng.uniform(0, 0.5, n))
    eta = 0.4 * data.x + rng.normal(0, 0.7, 24)[g] + rng.normal(0, 0.4, 6)[data.h]
    data["y"] = 3 + eta + rng.normal(0, 0.4, 24)[g] * data.x + rng.normal(0, 0.6, n)
    data["k"] = rng.negative_binomial(3, 3 / (3 + np.exp(1.3 + eta)))
    data["sparse"] = data.k * (rng.random(n) > 0.3)
    data["s"] = rng.binomial(9, rng.beta(5 * np.exp(eta), 5))
    data["t"] = rng.gamma(6, np.exp(eta / 2) / 6)
    data["share"] = rng.beta(6 * np.exp(eta / 2), 6)
    data["rating"] = pd.cut(eta + rng.logistic(size=n), [-99, -1, 0, 1, 99], labels=["no", "low", "mid", "top"])
    return data.round(4).assign(twice=lambda rounded: 2 * rounded.x)


def stored_table():
    """What `table` gave then: NumPy does not promise the same draws for ever."""
    data = pd.read_csv(FOLDER / "rows.csv")
    return data.assign(rating=pd.Categorical(data.rating, ["no", "low", "mid", "top"], ordered=True))


def models(data):
    def lmer(formula="y ~ x + f + (1 | g)", **options):
        return rmixed.lmer(formula, data, **options)

    def glmer(response, family, **options):
        return rmixed.glmer(f"{response} ~ x + f + (1 | g)", data, family, **options)

    pedigree = rmixed.Pedigree({"id": range(25), "sire": [None, *np.arange(24) // 2], "dam": [None] * 25})
    kinship = pedigree.relationship()
    residuals = ("us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "ad", "adh")
    return {
        "crossed": lmer("y ~ x + f + (x | g) + (1 | h)", weights="w", offset="0.1 * week", subset="x < 2"),
        "ml_dropped": lmer("y ~ x + twice + f + (x | h)", REML=False),
        "learned": lmer("y ~ poly(x, 2) + ns(week, 2) + f + root(w) + (1 | g)", contrasts="sum", functions=FUNCTIONS),
        **{name: lmer(f"y ~ x + {name}(0 + visit | g, hom = TRUE)", sigma=0.4) for name in ("cs", "ar1", "diag")},
        "hetar1": lmer("y ~ x + hetar1(0 + f | h)"),
        "dispersion": lmer(dispersion="~ f + x + twice"),
        "prior": lmer("y ~ x + (x | h)", prior="wishart"),
        "iterative": lmer("y ~ x + (1 | g) + (1 | h)", solver="iterative"),
        "pedigree": lmer(related={"g": pedigree}),
        "kinship": lmer(related={"g": kinship}),
        "precision": lmer(related={"g": rmixed.Precision(pd.DataFrame(np.linalg.inv(kinship), *kinship.axes))}),
        "members": lmer("y ~ x + (1 | mm(g, other))"),
        "partitioned": rmixed.lmer("y ~ x + f + (1 | g)", dd.from_pandas(data, npartitions=2)),
        "lm": rmixed.lm("y ~ x + f", data, dispersion="~ f"),
        **{f"mmrm_{name}": rmixed.mmrm(f"y ~ x + visit + {name}(visit | g)", data) for name in residuals},
        **{f"mmrm_{name}": rmixed.mmrm(f"y ~ x + {name}(week | g)", data) for name in ("sp_exp", "sp_gau")},
        "mmrm_groups": rmixed.mmrm("y ~ x + cs(visit | arm / g)", data, dispersion="~ x"),
        "residual": lmer("y ~ x + (1 | h)", residual="ar1(visit | g)"),
        "binomial": glmer("cbind(s, 9 - s)", "binomial", link="cloglog", nAGQ=7),
        "beta_binomial": glmer("cbind(s, 9 - s)", "beta_binomial"),
        "beta": glmer("share", "beta", dispersion="~ f"),
        "cumulative": glmer("rating", "cumulative"),
        "cumulative_dropped": rmixed.glmer("rating ~ x + twice + (1 | g)", data, "cumulative", link="probit", nAGQ=5),
        "poisson": glmer("k", "poisson", offset="log(w)", nAGQ=0),
        "related_poisson": glmer("k", "poisson", related={"g": pedigree}),
        "negative_binomial": glmer("k", "negative_binomial"),
        "nbinom1": glmer("k", "nbinom1", dispersion="~ x"),
        "inflated": glmer("sparse", "negative_binomial", zero_inflation="~ x + twice", dispersion="~ w"),
        "hurdle": glmer("sparse", "truncated_poisson", zero_inflation="~ f"),
        "hurdle_negative_binomial": glmer("sparse", "truncated_negative_binomial", zero_inflation="~ 1"),
        "gamma": glmer("t", "gamma", link="log"),
        "inverse_gaussian": glmer("t", "inverse_gaussian", link="log"),
        "gaussian_log": glmer("y", "gaussian", link="log"),
        "tweedie": glmer("I(t * sparse)", "tweedie"),
        "glm": rmixed.glm("k ~ x + f", data, "poisson"),
        "glm_cumulative": rmixed.glm("rating ~ x + f", data, "cumulative"),
    }


def others(data):
    fit = rmixed.lmer("y ~ x + f + (1 | g)", data)
    points, stochastic = data[["x", "y"]].to_numpy(), rmixed.doubly_stochastic
    similarity = np.exp(-((points[:16, None] - points[:16]) ** 2).sum(-1))
    mixtures = {
        f"mixture_{form}": rmixed.mixture.GaussianMixture(2, covariance_type=form, random_state=0).fit(points)
        for form in ("full", "tied", "diag", "spherical")
    }
    return mixtures | {
        "mixture_prior": rmixed.mixture.GaussianMixture(2, prior=rmixed.mixture.Prior(), random_state=0).fit(points),
        "mixture_errors": mixtures["mixture_full"].standard_errors(points),
        "selection": rmixed.mixture.select_components(points, [1, 2], random_state=0),
        "regressor": rmixed.MixedRegressor("~ x + (1 | g)").fit(data, data.y),
        "classifier": rmixed.MixedClassifier("~ x + (1 | g)").fit(data, data.y > 3),
        "ordered_classifier": rmixed.MixedClassifier("~ x + (1 | g)", ordered=True).fit(data, data.rating),
        "clusterer": stochastic.DoublyStochasticClustering(2, random_state=0).fit(points[:16]),
        "cluster": stochastic.cluster(similarity, 2),
        "nearest": stochastic.nearest(similarity),
        "sinkhorn": stochastic.sinkhorn(similarity),
        "control": rmixed.Control(starts=2),
        "wishart": rmixed.priors.Wishart(df=5),
        "pedigree": rmixed.Pedigree({"id": [1, 2, 3], "sire": [None, None, 1], "dam": [None, None, 2]}),
        "many": rmixed.lmer_many("~ x + (1 | g)", data, data[["y", "t"]]),
        "summary": fit.summary(),
        "varcorr": fit.varcorr(),
        "ranef": fit.ranef(True),
        "convergence": fit.convergence,
        "anova": fit.anova(),
        "emmeans": fit.emmeans("f"),
        "bootstrap": fit.bootstrap(3, seed=0),
        "profile": fit.profile("x"),
        "diagnosis": fit.diagnose(),
        "check": fit.check(n=40, seed=0),
        "power": fit.power("x", n=4, seed=0),
        "model_table": rmixed.model_table(fit),
    }


def results(fit, data):
    tidy = fit.tidy()
    return {
        "criterion": fit.criterion,
        "fixef": fit.fixef().to_dict(),
        "terms": tidy["term"].tolist() if "term" in tidy else tidy.index.tolist(),
        "estimate": tidy["estimate"].tolist(),
        "std_error": tidy["std_error"].tolist(),
        "theta": np.asarray(fit.theta).tolist(),
        "predictions": np.asarray(fit.predict(data[:4]), float).tolist(),
    }


def numbers(*parts):
    tables = [part.select_dtypes("number") if isinstance(part, pd.DataFrame) else part for part in parts]
    return np.concatenate([np.asarray(part, float).ravel() for part in tables]).tolist()


def use(name, thing, data):
    """Numbers, or else text, that only the whole object can give."""
    points = data[["x", "y"]].to_numpy()[:4]
    uses = {
        "mixture_errors": lambda: numbers(thing.weights, thing.means),
        "mixture": lambda: numbers(thing.score_samples(points), thing.predict_proba(points)),
        "selection": lambda: numbers(thing.best.score_samples(points), thing.table),
        "regressor": lambda: numbers(thing.predict(data[:4])),
        "classifier": lambda: numbers(thing.predict_proba(data[:4])),
        "ordered_classifier": lambda: numbers(thing.predict_proba(data[:4])),
        "clusterer": lambda: numbers(thing.labels_),
        "cluster": lambda: numbers(thing.labels),
        "nearest": lambda: numbers(thing.matrix[0]),
        "sinkhorn": lambda: numbers(thing.matrix[0]),
        "control": lambda: numbers(rmixed.lmer("y ~ x + (1 | g)", data, control=thing).criterion, thing.starts),
        "wishart": lambda: numbers(rmixed.lmer("y ~ x + (x | h)", data, prior={"h": thing}).criterion),
        "pedigree": lambda: numbers(thing.relationship()),
        "many": lambda: numbers(thing.tidy(), thing.model("t").tidy(), thing.model("t").predict(data[:4])),
        "ranef": lambda: numbers(thing.to_frame()[:4]),
        "varcorr": lambda: numbers(thing.to_frame()),
        "convergence": lambda: numbers(thing.converged, thing.certificate.remaining_decrease),
        "emmeans": lambda: numbers(thing, thing.pairs()),
        "bootstrap": lambda: numbers(thing.summary(), thing.confint()),
        "profile": lambda: numbers(thing.confint()),
    }
    found = uses.get(name) or uses.get(name.split("_")[0])
    return found() if found else numbers(thing) if isinstance(thing, pd.DataFrame) else str(thing)


def write_lines(path, entries):
    path.write_text("{\n" + ",\n".join(json.dumps({key: value})[1:-1] for key, value in entries.items()) + "\n}\n")


if __name__ == "__main__":
    assert rmixed.__version__ == "0.2.0"
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    table().to_csv(FOLDER / "rows.csv", index=False)
    rows, expected = stored_table(), {}
    for name, model in models(rows).items():
        model.save(FOLDER / f"{name}.rmixed")
        (FOLDER / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(model)))
        if name in ("crossed", "cumulative", "inflated", "mmrm_us", "pedigree"):
            model.save(FOLDER / f"{name}.no_rows.rmixed", data=False)
        expected[name] = results(model, rows)
    write_lines(FOLDER / "expected.json", expected)
    things = others(rows)
    for name, thing in things.items():
        (FOLDER / "others" / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing)))
    write_lines(FOLDER / "others/expected.json", {name: use(name, thing, rows) for name, thing in things.items()})
