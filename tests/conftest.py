import os
import random

import geomstats.backend as gs
import matplotlib
import numpy as np
import pytest
from hypothesis import settings

from siegel_manifolds import kernels

matplotlib.use("Agg")
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", max_examples=12, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _seed_geomstats(monkeypatch):
    """geomstats draws from the global generators, except in `choice`, which takes no seed."""
    monkeypatch.setattr(gs.random, "choice", lambda *args: gs.array(np.random.choice(*args)))
    gs.random.seed(0)
    random.seed(0)
    np.random.seed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["numpy", "compiled"])
def path(request):
    """Run the test once on each path, whatever the size of its input."""
    with kernels.forced(request.param == "compiled"):
        yield request.param


@pytest.fixture(scope="session")
def emg_windows():
    from geomstats.datasets.utils import load_emg

    from siegel_manifolds import sliding_windows

    return sliding_windows(load_emg()[[f"c{k}" for k in range(8)]], 100)
