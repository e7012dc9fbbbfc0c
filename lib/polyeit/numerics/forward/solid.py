"""The complete electrode model of a solid, y ↦ R in kΩ, for real or complex materials.

With s = r′/r, the power in the body is the integral over ρ, φ and z of σ (a² + b² + c²), where

    a = √ρ ∂u/∂ρ,    b = ∂u/∂φ / √ρ − s a,    c = √ρ r ∂u/∂z.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from polyeit.numerics.common import Array
from polyeit.numerics.forward.diagonalised import OFFSETS, Diagonalised, neighbourhoods
from polyeit.numerics.forward.patches import Patches
from polyeit.numerics.forward.resistance import mean_free_basis, pack
from polyeit.numerics.geometry.body import InvalidGeometry, Phantom
from polyeit.numerics.geometry.cells import Cells
from polyeit.numerics.geometry.outline import boundary_points
from polyeit.numerics.geometry.prism import DEGREE, FINE, WORKING, Line, Prism, build_prism
from polyeit.numerics.geometry.solid import Solid, SolidBody

# The error of the fields, in energy. That of R is its square.
TOLERANCE, _FINE_TOLERANCE = 1e-4, 1e-3
_MOST_ITERATIONS = 1000
_SAMPLED_LAYERS = 60  # in which a conductivity that is a function is taken as constant in z


class SolidModel:
    """A forward model with exact derivatives."""

    def __init__(self, setup: Solid, fineness: float = WORKING, tolerance: float = TOLERANCE):
        self.setup, self.tolerance = setup, tolerance
        self.mesh = build_prism(setup.body(), fineness)
        self._shares = self.mesh.cell_shares(setup.section.cells)

    def resistance(self, y: Array) -> Array:
        return self._solution(self.setup.body(y)).resistance

    def fine_resistance(self, y: Array) -> Array:
        """Packed R on the fine mesh."""
        return self._fine.resistance(y)

    def simulate(self, phantom: Phantom, fine: bool) -> Array:
        """Packed R on a mesh made for the phantom."""
        body = self.setup.body_of(phantom)
        return solve(body) if fine else solve(body, WORKING)

    def linearise(self, y: Array, geometry: bool = True) -> tuple[Array, Array]:
        """R and its Jacobian, whose columns past the materials are zero without `geometry`."""
        setup, section, body = self.setup, self.setup.section, self.setup.body(y)
        solution, groups = self._solution(body), setup.groups
        by_cell, by_radius, by_slope = solution.rates(self._shares)
        currents = mean_free_basis(setup.electrodes)
        by_contact, by_beneath, moves = solution.patches.rates(currents, solution.trace)
        layers, points = solution.patches.footprints
        radii = len(self.mesh.outward.points)
        outermost = self._shares[:, radii - 1 :: radii]
        beneath = (layers.T[:, None] * (outermost @ points.T)).reshape(len(by_cell), -1)
        moves, angles = pack(moves + moves.mT) / 2, self.mesh.around.points

        jacobian = np.zeros((setup.size, len(solution.resistance)), solution.resistance.dtype)
        by_cell += beneath @ pack(by_beneath)
        jacobian[groups["conductivity"]] = by_cell * np.asarray(body.conductivity)[:, None]
        jacobian[groups["contacts"]] = pack(by_contact)
        jacobian[groups["shape"]] = section.shape_basis(angles).T @ by_radius
        jacobian[groups["shape"]] += section.shape_basis(angles, 1).T @ by_slope
        jacobian[groups["heights"]] = moves[:, 2]
        jacobian *= setup.scales[:, None]
        by_end = moves[:, :2].reshape(2 * setup.electrodes, -1)
        in_plane = slice(setup.materials, groups["heights"].start)
        jacobian[in_plane] += section.ends_jacobian(body).T @ by_end
        jacobian[setup.materials :] *= geometry
        return solution.resistance, jacobian.T

    def _solution(self, body: SolidBody) -> "Solution":
        by_layer = np.asarray(body.conductivity).reshape(body.layers, -1)
        return Solution(self.mesh, body, by_layer @ self._shares, self.tolerance)

    @cached_property
    def _fine(self) -> "SolidModel":
        return SolidModel(self.setup, FINE, _FINE_TOLERANCE)


def solve(body: SolidBody, fineness: float = 2.0) -> Array:
    """Packed R of any solid body, on a mesh made for it: by default, finer than any fit's."""
    mesh = build_prism(body, fineness)
    if callable(body.conductivity):
        points = np.outer(boundary_points(body.outline, mesh.around.points), mesh.outward.points)
        z = (np.arange(_SAMPLED_LAYERS) + 0.5) * body.height / _SAMPLED_LAYERS
        points, z = np.broadcast_arrays(points.ravel(), z[:, None])
        conductivity = np.broadcast_to(body.conductivity(points, z), z.shape)
    else:
        by_layer = body.conductivity.reshape(body.layers, -1)
        conductivity = by_layer @ mesh.cell_shares(Cells.of(by_layer))
    conductivity = conductivity[:1] if (conductivity == conductivity[0]).all() else conductivity
    return Solution(mesh, body, conductivity, _FINE_TOLERANCE).resistance


