"""All that a store's solves depend on, so that no run reuses those of another."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyeit.imaging.schema import STORE_FORMAT, body_from, body_record, stored_format
from polyeit.numerics.collocation.design import own_elements
from polyeit.numerics.common import Array
from polyeit.numerics.geometry.domain import Domain
from polyeit.numerics.geometry.mesh import Mesh
from polyeit.numerics.geometry.prism import Prism
from polyeit.numerics.geometry.simplices import SimplexMesh


@dataclass(frozen=True)
class Recipe:
    """design: its name. spread: if the design has one. mesh, directions: digests.

    A grid's order is no part of it, since grids of all orders share their solves.
    """

    design: str
    setup: Domain
    spread: float | None
    mesh: str
    directions: str | None

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any]) -> "Recipe":
        """Raises ValueError unless they match their fingerprint."""
        stored, version = attributes["recipe"], attributes["format_version"]
        setup = dict(stored["setup"])
        if "mesh" in setup:
            setup["mesh"] = SimplexMesh.from_text(attributes["mesh"])
        body = body_from(stored_format(stored), setup)
        if (
            _fingerprint(version, stored | {"setup": body_record(body)})
            != attributes["fingerprint"]
        ):
            raise ValueError("the fingerprint differs")
        if version == STORE_FORMAT:
            return cls(**stored | {"setup": body})
        # Before version 4 the kind of body settled the design.
        design = "derivatives" if version > 1 else "pairs"
        if version == 1 and attributes.get("kind") == "centred":
            design = "centred pairs"
        return cls(design, body, stored["spread"], stored["mesh"], stored.get("prior"))

    def as_attributes(self) -> dict[str, Any]:
        """What a store records. A given mesh is kept whole, so that its file is not needed."""
        mesh = getattr(self.setup, "mesh", None)
        return {
            "format_version": STORE_FORMAT,
            "recipe": self._record,
            "fingerprint": self.fingerprint,
        } | ({"mesh": mesh.as_text()} if mesh else {})

    @property
    def fingerprint(self) -> str:
        return _fingerprint(STORE_FORMAT, self._record)

    @property
    def _record(self) -> dict[str, Any]:
        return vars(self) | {"setup": body_record(self.setup)}

    def differences(self, other: "Recipe") -> str:
        """The names of what differs. The body's settings come first, as the rest follows them."""
        for mine, theirs in (
            map(body_record, (self.setup, other.setup)),
            (vars(self), vars(other)),
        ):
            if names := [name for name in mine | theirs if mine.get(name) != theirs.get(name)]:
                break
        return "design" if "design" in names else ", ".join(names)


def mesh_digest(setup: Domain) -> str:
    """It would differ if another machine divided or moved this body in another way."""
    mesh = own_elements(setup).mesh
    if isinstance(mesh, Mesh):
        nodes = np.rint(mesh.nodes.view(float) * 1e8).astype(int)
        return _digest([nodes.tolist(), mesh.triangles.tolist()])
    if isinstance(mesh, Prism):
        knots = mesh.outward.knots, mesh.around.knots, mesh.upward.knots
        return _rounded(np.concatenate([*knots, *mesh.pieces]), 6)
    return _rounded(setup.cell_sizes(np.full(setup.size, 0.01)), 6)


def covariance_digest(factor: Array) -> str:
    """Of factor · factorᵀ. A factor is unique only up to a rotation, but these norms are unique."""
    return _rounded(np.linalg.norm(_probes(len(factor)) @ factor, axis=1), 6)


def columns_digest(directions: Array) -> str:
    """Of a matrix itself, with the order and signs of its columns, but not of its last bits."""
    rows, columns = (_probes(length + 1)[1:, 1:] for length in directions.shape)
    return _rounded(np.r_[directions.shape, (rows @ directions @ columns.T).ravel()], 10)


def _probes(length: int) -> Array:
    return np.cos(np.outer([0, 1, 2], np.sqrt(np.arange(length))))


def _fingerprint(version: int, record: dict[str, Any]) -> str:
    # Whole numbers are read back as floats, so that 2 and 2.0 are one setting.
    return _digest(json.loads(json.dumps([version, record]), parse_int=float))


def _rounded(numbers: Array, digits: int) -> str:
    return _digest([f"{number:.{digits}g}" for number in numbers])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
