import os
from pathlib import Path

import numpy as np
import pytest

from polyeit.numerics.measurement.recording import Measurement


class Disk:
    """Small electrodes round a disk with one round inclusion, solved by a Möbius map."""

    def __init__(self, electrodes=16, centre=0.4 + 0.2j, radius=0.3, contrast=0.8):
        self.electrodes = electrodes
        z = np.exp(2j * np.pi * np.arange(electrodes) / electrodes)
        mapped = np.angle((z - centre) / (1 - np.conj(centre) * z))
        k = np.arange(1, 30)
        echo = contrast * radius ** (2 * k)
        inclusion = np.cos((mapped[:, None] - mapped)[..., None] * k) @ (2 * echo / (1 - echo) / k)
        chords = np.abs(z[:, None] - z) + np.eye(electrodes) * 0.3 / electrodes
        self.resistance = (inclusion - np.log(chords)) / np.pi

    def quads(self, drive=0, measure=0, rotated=False, driven=False, half=False):
        count, quads = self.electrodes, []
        for a in range(count):
            for step in range(count):
                m = (a + step) % count if rotated else step
                quad = (a, (a + drive + 1) % count, m, (m + measure + 1) % count)
                if (driven or len(set(quad)) == 4) and not (half and m < a):
                    quads.append(quad)
        return np.array(quads)

    def measure(self, quads, noise=0.0):
        a, b, m, n = np.eye(self.electrodes)[quads.T]
        exact = self.predict(Measurement(a - b, m - n, np.empty(0)))
        errors = noise * np.random.default_rng(0).normal(size=len(exact))
        return Measurement(a - b, m - n, exact * (1 + errors))

    def predict(self, measurement):
        return np.einsum(
            "ki,ij,kj->k",
            measurement.measures,
            self.resistance,
            measurement.currents,
            optimize=True,
        )

    def check(self, recording, readings, rounding=1e-7):
        """The first frame has this many readings, and each is what its own patterns give."""
        first = recording.first
        seen = np.isfinite(first.voltages)
        assert seen.sum() == readings
        assert np.abs(first.measures.sum(axis=1)).max() < 1e-12
        np.testing.assert_allclose(first.voltages[seen], self.predict(first)[seen], 1e-5, rounding)
        np.testing.assert_array_equal(next(recording.frames()), first.voltages)


@pytest.fixture(scope="session")
def make_disk():
    return Disk


@pytest.fixture(scope="session")
def disk():
    return Disk()


@pytest.fixture(scope="session")
def public_data():
    def find(pattern):
        folder = os.environ.get("POLYEIT_DATA")
        paths = sorted(Path(folder).glob(pattern)) if folder else []
        return paths or pytest.skip(f"POLYEIT_DATA holds no {pattern}")

    return find
