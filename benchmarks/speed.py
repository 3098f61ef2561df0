"""Time the races of benchmarks/races, and fill the tables of docs/benchmarks/speed.md. Name some to run only those."""

from __future__ import annotations

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from benchmarks import harness, results
from benchmarks.harness import megabytes, number
from benchmarks.races import Race, all_races

PAGE = "docs/benchmarks/speed.md"
# Seconds of repeated calls for one timing, and after which a process is stopped.
BUDGET, LIMIT = 2.0, 240
Record = dict[str, Any]


def timed(name: str, side: str, scale: float) -> Record:
    """In a process of its own. A call of over ten seconds is not repeated."""
    warnings.simplefilter("ignore")
    race, before = all_races()[name], _peak_bytes()
    call, data = getattr(race, side), race.data(scale)
    start = time.perf_counter()
    criterion, first = getattr(call(data), "criterion", None), time.perf_counter() - start
    best = first if first > 10 else min(first, harness.best_time(lambda: call(data), budget=BUDGET).seconds)
    return {"seconds": best, "first": first, "criterion": criterion, "added_bytes": _peak_bytes() - before}


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _record(outcome: harness.Outcome) -> Record:
    return {"status": outcome.status, "peak_bytes": outcome.peak_bytes} | (outcome.value or {"why": outcome.message})


def _in_python(name: str, side: str, scale: float) -> Record:
    return _record(harness.run_python(timed, name, side, scale, time_limit=LIMIT))


def _in_r(race: Race, scale: float) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        race.data(scale).to_csv(path := Path(folder, "data.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        return _record(harness.run_r(script, path, race.peer, race.theirs, BUDGET, time_limit=LIMIT))


def measure(name: str, race: Race, scale: float) -> Record:
    found = {"ours": _in_python(name, "ours", scale)}
    if race.theirs is not None:
        found["theirs"] = _in_r(race, scale) if isinstance(race.theirs, str) else _in_python(name, "theirs", scale)
    return found | ({"grown": _in_python(name, "ours", 10 * scale)} if race.grows else {})


def _ratio(above: Record, below: Record, field: str = "seconds") -> str:
    return number(above[field] / below[field], 2) if above.get(field) and below.get(field) else "–"


def _seconds(record: Record) -> str:
    return {"timeout": f"over {LIMIT}", "failed": "failed"}.get(record.get("status", ""), number(record.get("seconds")))


def tables(races: dict[str, Race], measured: dict[str, Record]) -> dict[str, str]:
    speeds, growth = [], []
    for name in filter(measured.__contains__, races):
        ours, theirs, grown = (measured[name].get(side, {}) for side in ("ours", "theirs", "grown"))
        times = [_seconds(ours), number(ours.get("first")), megabytes(ours["peak_bytes"])]
        speeds.append([races[name].work, *times, races[name].peer or "–", _seconds(theirs), _ratio(theirs, ours)])
        growth += [[races[name].work, _ratio(grown, ours), _ratio(grown, ours, "added_bytes")]] if grown else []
    header = ["Work", "Warm, s", "First call, s", "Peak MB", "Peer", "Peer, s", "Peer ÷ warm"]
    return {
        "speeds": harness.table(header, speeds, "lrrrlrr"),
        "growth": harness.table(["Work", "Time", "Memory"], growth),
    }


def main() -> None:
    races, parser = all_races(), harness.parser(__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(races))
    options = parser.parse_args()
    if unknown := set(options.names) - set(races):
        parser.error(f"unknown races: {', '.join(sorted(unknown))}")
    for name in options.names or races:
        race = races[name]
        print(name, found := measure(name, race, 0.05 if options.quick else 1), flush=True)
        in_r = [race.peer] if isinstance(race.theirs, str) else []
        results.fill(PAGE, tables(races, results.save("speed", {name: found}, options.quick, (), in_r)), options.quick)


if __name__ == "__main__":
    main()
