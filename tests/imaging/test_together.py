"""Belts, phases, solids, surrogates, series and sampling, in the combinations that users need."""

import numpy as np
import pytest

import polyeit

SMALL = [
    "boundary.radius=[8, 12]",
    "boundary.splines=6",
    "electrodes.count=8",
    "electrodes.belt=true",
    "conductivity.rings=3",
    "fit.probes=0",
]
TURN = np.linspace(0, 2 * np.pi, 90, endpoint=False)


def oval(amount):
    return np.c_[(10 + amount) * np.cos(TURN), (10 - amount) * np.sin(TURN)]


def aspect(found):
    return (found.boundary_x.max("point") - found.boundary_x.min("point")) / (
        found.boundary_y.max("point") - found.boundary_y.min("point")
    )


def spot(x, y, z=None):
    return 0.3 * np.exp(0.02j + 0.25j * np.exp(-((x - 4) ** 2 + y**2) / 25))


@pytest.fixture(scope="module")
def surrogate():
    return polyeit.collocate(polyeit.Model(overrides=SMALL))


def test_a_belts_surrogate_follows_a_moving_outline_and_is_sampled(surrogate):
    made = [
        polyeit.simulate(0.3, overrides=SMALL, outline=oval(a), noise=2e-4) for a in (0, 0.5, 1)
    ]
    frames = made[0].with_voltages(np.array([frame.voltages for frame in made]))
    moving = {"fit.share_geometry": False}
    found = polyeit.reconstruct(frames, surrogate=surrogate, overrides=moving, samples=100)
    assert aspect(found).values == pytest.approx([1, 10.5 / 9.5, 11 / 9], abs=0.05)
    draws = found.radius_draws.isel(point=[0, 128]).sum("point") / found.radius_draws.isel(
        point=[64, 192]
    ).sum("point")
    assert float(draws.mean()) == pytest.approx(11 / 9, abs=0.06)
    for name in ("circumference", "radius", "electrode_angle", "contact_impedance"):
        assert (found[f"{name}_low"] <= found[name] + 1e-9).all()
        assert (found[f"{name}_high"] >= found[name] - 1e-9).all()


@pytest.mark.parametrize("model", ["reduced", "full", "solid"])
def test_every_model_images_phase(surrogate, model):
    solid = ["boundary.height=15", "electrodes.height=2"] * (model == "solid")
    data = polyeit.simulate(spot, overrides=SMALL + solid, noise=1e-4)
    told = [*SMALL, *solid, "conductivity.complex=true", f"surrogate.reduced={model != 'full'}"]
    if model == "full":
        surrogate = polyeit.collocate(polyeit.Model(overrides=[*SMALL, "surrogate.kind=paper"]))
    found = polyeit.reconstruct(
        data,
        overrides=told,
        surrogate=None if solid else surrogate,
        samples=8 * (model == "reduced"),
    )
    true = np.angle(spot(found.x.values, found.y.values))
    assert np.sqrt(np.mean((found.phase - true) ** 2)) < 0.4 * true.std()
    assert np.log(found.conductivity).std() < 0.04
