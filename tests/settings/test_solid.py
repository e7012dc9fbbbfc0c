import numpy as np
import pytest

from polyeit.imaging.settings.loader import load_settings
from polyeit.numerics.common import InputError
from polyeit.numerics.geometry.solid import Solid

SOLID = ["boundary.height=30", "electrodes.count=16"]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["conductivity.layers=4"], "no conductivity.layers; give boundary.height"),
        (["electrodes.z=10"], "no electrodes.z; give boundary.height"),
        ([*SOLID, "electrodes.z=29.8"], "stick out of the body: electrodes.z has 29.8"),
        ([*SOLID, "electrodes.z=[10, 0.2]"], "stick out"),
        ([*SOLID, "electrodes.height=31"], "stick out of the body: electrodes.height"),
        ([*SOLID, "electrodes.z=[5, 10, 15]"], "3 values.*16 electrodes"),
        ([*SOLID, "electrodes.width=7"], "electrodes 1 and 2 overlap"),
        ([*SOLID, "electrodes.width=7", "electrodes.z=[10, 10.5]"], "overlap"),
        ([*SOLID, "electrodes.max_shift=0.2"], "could overlap"),
        ([*SOLID, "prior.kind=sharp"], "sharp is for plane models"),
        ([*SOLID, "prior.kind=tv"], "tv is for plane models"),
        (["boundary.height=30000"], "check that all are in cm"),
        (["boundary.height=30", f"electrodes.angles={[0, 90] * 4}"], "go round once"),
        ([*SOLID, "boundary.height=900", "electrodes.height=900"], "GB of memory"),
    ],
)
def test_an_impossible_solid_gets_its_cause(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(None, overrides)


def test_one_ring_is_halfway_up_in_one_layer():
    settings = load_settings(None, [*SOLID, "electrodes.height=2"])
    assert isinstance(settings.setup, Solid)
    assert (settings.setup.z, settings.setup.layers) == ((15.0,) * 16, 1)
    assert settings.thickness == 1


def test_a_zigzag_may_be_wider_than_a_ring_could():
    setup = load_settings(None, [*SOLID, "electrodes.width=7", "electrodes.z=[20, 10]"]).setup
    assert setup.z == (20.0, 10.0) * 8 and setup.layers > 1


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("shape", [[], ["electrodes.belt=true", "boundary.outline={}"]])
def test_angles_may_repeat_and_the_whole_range_is_a_body(turn, shape):
    angles = turn * np.repeat(np.arange(10, 360, 60), 2)
    oval = 17 * np.exp(2j * np.pi * np.arange(24) / 24)
    points = np.column_stack([oval.real, 0.8 * oval.imag]).round(3).tolist()
    given = [f"electrodes.angles={angles.tolist()}", "electrodes.z=[3, 1]", "boundary.height=9"]
    settings = load_settings(None, given + [text.format(points) for text in shape])
    setup, centres = settings.setup, settings.frame(settings.setup.body().electrode_centres)
    assert np.abs(np.angle(centres * np.exp(-1j * np.radians(angles)))).max() < 2e-3
    corners = np.random.default_rng(0).choice([-0.5, 0.5], (100, setup.size - setup.materials))
    assert setup.admits(corners).all()
