"""Check the relations of tests/model/relations.py in large studies, and print a table of their gaps.

The tests check the same relations on the same kinds of model, with so few simulations that only gross faults show.
"""

from __future__ import annotations

import importlib
import warnings

from joblib import Parallel, delayed

import rmixed
from benchmarks import harness
from tests.model.kinds import KINDS
from tests.model.relations import RELATIONS, Case, Gap

# The tests use the seed 1.
FULL = {"groups": 100, "draws": 1000, "refits": 200, "seed": 3}
QUICK = {"groups": 28, "draws": 50, "refits": 8, "seed": 3}


def gaps_of(kind: str, effort: dict[str, int]) -> dict[str, list[Gap]]:
    warnings.simplefilter("ignore", rmixed.RmixedWarning)
    case = Case(KINDS[kind], **effort)
    found = {name: list(check(case)) for name, (check, applies) in RELATIONS.items() if applies(case.kind)}
    print(kind, {name: broken for name, gaps in found.items() if (broken := [g for g in gaps if not g.holds])})
    return found


def share(gap: Gap) -> float:
    """Of what is allowed."""
    return gap.size / gap.allowed if gap.allowed else 0.0


def row(relation: str, results: dict[str, dict[str, list[Gap]]]) -> list[object]:
    gaps = [(kind, gap) for kind, found in results.items() for gap in found.get(relation, ())]
    kind, worst = max(gaps, key=lambda pair: (not pair[1].holds, share(pair[1])))
    counts = len({kind for kind, _ in gaps}), len(gaps), sum(not gap.holds for _, gap in gaps)
    nearest = f"{worst.size:.2g} of {worst.allowed:.2g} ({kind})" if worst.size else "0"
    return [relation.replace("_", " ").capitalize(), *counts, nearest]


def table(found: dict[str, dict[str, list[Gap]]]) -> str:
    rows = [row(name, found) for name in RELATIONS if any(name in gaps for gaps in found.values())]
    return harness.table(["Relation", "Kinds", "Values", "Beyond the allowance", "Largest gap, of its allowance"], rows)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=KINDS, metavar="KIND", help="check only these kinds")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    effort, kinds = (QUICK, ["lm_weighted", "poisson"]) if options.quick else (FULL, list(KINDS))
    kinds = options.only or kinds
    found = Parallel(1 if options.quick else options.jobs)(delayed(gaps_of)(kind, effort) for kind in kinds)
    print(table(dict(zip(kinds, found, strict=True))))


if __name__ == "__main__":
    importlib.import_module("benchmarks.relations").main()  # by its name, so that the workers can import it too
