"""How often nlmer reaches the best known optimum, beside nlme and lme4, and whether it fits the textbook's models.

    python -m benchmarks.nonlinear [--peers]

The peers' estimates are kept in benchmarks/results, and found again only with --peers.
"""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results
from benchmarks.nonlinear_models import TEXTBOOK, study, with_doses_in_columns

SCRIPT, PEERS = Path(__file__).with_suffix(".R"), ("nlme", "lme4")
FIRST_SEED, STUDIES, MISSED = 2400, 200, 0.01


def fitted(case: Mapping[str, Any], start: Any, **options: Any) -> rmixed.MixedModel | None:
    term = f"({' + '.join(case['varying'])} {'|' if case['correlated'] else '||'} id)"
    try:
        return rmixed.nlmer(f"y ~ {case['curve']} ~ {term}", case["data"], start=start or None, **options)
    except rmixed.RmixedError:
        return None


def in_r(*arguments: object) -> Any:
    if not (outcome := harness.run_r(SCRIPT, *arguments)).ok:
        raise SystemExit(f"R failed: {outcome.message}")
    return outcome.value


def peers_estimates(seeds: Iterable[int]) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "studies.json")).write_text(harness.to_json(list(map(study, seeds))))
        return in_r("studies", path)


def measure(seed: int, peers: Mapping[str, Any]) -> dict[str, Any]:
    """The best known optimum is the lowest of the default fit and those from the truth and the peers' estimates."""
    case = study(seed)
    ours = fitted(case, case["start"])
    fits = [fit for fit in (ours, fitted(case, case["truth"], control=rmixed.Control(starts=2))) if fit is not None]

    def is_near(estimates: Any) -> bool:
        table = min(fits, key=lambda fit: fit.criterion - MISSED * (fit is ours)).tidy()
        return bool(((pd.Series(estimates, dtype=float) - table.estimate).abs() < table.std_error).all())

    rivals = [fitted(case, found) for found in peers.values() if found and not is_near(found)]
    fits += [fit for fit in rivals if fit is not None]
    found = {"rmixed": ours.fixef().to_dict() if ours and ours.converged else None, **peers}
    gap = ours.criterion - min(fit.criterion for fit in fits) if ours else None
    row = {name: [bool(own), bool(own) and is_near(own)] for name, own in found.items()}
    return row | {"seed": seed, "self_start": not case["start"], "gap": gap if gap is None else round(gap, 4)}


def rates(rows: list[dict[str, Any]]) -> list[list[object]]:
    table: list[list[object]] = []
    for title, wanted in (("Self-start", {True}), ("Off by a factor of two", {False}), ("All", {True, False})):
        if own := [row for row in rows if row["self_start"] in wanted]:
            exact = np.mean([row["rmixed"][0] and row["gap"] < MISSED for row in own])
            shares = [np.mean([row[name] for row in own], axis=0) for name in ("rmixed", *PEERS)]
            table.append([title, len(own), f"{exact:.1%}", *(f"{near:.1%} ({ended:.1%})" for ended, near in shares)])
    return table


def textbook(models: list[tuple[str, str, dict[str, Any]]]) -> list[list[object]]:
    tables = {name: pd.DataFrame(own) for name, own in in_r("data", *{name for name, *_ in models}).items()}
    rows = []
    for name, formula, options in models:
        data = with_doses_in_columns(tables[name]) if name == "Phenobarb" else tables[name]
        fit = rmixed.nlmer(formula, data, **options)
        more = fit.refit(control=rmixed.Control(starts=3))
        terms, gap = formula.rpartition(" ~ ")[2], round(fit.criterion - more.criterion, 3)
        rows.append([name, terms, fit.npar, round(fit.loglik, 3), fit.converged, fit.is_singular, gap])
    return rows


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--peers", action="store_true", help="fit the studies with nlme and lme4 again")
    options = parser.parse_args()
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if options.quick else STUDIES))
    peers = (not options.peers and results.load("nonlinear", options.quick).get("peers")) or peers_estimates(seeds)
    parts = {"peers": peers, "studies": list(map(measure, seeds, peers))}
    parts["textbook"] = textbook(TEXTBOOK[-2:] if options.quick else TEXTBOOK)  # type: ignore[assignment]
    results.save("nonlinear", parts, options.quick, r_packages=PEERS)
    table = harness.table(
        ["Start", "Studies", "rmixed at the optimum", "rmixed near it", *PEERS], rates(parts["studies"])
    )
    results.fill("docs/benchmarks/reliability.md", {"nonlinear": table}, options.quick)
    print(table, *parts["textbook"], sep="\n")


if __name__ == "__main__":
    main()
