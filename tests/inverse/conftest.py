from dataclasses import replace

import numpy as np
import pytest

from polyeit.numerics.geometry.setup import Setup, even_starts
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.options import FitOptions
from polyeit_studies.phantoms import Bumps, simulate


@pytest.fixture(scope="session")
def small():
    return Setup(splines=8, starts=even_starts(12), rings=5)


@pytest.fixture(scope="session")
def quick_imager(small):
    return Imager(small, options=FitOptions(corrections=0, probes=0))


@pytest.fixture(scope="session")
def bump(small):
    """A round body with one conductive bump at 7 + 4i."""
    return replace(small.body(), conductivity=Bumps(0.3, ((7 + 4j, 3.5, 0.9),)))


@pytest.fixture(scope="session")
def bump_readings(bump):
    return simulate(bump, np.random.default_rng(0))


def body_of(estimate):
    return estimate.setup.body(estimate.y)
