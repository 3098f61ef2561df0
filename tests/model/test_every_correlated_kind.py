"""Every public method on fits with correlated residuals, with the calls that the other kinds of model get."""

import warnings

import pytest

import rmixed
from tests.model import test_every_kind as every

# Each level of g has rows in an order of its own, and several share a level of h.
FRAME = every.FRAME.assign(step=lambda d: d.groupby("g").cumcount(), order=lambda d: d.groupby("g").cumcount() % 3)
FRAME["unit"] = FRAME["g"].astype(str) + "." + (FRAME["step"] // 3).astype(str)
ONCE = rmixed.Control(starts=1)
KINDS = {
    "us": lambda: rmixed.mmrm("y ~ x + f + us(order | unit)", FRAME, weights="w", control=ONCE),
    "beside terms": lambda: rmixed.lmer("y ~ x + f + (1 | g) + (1 | h)", FRAME, residual="ar1(step | g)", control=ONCE),
    "beside a dispersion": lambda: rmixed.mmrm("y ~ x + f + sp_exp(z | g)", FRAME, dispersion="~ x", control=ONCE),
    "beside a kinship": lambda: rmixed.lmer(
        "y ~ x + f + (1 | g)",
        FRAME,
        residual="cs(order | unit)",
        related={"g": every.PEDIGREE.relationship()},
        control=ONCE,
    ),
}
ALWAYS = {"explained", "influence"}
REFUSED = {
    "us": {"ranova", "shares", "plot"},
    "beside terms": {"cr2"},
    "beside a dispersion": {"ranova", "shares", "plot"},
    "beside a kinship": {"cr2"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_what_works_and_what_is_refused(kind, monkeypatch):
    monkeypatch.setattr(every, "FRAME", FRAME)
    refused = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        fit = KINDS[kind]()
        for name, call in every.CALLS.items():
            try:
                call(fit)
            except rmixed.RmixedError as error:
                refused[name] = str(error)
    assert set(refused) == ALWAYS | REFUSED[kind], refused
