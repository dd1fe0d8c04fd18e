import os

import matplotlib.pyplot as plt
import numpy as np
import pytest

# xdist imports a warning's module when a worker reports one. Two at once would race inside SciPy.
import cee_control  # noqa: F401


def pytest_configure():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
