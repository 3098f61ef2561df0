import numpy as np
import pytest


@pytest.fixture(scope="session")
def points():
    """Three overlapping, correlated clusters of unequal size. Read-only, so that any write fails."""
    rng = np.random.default_rng(0)
    shapes = [[[1, 0.5], [0, 0.8]], [[0.7, -0.4], [0, 1]], [[1.2, 0], [0, 0.6]]]
    parts = zip((250, 150, 100), ([0, 0], [4, 0], [1, 4]), shapes, strict=True)
    values = np.vstack([rng.normal(size=(size, 2)) @ shape + mean for size, mean, shape in parts])
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def start():
    return {
        "weights_init": np.array([0.4, 0.3, 0.3]),
        "means_init": np.array([[0.5, -0.5], [3.0, 1.0], [0.0, 3.0]]),
        "precisions_init": np.array([np.eye(2), [[1.0, 0.3], [0.3, 2.0]], 0.5 * np.eye(2)]),
    }
