"""The saved measurements of the lmer benchmark."""

from __future__ import annotations

import math
from dataclasses import dataclass

from benchmarks.lmer_fitters import OURS, PEERS, Record
from benchmarks.workloads import WORKLOADS

FITTERS = (*OURS, "lme4", *PEERS)
# The wide workload is measured for its memory alone.
COMPARED = tuple(name for name in WORKLOADS if name != "wide")
SCALED = ("longitudinal", "pupils")
# A criterion this far above the lowest one belongs to estimates that visibly differ.
SHORT = 0.01


@dataclass(frozen=True)
class Results:
    records: dict[str, Record]

    @property
    def names(self) -> list[str]:
        return [name for name in COMPARED if f"data/{name}" in self.records]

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
        """The seconds and the name of the fastest Python peer that reached the optimum, if any did."""
        finished = [(self.fit(name, peer), peer) for peer in PEERS if self.excess(name, peer) <= SHORT]
        return min(finished, default=(math.nan, None))
