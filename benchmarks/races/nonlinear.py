"""A nonlinear mixed model of a drug's concentrations, beside nlme and lme4."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rmixed
from benchmarks.races import Race

CURVE = "conc ~ SSfol(dose, time, lKe, lKa, lCl)"
WORK = "Concentrations after an oral dose, 1,000 subjects"


def kinetics(scale: float, seed: int = 0) -> pd.DataFrame:
    """Ten samples from each subject, whose absorption and clearance vary."""
    rng, subjects = np.random.default_rng(seed), int(1000 * scale)
    who, time = np.repeat(np.arange(subjects), 10), np.tile([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24], subjects)
    dose, out = rng.uniform(3, 6, subjects)[who], np.exp(-2.45)
    into, clearance = np.exp(rng.normal(0.45, 0.5, subjects))[who], np.exp(rng.normal(-3.2, 0.2, subjects))[who]
    mean = dose * out * into * (np.exp(-out * time) - np.exp(-into * time)) / (clearance * (into - out))
    return pd.DataFrame({"conc": mean + rng.normal(0, 0.6, len(who)), "dose": dose, "time": time, "id": who})


def fit(data: pd.DataFrame) -> rmixed.MixedModel:
    return rmixed.nlmer(f"{CURVE} ~ (lKa + lCl || id)", data)


RACES = {
    "kinetics": Race(
        WORK,
        kinetics,
        fit,
        "nlme",
        f"nlme({CURVE}, d, lKe + lKa + lCl ~ 1, pdDiag(lKa + lCl ~ 1), ~ id, c(-2.4, 0.4, -3.2))",
        grows=True,
    ),
    "kinetics_lme4": Race(
        WORK,
        kinetics,
        fit,
        "lme4",
        f"nlmer({CURVE} ~ (lKa | id) + (lCl | id), d, start = c(lKe = -2.4, lKa = 0.4, lCl = -3.2))",
    ),
}
