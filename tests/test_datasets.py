import subprocess

import pandas as pd
import pytest

import rmixed
from rmixed import datasets
from rmixed.formula import build_design

CATALOGUE = datasets.catalogue()


@pytest.mark.parametrize("name", datasets.names())
def test_the_catalogue_describes_the_set(name):
    data, entry = datasets.load(name), CATALOGUE.loc[name]
    assert data.shape == (entry["rows"], entry["columns"]) and data.notna().all(axis=None) and entry.all()
    if entry["formula"].count("~") == 2:
        assert rmixed.nlmer(entry["formula"], data).nobs == len(data)
        return
    response = "binomial" if entry["family"] == "binomial" else "numeric"
    assert len(build_design(entry["formula"], data, response=response, observation_effects=True).rows.y) == len(data)


def test_each_call_gives_a_frame_of_its_own():
    first = datasets.load("sleepstudy")
    first.iloc[0, 0] = 0.0
    assert datasets.load("sleepstudy").iloc[0].tolist() == [249.56, 0, "308"]


@pytest.mark.parametrize("name", ["Sleepstudy", "../sleepstudy"])
def test_an_unknown_name(name):
    with pytest.raises(rmixed.OptionError, match="Did you mean 'sleepstudy'"):
        datasets.load(name)


@pytest.mark.r
def test_the_sets_are_rs_own(tmp_path):
    names = [name for name, package in CATALOGUE.package.items() if package.startswith(("lme4", "nlme"))]
    script = (
        'for (n in commandArgs(TRUE)) { data(list = n, package = c("lme4", "nlme")); saveRDS(get(n), n, compress = F) }'
    )
    subprocess.run(["Rscript", "-e", script, *names], cwd=tmp_path, check=True, capture_output=True)
    for name in names:
        theirs = rmixed.read_table(tmp_path / name).reset_index(drop=True)
        pd.testing.assert_frame_equal(datasets.load(name), theirs, check_dtype=False, check_exact=True, obj=name)
