"""The models of benchmarks/nonlinear.py: simulated studies, and those of Pinheiro and Bates's chapters 6 and 8."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.formula.language.parser import parse
from rmixed.mixed.nonlinear.expression import evaluate

_DAYS, _DOSES = np.linspace(1, 20, 12), np.array([0, 1, 2, 4, 6, 10, 15, 25, 40, 60, 100, 160])
_HOURS = np.array([0.25, 0.5, 0.75, 1, 2, 3, 4, 6, 8, 12, 18, 24])
# Each curve's values of x, and each parameter's value and standard deviation.
CURVES: dict[str, tuple[Any, dict[str, tuple[float, float]]]] = {
    "SSlogis(x, A, m, s)": (_DAYS, {"A": (100, 15), "m": (9, 1.2), "s": (2.5, 0.3)}),
    "SSfpl(x, A, B, m, s)": (_DAYS, {"A": (20, 5), "B": (90, 10), "m": (10, 1.2), "s": (2, 0.25)}),
    "SSasymp(x, A, R, r)": (_DAYS, {"A": (60, 8), "R": (10, 4), "r": (-1.8, 0.3)}),
    "SSasympOff(x, A, r, c)": (_DAYS, {"A": (35, 6), "r": (-1.5, 0.3), "c": (0.6, 0.3)}),
    "SSasympOrig(x, A, r)": (_DAYS, {"A": (12, 2), "r": (-1.7, 0.4)}),
    "SSgompertz(x, A, b, c)": (_DAYS, {"A": (50, 7), "b": (4, 0.6), "c": (0.78, 0.025)}),
    "SSweibull(x, A, D, r, p)": (_DAYS, {"A": (150, 12), "D": (110, 10), "r": (-4.5, 0.3), "p": (2, 0.1)}),
    "SSmicmen(x, V, K)": (_DOSES, {"V": (200, 30), "K": (12, 2)}),
    "SSbiexp(x, A, a, B, b)": (_HOURS, {"A": (8, 1.5), "a": (0.3, 0.25), "B": (3, 0.5), "b": (-2.2, 0.25)}),
    "SSfol(dose, x, e, a, c)": (_HOURS, {"e": (-2.3, 0.2), "a": (0.3, 0.5), "c": (-3.1, 0.25)}),
    "E + M * x / (exp(d) + x)": (_DOSES, {"E": (10, 3), "M": (60, 9), "d": (2.6, 0.5)}),
    "A * exp(-k * x) + C": (_HOURS, {"A": (30, 5), "k": (0.3, 0.05), "C": (6, 1.5)}),
}


def study(seed: int) -> dict[str, Any]:
    """8 to 30 subjects with 6 to 10 rows each, and up to three parameters that vary.

    A written-out curve, and every other one of the rest, starts at half or twice each true value.
    """
    rng, curve = np.random.default_rng(seed), list(CURVES)[seed % len(CURVES)]
    (grid, parameters), subjects, size = CURVES[curve], int(rng.integers(8, 31)), int(rng.integers(6, 11))
    who = np.repeat(np.arange(subjects), size)
    x = np.concatenate([np.sort(rng.choice(grid, size, replace=False)) for _ in range(subjects)])
    columns = {"x": x.astype(float), "dose": rng.uniform(3, 6, subjects)[who]}
    varying = rng.permutation(list(parameters))[: rng.integers(1, 4)].tolist()
    correlated, shared = len(varying) > 1 and bool(rng.integers(2)), rng.normal(size=subjects)
    values = {name: np.full(len(who), float(value)) for name, (value, _) in parameters.items()}
    for name in varying:
        own = rng.normal(size=subjects)
        values[name] += parameters[name][1] * (0.6 * shared + 0.8 * own if correlated else own)[who]
    mean = evaluate(parse(curve), values | columns, {}, {})
    truth, is_written = {name: value for name, (value, _) in parameters.items()}, not curve.startswith("SS")
    start = {name: value * 2.0 ** rng.choice([-1, 1]) for name, value in truth.items()}
    return {
        "data": columns | {"id": who, "y": mean + rng.normal(0, rng.uniform(0.05, 0.25) * mean.std(), len(who))},
        "curve": curve,
        "is_written": is_written,
        "truth": truth,
        "start": start if is_written or seed // len(CURVES) % 2 else {},
        "varying": varying,
        "correlated": correlated,
    }


_INDOMETH = "conc ~ SSbiexp(time, A1, lrc1, A2, lrc2) ~ "
_SOYBEAN = "weight ~ SSlogis(Time, Asym, xmid, scal) ~ "
_ORANGE = "circumference ~ SSlogis(age, Asym, xmid, scal) ~ "
_THEOPH = "conc ~ SSfol(Dose, Time, lKe, lKa, lCl) ~ "
_GRASS = "uptake ~ SSasympOff(conc, Asym, lrc, c0) ~ "
_DIALYZER = "rate ~ SSasympOff(pressure, Asym, lrc, c0) ~ 1"
_SQUARE = "A + A:voltage + A:I(voltage^2)"
MOST_DOSES = 16
_DOSED = " + ".join(f"dose{k} * exp(-exp(lCl - lV) * since{k})" for k in range(MOST_DOSES))
_PHENOBARB, _INFANT = f"conc ~ ({_DOSED}) / exp(lV) ~ (lCl + lV || Subject)", {"lCl": -5, "lV": 0}
# The data, the formula and the other arguments. lme4's tests fit those of Orange and Theoph.
TEXTBOOK: list[tuple[str, str, dict[str, Any]]] = [
    ("Indometh", _INDOMETH + "(A1 + lrc1 + A2 + lrc2 || Subject)", {}),
    ("Indometh", _INDOMETH + "(A1 + lrc1 + A2 || Subject)", {}),
    ("Indometh", _INDOMETH + "(A1 + lrc1 + A2 | Subject)", {}),
    ("Indometh", _INDOMETH + "(A1 + lrc1 | Subject) + (A2 | Subject)", {}),
    ("Soybean", _SOYBEAN + "(Asym + xmid + scal | Plot)", {}),
    ("Soybean", _SOYBEAN + "(Asym + xmid + scal | Plot)", {"error": "power"}),
    ("Soybean", _SOYBEAN + "(Asym + xmid + scal | Plot)", {"error": "power", "fixed": "Asym + xmid + scal ~ Year"}),
    (
        "Soybean",
        _SOYBEAN + "(Asym | Plot)",
        {"error": "power", "fixed": ["Asym ~ Year * Variety", "xmid ~ Year + Variety", "scal ~ Year"]},
    ),
    ("Phenobarb", _PHENOBARB, {"start": _INFANT}),
    ("Phenobarb", _PHENOBARB, {"start": _INFANT, "fixed": ["lCl ~ Wt", "lV ~ Wt + ApgarInd"]}),
    ("Orange", _ORANGE + "(Asym + xmid + scal | Tree)", {}),
    ("Orange", _ORANGE + "(Asym | Tree)", {}),
    ("Theoph", _THEOPH + "(lKe + lKa + lCl | Subject)", {}),
    ("Theoph", _THEOPH + "(lKe + lKa + lCl || Subject)", {}),
    ("Theoph", _THEOPH + "(lKa + lCl | Subject)", {}),
    ("Theoph", _THEOPH + "(lKa + lCl || Subject)", {}),
    ("Theoph", _THEOPH + "(lKa + lCl || Subject)", {"error": "combined"}),
    ("CO2", _GRASS + "(Asym + lrc + c0 | Plant)", {}),
    ("CO2", _GRASS + "(Asym + lrc | Plant)", {}),
    ("CO2", _GRASS + "(Asym + lrc | Plant)", {"fixed": "Asym ~ Type * Treatment"}),
    ("CO2", _GRASS + "(Asym + lrc | Plant)", {"fixed": "Asym + lrc ~ Type * Treatment"}),
    ("CO2", _GRASS + "(Asym | Plant)", {"fixed": "Asym + lrc ~ Type * Treatment"}),
    (
        "Wafer",
        f"current ~ A + B * cos(w * voltage + pi / 4) ~ ({_SQUARE} + B + w || Wafer) + ({_SQUARE} + B || Wafer:Site)",
        {
            "fixed": "A ~ voltage + I(voltage^2)",
            "start": {"A": -4.255, "A.voltage": 5.622, "A.I(voltage^2)": 1.258, "B": -0.09555, "w": 4.5679},
        },
    ),
    (
        "Ovary",
        "follicles ~ A + B * sin(2 * pi * w * Time) + C * cos(2 * pi * w * Time) ~ (A + B + w || Mare)",
        {"start": {"A": 12.18, "B": -3.298, "C": -0.862, "w": 1}},
    ),
    ("Dialyzer", _DIALYZER, {"fixed": "Asym + lrc ~ QB"}),
    ("Dialyzer", _DIALYZER, {"fixed": "Asym + lrc ~ QB", "dispersion": "~ log(pressure)"}),
]


def with_doses_in_columns(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each concentration, with the size of each earlier dose and the time since."""
    rows = records[records.conc.notna()].copy()
    for k in range(MOST_DOSES):
        doses = records[records.dose.notna()].groupby("Subject").nth(k).set_index("Subject")
        since = rows.time - rows.Subject.map(doses.time)
        rows[f"dose{k}"] = rows.Subject.map(doses.dose).where(since > 0, 0.0)
        rows[f"since{k}"] = since.where(since > 0, 0.0)
    assert records.groupby("Subject").dose.count().max() <= MOST_DOSES
    return rows.copy()
