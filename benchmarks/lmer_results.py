"""The saved measurements of the lmer benchmark, and the targets that they are held to."""

from __future__ import annotations

import math
from dataclasses import dataclass

from benchmarks.lmer_fitters import OURS, PEERS, Record

FITTERS = (*OURS, "lme4", *PEERS)
# How many times faster than lme4 each workload is meant to be.
SPEEDUPS = {
    "sleepstudy": 4,
    "crossed-small": 8,
    "chem97": 20,
    "maximal": 500,
    "insteval": 25,
    "star": 12,
    "longitudinal": 40,
    "pupils": 15,
    "ratings": 25,
}
# On these, reading the formula is much of the time, and being ahead of every Python peer is not a target.
TINY = ("sleepstudy", "crossed-small")
SCALED = ("longitudinal", "pupils")
THREADED = ("sleepstudy", "insteval", "longitudinal", "pupils", "ratings")
# A criterion this far above the lowest one belongs to estimates that visibly differ.
SHORT = 0.01


@dataclass(frozen=True)
class Results:
    hardware: str
    records: dict[str, Record]

    @property
    def names(self) -> list[str]:
        return [name for name in SPEEDUPS if f"data/{name}" in self.records]

    def get(self, key: str, field: str = "seconds") -> float:
        """A measured figure. One that is missing is NaN, and so is everything computed from it."""
        record = self.records.get(key, {})
        value = record.get(field) if record.get("status") == "ok" else None
        return math.nan if value is None else value

    def fit(self, name: str, fitter: str, field: str = "seconds") -> float:
        return self.get(f"fit/{name}/{fitter}", field)

    def record(self, name: str, fitter: str) -> Record:
        return self.records.get(f"fit/{name}/{fitter}", {"status": "not run"})

    def lowest_criterion(self, name: str) -> float:
        found = (self.fit(name, fitter, "criterion") for fitter in FITTERS)
        return min(filter(math.isfinite, found), default=math.nan)

    def excess(self, name: str, fitter: str) -> float:
        return self.fit(name, fitter, "criterion") - self.lowest_criterion(name)

    def fastest_peer(self, name: str) -> tuple[float, str | None]:
        """The best Python peer's seconds and name; if none finished, the time limit and None."""
        finished = [(self.fit(name, peer), peer) for peer in PEERS if math.isfinite(self.fit(name, peer))]
        limits = [limit for peer in PEERS if (limit := self.record(name, peer).get("time_limit"))]
        return min(finished, default=(min(limits, default=math.nan), None))
