"""Time models with related levels: a large pedigree, a small one beside lme4, and a kinship beside rrBLUP.

Name some of the workloads to run only those. The page keeps the others' last results.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import rmixed
from benchmarks import harness, results

ANIMAL = "y ~ sex + (1 | animal) + (1 | farm)"
LINES = "~ x + (1 | line)"
PEERS = Path(__file__).with_suffix(".R")


def herd(per_generation: int, generations: int = 10, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Records and pedigree. One animal in 50 is a sire, and the founders have no record."""
    rng = np.random.default_rng(seed)
    size, half = per_generation, per_generation // 2
    sire, dam, value = np.full(size, -1), np.full(size, -1), rng.normal(size=size)
    for first in range(0, (generations - 1) * size, size):
        fathers = first + rng.integers(max(size // 50, 2), size=size)
        mothers = first + half + rng.integers(half, size=size)
        value = np.append(value, (value[fathers] + value[mothers]) / 2 + rng.normal(0, 0.5**0.5, size))
        sire, dam = np.append(sire, fathers), np.append(dam, mothers)
    animal = np.arange(size * generations)
    farm, male = rng.integers(max(size // 20, 5), size=len(animal)), animal % size < half
    y = 50 + 2 * male + value + rng.normal(0, 0.7, farm.max() + 1)[farm] + rng.normal(0, 1.4, len(animal))
    records = pd.DataFrame({"y": y, "sex": np.where(male, "m", "f"), "animal": animal, "farm": farm})[size:]
    parents = {name: pd.Series(ids, dtype="Int64").mask(ids < 0) for name, ids in {"sire": sire, "dam": dam}.items()}
    return records.reset_index(drop=True), pd.DataFrame({"animal": animal, **parents})


def lines(count: int, responses: int, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """One row a line, the singular kinship from twice as many markers, and traits of heritability 0.1 to 0.8."""
    rng = np.random.default_rng(seed)
    frequencies = rng.beta(4, 4, (20, 2 * count))
    markers = rng.binomial(2, frequencies[rng.integers(20, size=count)]).astype(float)
    markers -= markers.mean(axis=0)
    markers /= np.sqrt((markers**2).sum() / count)
    shares, x = np.append(0.5, rng.uniform(0.1, 0.8, responses - 1)), rng.normal(size=count)
    genetic = markers @ rng.normal(size=(2 * count, responses)) * np.sqrt(shares)
    traits = pd.DataFrame(x[:, None] + genetic + rng.normal(size=(count, responses)) * np.sqrt(1 - shares))
    names = [f"L{i}" for i in range(count)]
    return (
        pd.DataFrame({"line": names, "x": x, "y": traits[0]}),
        pd.DataFrame(markers @ markers.T, names, names),
        traits,
    )


def _described(timing: harness.Timing) -> dict:
    fit, record = timing.value, timing.value.convergence
    facts = {"criterion": fit.criterion, "evaluations": record.evaluations, "converged": fit.converged}
    return {"seconds": timing.seconds, "solver": record.solver, **facts}


def time_herd(per_generation: int, repeats: int) -> dict:
    records, table = herd(per_generation)
    few, their_table = herd(300)
    rmixed.lmer(ANIMAL, few, related={"animal": rmixed.Pedigree(their_table)})  # loads the compiled loops

    def whole() -> rmixed.MixedModel:
        return rmixed.lmer(ANIMAL, records, related={"animal": rmixed.Pedigree(table)})

    found = _described(harness.best_time(whole, repeats=repeats, budget=5))
    return found | {
        "animals": len(table),
        "pedigree": harness.best_time(lambda: rmixed.Pedigree(table), repeats=1).seconds,
    }


def time_floor(per_generation: int) -> float:
    """One numerical factorisation of the model's equations by scikit-sparse alone, after its own analysis."""
    from sksparse import cholmod

    records, table = herd(per_generation)
    every = np.arange(len(records))
    Z = sparse.hstack([sparse.csr_array((np.ones(len(every)), (every, records[name]))) for name in ("animal", "farm")])
    inverse = rmixed.Pedigree(table)._relatedness.relation.matrix
    matrix = sparse.csc_matrix(Z.T @ Z + sparse.block_diag([inverse, sparse.identity(records["farm"].max() + 1)]))
    if hasattr(cholmod, "analyze"):
        factorise = cholmod.analyze(matrix).cholesky_inplace
    else:
        factorise = cholmod.cho_factor(matrix).factorize
    return harness.best_time(lambda: factorise(matrix), repeats=3, budget=5).seconds


def time_kinship(count: int, responses: int) -> dict:
    data, kinship, traits = lines(count, responses)
    one = harness.best_time(lambda: rmixed.lmer(f"y {LINES}", data, related={"line": kinship}), repeats=3, budget=10)
    rmixed.lmer_many(LINES, data[:99], traits.iloc[:99, :5], related={"line": kinship.iloc[:99, :99]})  # imports
    start = time.perf_counter()
    models = rmixed.lmer_many(LINES, data, traits, related={"line": kinship}).glance()
    many = {"many": time.perf_counter() - start, "responses": responses, "settled": int(models["converged"].sum())}
    return _described(one) | many | {"lines": count}


def _result(outcome: harness.Outcome) -> dict | None:
    if not outcome.ok:
        print(f"A measurement failed: {outcome.message or outcome.status}")
    return outcome.value


def large_herd(quick: bool) -> dict:
    size = 100 if quick else 10_000
    outcome = harness.run_python(time_herd, size, 1)
    return {"own": _result(outcome), "peak": outcome.peak_bytes, "floor": _result(harness.run_python(time_floor, size))}


def small_herds(quick: bool) -> dict:
    smaller, larger = (20, 40) if quick else (100, 500)
    return _beside_lme4(larger, 1 if quick else 40) | {"smaller": _beside_lme4(smaller, 40)}


def _beside_lme4(size: int, seconds: float) -> dict:
    """lme4 is stopped after the first evaluation that ends past so many seconds."""
    records, table = herd(size)
    with tempfile.TemporaryDirectory() as folder:
        records.to_csv(Path(folder, "records.csv"), index=False)
        rmixed.Pedigree(table).to_frame().to_csv(Path(folder, "pedigree.csv"), index=False)
        peer = _result(harness.run_r(PEERS, "herd", folder, seconds))
    return {"own": _result(harness.run_python(time_herd, size, 5)), "peer": peer}


def dense_kinship(quick: bool) -> dict:
    count, responses = (150, 20) if quick else (2000, 1000)
    data, kinship, _ = lines(count, responses)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "lines.csv"), index=False)
        kinship.to_numpy().tofile(Path(folder, "kinship.bin"))
        peer = _result(harness.run_r(PEERS, "kinship", folder))
    return {"own": _result(harness.run_python(time_kinship, count, responses)), "peer": peer}


WORKLOADS = {"large-herd": large_herd, "small-herd": small_herds, "kinship": dense_kinship}


def _large(found: dict) -> str:
    own, floor = found["own"], found["floor"]
    row = [f"{own['animals']:,}", harness.number(own["seconds"]), own["evaluations"], harness.megabytes(found["peak"])]
    row += [harness.number(floor), harness.number(floor and own["seconds"] / floor)]
    header = ["Animals", "Seconds", "Evaluations", "Memory, MB", "One factorisation, s", "Ratio"]
    return harness.table(header, [row], "rrrrrr")


def _beside(work: str, name: str, found: dict) -> list[str]:
    own, peer = found["own"], found["peer"] or {"seconds": np.nan, "criterion": np.nan}
    over = "" if peer.get("finished", True) else "over "
    times = [over + harness.number(value) for value in (peer["seconds"], peer["seconds"] / own["seconds"])]
    return [work, harness.number(own["seconds"]), name, *times, f"{peer['criterion'] - own['criterion']:z.4f}"]


def tables(measured: dict) -> dict[str, str]:
    herds, rows = measured.get("small-herd"), []
    for each in (herds["smaller"], herds) if herds else ():
        rows.append(_beside(f"A pedigree of {each['own']['animals']:,} animals", "lme4", each))
    if kinship := measured.get("kinship"):
        own = kinship["own"]
        rows.append(_beside(f"A kinship of {own['lines']:,} lines", "rrBLUP", kinship))
        rows.append([f"The same, with {own['responses']:,} responses", harness.number(own["many"]), *"––––"])
    header = ["Model", "rmixed, s", "Peer", "Peer, s", "Peer ÷ rmixed", "Peer's criterion less rmixed's"]
    large = {"large": _large(measured["large-herd"])} if "large-herd" in measured else {}
    return {"peers": harness.table(header, rows, "lrlrrr"), **large}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    options = parser.parse_args()
    for name in options.workloads or WORKLOADS:
        found = {name: WORKLOADS[name](options.quick)}
        measured = results.save("related", found, options.quick, r_packages=["lme4", "rrBLUP"])
        results.fill("docs/benchmarks/related.md", tables(measured), options.quick)


if __name__ == "__main__":
    main()