def image_bytes(setup: Solid, fineness: float = FINE) -> float:
    """Roughly the memory that an image takes: a solve's largest arrays, and the fit's."""
    mesh, count = build_prism(setup.body(), fineness), setup.electrodes
    near = np.abs(mesh.upward.knots[:, None] - setup.z).min(axis=1)
    wall = mesh.around.size * (np.sum(near < setup.electrode_height / 2 + 1.5 * mesh.step) + 1.0)
    pieces = len(mesh.pieces[0]) * len(mesh.pieces[1])
    solving = mesh.unknowns * (3 * mesh.around.size + 12 * count) + 3 * wall**2
    return 8 * (solving + 4 * count * pieces**2 + setup.size * (2 * count**2 + 4000))


class Solution:
    """The fields of the mean-free currents, for a conductivity (layers, φ points · ρ points)."""

    def __init__(self, mesh: Prism, body: SolidBody, conductivity: Array, tolerance: float):
        self._mesh, angles = mesh, mesh.around.points
        self._radius = body.outline.radius(angles)
        self._skew = body.outline.radius(angles, 1) / self._radius
        kind = np.result_type(conductivity, body.contacts)
        self._conductivity = conductivity.astype(kind).reshape(len(conductivity), len(angles), -1)
        self.patches = patches = Patches(mesh, body, self._conductivity[:, :, -1])

        # A typical plane, times a level in each layer, is solved directly. The rest is iterated.
        logs = np.log(self._conductivity)
        typical = np.exp(logs.mean(axis=0))
        levels = np.exp(logs.real.mean(axis=(1, 2)) - logs.real.mean())
        (stiffness, mass), (squares, self._waves) = (
            self._bands(typical),
            mesh.upward.waves_in(levels),
        )
        bands = stiffness + squares[:, None, None, None] * mass
        # A wire from the axis to ground: no current flows in it, as loads sum to zero.
        bands[0, 0, 0, DEGREE * mesh.outward.size] *= 2
        size, nodes = len(patches.rows) * len(patches.columns), patches.nodes
        pairs = (index.ravel() for index in np.broadcast_arrays(nodes[:, :, None], nodes[:, None]))
        shunt = sparse.csr_array((patches.shunt.ravel(), tuple(pairs)), (size, size))
        inverse = Diagonalised(bands, self._waves[patches.rows], patches.columns, shunt)

        currents, loads = mean_free_basis(len(nodes)), np.zeros((size, len(nodes)), kind)
        loads[nodes, np.arange(len(nodes))[:, None]] = patches.loads
        loads = loads @ currents
        self._fields, direct = inverse.from_wall(loads), currents.T * patches.resistance @ currents
        if len(conductivity) > 1:
            power = np.abs(np.diag(direct + loads.T @ inverse.trace(self._fields)))
            rest = self._conductivity - levels[:, None, None] * typical
            direct = direct + self._iterate(inverse, rest, tolerance**2 * power)
        self.trace = inverse.trace(self._fields)
        resistance = direct + loads.T @ self.trace
        self.resistance = pack(resistance + resistance.T) / 2

    def rates(self, shares: sparse.csr_array) -> tuple[Array, Array, Array]:
        """Packed R's rates through the interior: by each cell's σ, and by r and r′ at φ points."""
        around, outward = self._mesh.around, self._mesh.outward
        root, count = np.sqrt(outward.points)[:, None], self._fields.shape[-1]
        # At each φ point, what takes u, ∂u/∂φ and ∂u/∂z along the radius to a, b and c.
        parts: Array = np.zeros((len(around.points), len(root), 3, 3, outward.size))
        parts[:, :, 0, 0] = root * outward.slopes
        parts[:, :, 1, 0] = -self._skew[:, None, None] * root * outward.slopes
        parts[:, :, 1, 1] = outward.values / root
        parts[:, :, 2, 2] = self._radius[:, None, None] * root * outward.values
        parts *= np.sqrt(np.outer(around.weights, outward.weights))[:, :, None, None, None]
        parts = parts.reshape(len(parts), 3 * len(root), -1)
        values, slopes = sparse.csr_array(around.values), sparse.csr_array(around.slopes)

        kind, planes = self._fields.dtype, np.tensordot(self._waves, self._fields, 1)
        by_cell, (shear, stretch) = [], np.zeros((2, len(parts), count, count), kind)
        powers = np.empty((len(parts), len(root), len(self.resistance)), kind)
        for sigma, (touched, slab) in zip(self._conductivity, self._slabs, strict=True):
            u, rise = (
                np.tensordot(slab, planes[touched], 1)
                .transpose(0, 2, 3, 1, 4)
                .reshape(2, around.size, -1)
            )
            # A few angles at a time, so that their gradients stay in the processor's cache.
            step = 1 + 2**16 // (3 * len(root) * count * max(slab.shape[1], count // 3))
            along = values @ u, slopes @ u, values @ rise
            for some in (slice(k, k + step) for k in range(0, len(parts), step)):
                near = np.hstack([each[some] for each in along])
                gradient = parts[some] @ near.reshape(len(near), 3 * outward.size, -1)
                at_points = gradient.reshape(len(near), len(root), -1, count)
                powers[some] = pack(at_points.mT @ at_points.copy())
                a, b, c = np.moveaxis(gradient.reshape(len(near), len(root), 3, -1), 2, 0)
                stacked, weights = (len(near), -1, count), sigma[some, :, None]
                shear[some] += (weights * a).reshape(stacked).mT @ b.reshape(stacked)
                stretch[some] += (weights * c).reshape(stacked).mT @ c.reshape(stacked)
            by_cell.append(-(shares @ powers.reshape(sigma.size, -1)))
        by_slope = pack(shear + shear.mT) / self._radius[:, None]
        by_radius = -2 * pack(stretch) / self._radius[:, None] - self._skew[:, None] * by_slope
        return np.vstack(by_cell), by_radius, by_slope

    def _iterate(self, inverse: Diagonalised, rest: Array, allowed: Array) -> Array:
        """Conjugate gradients on the `rest` of σ that `inverse` leaves out, without conjugation.

        Returns fieldsᵀ residuals, which squares the error that is left in R.
        """
        departures = list(zip(self._slabs, np.stack(self._bands(rest), axis=1), strict=True))

        def added(fields: Array) -> Array:
            # On the splines a layer touches only a few planes, where it touches every wave.
            planes = np.tensordot(self._waves, fields, 1)
            beside, loads = neighbourhoods(planes), np.zeros_like(planes)
            for (touched, slab), bands in departures:
                overlaps = np.hstack([*slab.mT @ slab])
                products = bands[:, None] @ beside[touched]
                loads[touched] += np.tensordot(
                    overlaps, np.reshape(products, (-1, *planes.shape[1:])), 1
                )
            return np.tensordot(self._waves.T, loads, 1)

        residual = -added(self._fields)
        # `plain` is the typical body's matrix times `direction`, which needs no product.
        direction, plain, before = np.zeros_like(residual), np.zeros_like(residual), np.ones(1)
        for _ in range(_MOST_ITERATIONS):
            step = inverse.solve(residual)
            power = _dots(step, residual)
            error = power if np.isrealobj(step) else _dots(step.conj(), residual)
            if np.all(np.abs(error) <= allowed):
                return np.tensordot(self._fields, residual, ((0, 1, 2), (0, 1, 2)))
            # In place, since fresh arrays of this size cost more than the arithmetic.
            for old, new in ((direction, step), (plain, residual)):
                old *= power / before
                old += new
            product = added(direction)
            product += plain
            length, before = power / _dots(direction, product), power
            self._fields += np.multiply(length, direction, out=step)
            residual -= np.multiply(length, product, out=product)
        raise InvalidGeometry("the conductivity's contrast is too great to solve for")

    @cached_property
    def _slabs(self) -> list[tuple[slice, Array]]:
        """Each layer's z splines, and rows (2, ·, those) whose squares sum to ∫ u² and ∫ u′²."""
        line, found = self._mesh.upward, []
        for share in line.shares(len(self._conductivity)):
            bases = np.sqrt(share * line.weights)[:, None] * np.stack([line.values, line.slopes])
            first, last = np.flatnonzero(bases[0].any(axis=0))[[0, -1]]
            touched = slice(first, last + 1)
            rows = np.linalg.qr(bases[:, share > 0][:, :, touched], "r")
            found.append((touched, np.asarray(rows)))
        return found

    def _bands(self, conductivity: Array) -> tuple[Array, Array]:
        """The plane matrices of σ (a² + b²) and σ ρ r² u², for σ (..., φ points, ρ points)."""
        around, outward = self._mesh.around, self._mesh.outward
        rho, skew = outward.points, self._skew[:, None]

        def term(weight: Array, by_angle: tuple[int, int], by_radius: tuple[int, int]) -> Array:
            left, right = (_basis(around, order) for order in by_angle)
            right = np.stack([np.roll(right, -offset, axis=1) for offset in OFFSETS], axis=2)
            angular = (left[:, :, None] * right).reshape(len(left), -1).T * around.weights
            radial = np.einsum(
                "p,pa,pb->pab", outward.weights, *(_basis(outward, k) for k in by_radius)
            )
            return np.tensordot(angular @ (conductivity * weight), radial, 1)

        stiffness = term(rho * (1 + skew**2), (0, 0), (1, 1)) + term(1 / rho, (1, 1), (0, 0))
        stiffness -= term(skew, (0, 1), (1, 0)) + term(skew, (1, 0), (0, 1))
        both = np.stack([stiffness, term(rho * self._radius[:, None] ** 2, (0, 0), (0, 0))])
        rows = (*both.shape[:-3], around.size)
        both = both.reshape(*rows, len(OFFSETS), outward.size, -1).swapaxes(-2, -3)
        stiffness, mass = both.reshape(*rows, outward.size, -1)
        return stiffness, mass


def _basis(line: Line, derivative: int) -> Array:
    return line.slopes if derivative else line.values


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("nk,nk->k", *(field.reshape(-1, field.shape[-1]) for field in (first, second)))
