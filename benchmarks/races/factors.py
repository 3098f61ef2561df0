"""A reduced-rank term for a community of species."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race

COMMUNITY = "y ~ species + x + rr(0 + species | site, d = 2)"


def community(scale: float, species: int = 40, seed: int = 0) -> pd.DataFrame:
    """Counts of species that respond to two hidden gradients."""
    rng, sites = np.random.default_rng(seed), max(int(200 * scale), 20)
    site, kind = np.divmod(np.arange(sites * species), species)
    x, hidden = rng.normal(size=sites)[site], (rng.normal(size=(sites, 2)) @ rng.normal(0, 0.5, (2, species))).ravel()
    y = rng.poisson(np.exp(rng.uniform(0, 1.5, species)[kind] + 0.3 * x + hidden))
    return pd.DataFrame({"y": y, "x": x, "species": [f"s{k:03d}" for k in kind], "site": site})


RACES = {
    "community": Race(
        "Counts of 40 species at 200 sites, with two factors",
        community,
        lambda data: rmixed.glmer(COMMUNITY, data, "poisson"),
        "glmmTMB",
        f"glmmTMB({COMMUNITY}, d, poisson)",
    ),
}
