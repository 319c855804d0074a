import os

import pytest
from helpers import fit

from skconserve import datasets


def pytest_addoption(parser):
    parser.addoption(
        "--device", default="cuda", help="what the tests marked gpu compare with the CPU"
    )


def pytest_ignore_collect(collection_path, config):
    """A borrowed GPU may come without the libraries that the other tests import."""
    is_other = collection_path.is_file() and collection_path.name != "test_gpu.py"
    return True if config.getoption("markexpr") == "gpu" and is_other else None


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # or the workers' threads fight over the cores
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "agg")
    if config.getoption("markexpr") != "gpu":
        from hypothesis import settings

        options = {"max_examples": 30, "derandomize": True, "deadline": None, "database": None}
        settings.register_profile("quick", **options)
        settings.load_profile("quick")


@pytest.fixture(scope="session")
def table():
    """Lotka-Volterra, small enough to fit in a fraction of a second."""
    return datasets.make_lotka_volterra(
        n_trajectories=24, duration=8, dt=0.05, integrator="accurate", random_state=0
    ).frame


@pytest.fixture(scope="session")
def noisy_table():
    return datasets.make_lotka_volterra(
        n_trajectories=30, duration=8, dt=0.04, noise=0.01, random_state=0
    ).frame


@pytest.fixture(scope="session")
def model(table):
    return fit(table)


@pytest.fixture(scope="session")
def oscillators():
    return datasets.make_harmonic_oscillator(
        n_trajectories=60, duration=3, dt=0.03, integrator="accurate", random_state=0
    )


@pytest.fixture(scope="session")
def family(oscillators):
    return fit(oscillators.frame, **oscillators.roles)
