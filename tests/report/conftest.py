import matplotlib.pyplot as plt
import pandas as pd
import pytest

import rmixed

AWKWARD = {"x": '<b>&"', "g": "$_g|%$"}


@pytest.fixture(scope="session")
def sleepstudy():
    return rmixed.datasets.load("sleepstudy")


@pytest.fixture(scope="session")
def fit(sleepstudy):
    return rmixed.lmer("Reaction ~ Days + (Days | Subject)", sleepstudy)


@pytest.fixture(scope="session")
def binomial():
    return rmixed.glmer(
        "cbind(incidence, size - incidence) ~ period + (1 | herd)", rmixed.datasets.load("cbpp"), "binomial"
    )


@pytest.fixture(scope="session")
def awkward(sleepstudy):
    """Names and labels that are markup in every format."""
    x, g = AWKWARD.values()
    labels = [f"_$\\bad{{{subject}$</td>" for subject in sleepstudy["Subject"]]
    data = pd.DataFrame({"y": sleepstudy["Reaction"], x: sleepstudy["Days"], g: labels})
    return rmixed.lmer(f"y ~ `{x}` + (`{x}` | `{g}`)", data)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
