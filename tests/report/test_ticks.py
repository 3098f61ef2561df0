"""An axis of whole numbers, such as days, has no tick between two of them."""

import matplotlib.pyplot as plt
import pytest

import rmixed


@pytest.mark.parametrize(("unit", "whole"), [(1, True), (0.1, False)])
def test_only_whole_numbers_get_whole_ticks(unit, whole):
    sleep = rmixed.datasets.load("sleepstudy").assign(time=lambda rows: rows["Days"] * unit)
    figure = rmixed.lmer("Reaction ~ time + (1 | Subject)", sleep).plot("fitted")
    ticks = figure.axes[-1].get_xticks()
    plt.close(figure)
    assert (ticks % 1 == 0).all() == whole
