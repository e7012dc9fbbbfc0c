"""Implementing `Domain` adds a kind of body: here a wheel of resistors, which has no outline."""

from dataclasses import dataclass

import numpy as np
import pytest

import polyeit
from polyeit.imaging.schema import body_record
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.domain import Domain

COUNT, RADIUS = 8, 10.0
TURNS = 2 * np.pi * np.arange(COUNT) / COUNT
NODES = np.vstack([RADIUS * np.c_[np.cos(TURNS), np.sin(TURNS)], [0, 0]])
# The resistors of the rim, and then the spokes, by the nodes that they join. The hub is the last.
JOINS = np.array([(k, (k + 1) % COUNT) for k in range(COUNT)] + [(k, COUNT) for k in range(COUNT)])


@dataclass(frozen=True)
class Wheel(Domain):
    """Each cell is a resistor, and each node of the rim an electrode. It may be slightly oval."""

    conductivity = (0.1, 1.0)
    contact = (0.05, 1.0)
    electrodes = COUNT
    mean_radius = RADIUS
    electrode_areas = np.ones(COUNT)
    depths = np.repeat([0.1, 0.5], COUNT)
    scales = np.r_[np.log(np.repeat([10, 20], [2 * COUNT, COUNT])), 0.02]

    @property
    def groups(self):
        names = "conductivity", "contacts", "shape", "electrodes"
        edges = [0, 2 * COUNT, 3 * COUNT, 3 * COUNT + 1, 3 * COUNT + 1]
        return dict(zip(names, map(slice, edges, edges[1:]), strict=True))

    def elements(self, solvers):
        return Kirchhoff(self)

    def admits(self, geometry):
        return np.abs(self.scales[-1] * geometry[..., 0]) < 1

    def nodes(self, y):
        return NODES if y is None else NODES * (1 + self.scales[-1] * y[-1] * np.array([1, -1]))

    def centres(self, y=None):
        return self.nodes(y)[JOINS].mean(axis=1)

    def cell_sizes(self, y=None):
        return np.full(len(JOINS), np.pi * RADIUS**2 / len(JOINS))

    def electrode_points(self, y=None):
        return self.nodes(y)[:COUNT]

    def geometry_prior(self, shape, electrodes, smooth=True):
        return np.array([[shape]])

    def dilation(self, geometry):
        return np.zeros(1)

    def outputs(self, y):
        return {}


@dataclass
class Kirchhoff:
    """The wheel's forward model, with the hub grounded."""

    setup: Wheel
    mesh = None

    def resistance(self, y):
        return self._solved(y, *self.setup.material_values(y))

    fine_resistance = resistance

    def linearise(self, y, geometry=True):
        steps = 1e-20j * np.eye(len(y))  # a complex step gives derivatives without rounding
        slopes = [self.resistance(y + step).imag / 1e-20 for step in steps]
        return self.resistance(y), np.transpose(slopes)

    def simulate(self, phantom, fine):
        return self._solved(None, phantom.at(self.setup.centres()), phantom.contacts)

    def _solved(self, y, conductivities, contacts):
        lengths = np.sqrt(np.sum(np.subtract(*self.setup.nodes(y)[JOINS.T]) ** 2, axis=1))
        conductances = conductivities * RADIUS / lengths
        incidence = np.subtract(*np.eye(COUNT + 1)[JOINS.T])[:, :COUNT]
        transfer = np.linalg.inv(incidence.T * conductances @ incidence) + np.diag(contacts)
        return pack(mean_free_basis(COUNT).T @ transfer @ mean_free_basis(COUNT))


@pytest.fixture(autouse=True)
def wheel(monkeypatch):
    monkeypatch.setattr(Settings, "setup", Wheel())


def bump(x, y):
    return 0.3 * np.exp(np.exp(-((x - 5) ** 2 + (y - 4) ** 2) / 50))


def test_an_even_wheel_reads_as_its_fourier_modes_say():
    made = polyeit.simulate(0.3, contacts=0.2, currents=np.cos(2 * TURNS)[:, None], noise=0)
    # Mode 2 of 8 flows down a spoke, and by 2 − 2 cos(π/2) along chords of 2 sin(π/8) radii.
    conductance = 0.3 * (1 + 1 / np.sin(np.pi / 8))
    assert made.voltages == pytest.approx((1 / conductance + 0.2) * np.cos(2 * TURNS))


def test_a_wheel_is_simulated_and_fitted():
    made = polyeit.simulate(bump, currents="adjacent", noise=1e-4)
    found = polyeit.reconstruct(made)
    assert made.truth.conductivity.values == pytest.approx(bump(*Wheel().centres().T))
    assert found.conductivity.values == pytest.approx(made.truth.conductivity.values, rel=0.05)
    assert found.misfit < 2e-3 and "boundary_x" not in found
    assert polyeit.score(found, made.truth)["conductivity_error"] < 0.15


def test_what_a_wheel_lacks_is_refused_by_name():
    made = polyeit.simulate(bump, currents="adjacent")
    with pytest.raises(polyeit.InputError, match="has no outline"):
        polyeit.reconstruct(made, overrides={"boundary.circumference": 60})
    with pytest.raises(polyeit.InputError, match="Wheel has no stored format"):
        body_record(Wheel())
