"""Whether a small, hard design ever ends worse than the peer's fit in silence. Fills docs/benchmarks/reliability.md."""

from __future__ import annotations

import json
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import rmixed
from benchmarks import harness, results
from benchmarks.hard_designs_cases import STUDIES, Design

WORSE = 0.01


def designs(name: str, count: int) -> list[Design]:
    return [STUDIES[name][3](np.random.default_rng([zlib.crc32(name.encode()), seed])) for seed in range(count)]


def peer_criteria(cases: list[Design]) -> list[float | None]:
    """None where the peer raises an error."""
    with tempfile.TemporaryDirectory() as folder:
        listed = [{"data": case.data.to_csv(index=False), "call": case.call} for case in cases]
        (path := Path(folder) / "designs.json").write_text(json.dumps(listed), encoding="utf-8")
        outcome = harness.run_r(Path(__file__).with_suffix(".R"), path)
    if not outcome.ok:
        raise SystemExit(f"R failed: {outcome.message}")
    return [None if found is None else found + case.shift for found, case in zip(outcome.value, cases, strict=True)]


def measure(case: Design, peer: float | None) -> dict[str, Any]:
    """The notice of a singular fit does not count as a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = rmixed.glmer(case.formula, case.data, **case.options)
    warned = any(each.category is not rmixed.SingularFitWarning for each in caught)
    return {"peer": peer, "ours": round(fit.criterion, 4), "warned": warned}


def summary(name: str, rows: list[dict[str, Any]]) -> list[object]:
    gaps = np.array([-np.inf if row["peer"] is None else row["ours"] - row["peer"] for row in rows])
    warned, worse = np.array([row["warned"] for row in rows]), gaps > WORSE
    return [*STUDIES[name][:2], len(rows), (gaps < -WORSE).sum(), (worse & warned).sum(), (worse & ~warned).sum()]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="measure these kinds, and keep the others' rows")
    parser.add_argument("--keep-peers", action="store_true", help="take the peers' criteria from the last run")
    options = parser.parse_args()
    parts = results.load("hard_designs", options.quick)
    for name in options.only or STUDIES:
        cases = designs(name, 2 if options.quick else STUDIES[name][2])
        peers = [row["peer"] for row in parts[name]] if options.keep_peers else peer_criteria(cases)
        parts[name] = list(map(measure, cases, peers))
        print(*summary(name, parts[name]), flush=True)
    parts = results.save("hard_designs", parts, options.quick, r_packages=["glmmTMB", "ordinal"])
    header = ["Model", "Peer", "Designs", "rmixed ends better", "Worse, with a warning", "Worse, in silence"]
    table = harness.table(header, [summary(name, rows) for name, rows in parts.items()])
    results.fill("docs/benchmarks/reliability.md", {"hard designs": table}, options.quick)


if __name__ == "__main__":
    main()
