"""Two traits on a herd's pedigree, beside one trait in rmixed itself."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race
from benchmarks.related import herd

RIGHT = "sex + (1 | animal) + (1 | farm)"
Herd = tuple[pd.DataFrame, pd.DataFrame]


def two_traits(scale: float, seed: int = 0) -> Herd:
    """The second trait shares a part of the first's genes, farms and noise, and one record in five lacks it."""
    (records, pedigree), rng = herd(size := max(int(10_000 * scale), 100)), np.random.default_rng(seed + 1)
    parents, value = pedigree[["sire", "dam"]].fillna(0).to_numpy(int), rng.normal(size=len(pedigree))
    for start in range(size, len(pedigree), size):
        young = slice(start, start + size)
        value[young] = value[parents[young]].mean(axis=1) + value[young] * 0.5**0.5
    farms = rng.normal(0, 0.5, records["farm"].max() + 1)[records["farm"]]
    fat = 0.4 * records["y"] + value[records["animal"]] + farms + rng.normal(size=len(records))
    return records.assign(fat=fat.mask(rng.random(len(fat)) < 0.2)), pedigree


def fitted(left: str, data: Herd) -> rmixed.MixedModel:
    return rmixed.lmer(f"{left} ~ {RIGHT}", data[0], related={"animal": rmixed.Pedigree(data[1])})


RACES = {
    "traits": Race(
        "Two traits on a pedigree of 100,000 animals",
        two_traits,
        lambda data: fitted("cbind(y, fat)", data),
        "rmixed, one trait",
        lambda data: fitted("y", data).fixef(),  # not the fit, whose criterion is that of other data
    ),
}
