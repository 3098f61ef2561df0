"""False-positive rates of a trial's tests, and pooled intervals' coverage. Fills docs/benchmarks/reliability.md."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

import rmixed
from benchmarks import harness, results

Found = dict[str, bool]
METHODS = ("asymptotic", "between-within", "cr0", "cr2", "cr3")
MMRM, VISITS, EFFECT = "y ~ arm * visit + us(visit | id)", 3, 1.0


def _clusters(rng: np.random.Generator) -> pd.DataFrame:
    """Twelve clusters of 10 to 40 rows, of which six are treated, to no effect."""
    site = np.repeat(np.arange(12), rng.integers(10, 41, 12))
    effects = rng.normal(0, 0.7, 12)[site]
    yes, y = 1 * (rng.random(len(site)) < expit(effects)), effects + rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "arm": site % 2, "y": y, "yes": yes})


def clustered(rng: np.random.Generator) -> Found:
    data = _clusters(rng)
    fits = {
        "`glmer`": rmixed.glmer("yes ~ arm + (1 | site)", data, "binomial"),
        "`glm`": rmixed.glm("yes ~ arm", data, "binomial"),
        "`lm`": rmixed.lm("y ~ arm", data),
    }
    return {
        f"12 clusters, {name}, {ddf}": fit.tidy(ddf, cluster=None if ddf == "asymptotic" else "site")["p_value"]["arm"]
        < 0.05
        for name, fit in fits.items()
        for ddf in (METHODS if name == "`glmer`" else ["cr2"])
    }


def margins(rng: np.random.Generator) -> Found:
    """The true difference lies on the margin, and one arm's residuals have three times the other's spread."""
    subject, arm = np.repeat(np.arange(14), 3), np.repeat([0] * 9 + [1] * 5, 3)
    y = 3 * arm + rng.normal(0, 0.5, 14)[subject] + rng.normal(size=42) * (0.5 + arm)
    fit = rmixed.lmer("y ~ arm + (1 | id)", {"y": y, "arm": arm, "id": subject}, dispersion="~ arm")
    pairs = fit.emmeans("arm", ddf="kenward-roger").pairs()
    tests = {
        "two-sided": pairs.test(-3),
        "one-sided": pairs.test(-3, side="<"),
        "non-inferiority": pairs.test(side=">", delta=3),
        "equivalence": pairs.test(delta=3),
    }
    return {
        f"14 subjects, Kenward-Roger with `dispersion=`, {k}": t["p_value"].iloc[0] < 0.05 for k, t in tests.items()
    }


def imputed(rng: np.random.Generator) -> Found:
    """Sixty subjects, who leave more often after a high response. After a jump, only those who stay benefit."""
    arm, steps = np.arange(60) % 2, np.arange(VISITS)
    noise = rng.multivariate_normal(np.zeros(VISITS), 0.6 ** np.abs(steps[:, None] - steps), 60)
    leaves = rng.random(noise.shape) < expit(noise - 1.8)
    y = np.where(leaves.cumsum(1) - leaves > 0, np.nan, noise + EFFECT * arm[:, None])
    columns = {"id": np.repeat(np.arange(60), VISITS), "arm": np.repeat(arm, VISITS), "visit": np.tile(list("abc"), 60)}
    fit, found = rmixed.mmrm(MMRM, pd.DataFrame({**columns, "y": y.ravel()})), {}
    cases = {
        "at random": ({}, 0.0),
        "shifted": ({"delta": {"arm": {1: -2}}}, 2.0),
        "jump": ({"reference": {"arm": 0}}, EFFECT),
    }
    for name, (options, loss) in cases.items():
        tables = fit.impute(10, seed=rng, **options)
        row = rmixed.pool(rmixed.lm("y ~ arm", t[t["visit"] == "c"]) for t in tables).tidy(conf_int=True).loc["arm"]
        found[f"60 subjects, pooled interval, {name}"] = not row["lower"] < EFFECT - loss * _share_gone() < row["upper"]
    return found


def _share_gone() -> float:
    """By the last visit, by quadrature over the two responses before it."""
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    stays = expit(1.8 - z[:, None]) * expit(1.8 - 0.6 * z[:, None] - 0.8 * z)
    return float(1 - weights @ stays @ weights / weights.sum() ** 2)


STUDIES: dict[str, tuple[Callable[[np.random.Generator], Found], int]] = {
    "clustered": (clustered, 750),
    "margins": (margins, 450),
    "imputed": (imputed, 185),
}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="measure these parts, and keep the others' rows")
    options, parts = parser.parse_args(), {}
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    for name in options.only or STUDIES:
        study, count = STUDIES[name]
        found = pd.DataFrame([study(np.random.default_rng(seed)) for seed in range(2 if options.quick else count)])
        parts[name] = [[test, len(found), int(wrong)] for test, wrong in found.sum().items()]
        print(*parts[name], sep="\n", flush=True)
    parts = results.save("trial", parts, options.quick)
    rows = [[test, count, f"{wrong / count:.1%}"] for name in STUDIES for test, count, wrong in parts.get(name, ())]
    table = harness.table(["Design and test", "Studies", "Rejects the truth"], rows)
    results.fill("docs/benchmarks/reliability.md", {"trial": table}, options.quick)


if __name__ == "__main__":
    main()
