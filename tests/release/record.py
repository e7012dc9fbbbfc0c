"""Record what a release stores: `python tests/release/record.py NAME`, on its commit.

The archive NAME.tar.xz is then kept as it is, and the tests beside it open its contents.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from skfem import MeshTri

import polyeit

BODY = {
    "radius": {"mean": 10.0, "cos": [0.0, 0.2], "sin": []},
    "electrode_start_angles": list(np.arange(8) * np.pi / 4),
    "electrode_width": 2.0,
    "contact_impedances": [0.2] * 8,
    "conductivity": {"background": 0.3, "bumps": []},
    "currents": (np.eye(8) - np.roll(np.eye(8), 1, axis=0)).tolist(),
}
SETTINGS = """\
boundary: {radius: [9, 11], splines: 4}
electrodes: {count: 8}
conductivity: {rings: 1}
"""
SOLID = """\
subject: chest
boundary: {radius: [9, 11], splines: 4, height: 10}
electrodes: {count: 8, height: 2, z: [7, 3]}
conductivity: {rings: 1, layers: 2}
prior: {electrodes: 0.01, contacts: 0.05}
"""
COMPLEX = """\
boundary: {outline: [[11, 0], [8, 7], [0, 9], [-8, 7], [-11, 0], [-8, -7], [0, -9], [8, -7]]}
electrodes: {count: 8, belt: true}
conductivity: {rings: 2, complex: true}
"""
MESH = """\
boundary: {mesh: disk.vtu, mesh_unit: mm}
electrodes: {width: 3, centres: centres.txt}
conductivity: {cells: 8, range: [0.15, 0.9]}
prior: {electrodes: 0}
"""
STUDY = """\
boundary: {radius: [9, 11], splines: 4}
electrodes: {count: 8}
conductivity: {rings: 1}
prior: {leaks: true}
cluster: {workers: 1}
"""


def command(*arguments):
    called = [sys.executable, "-m", "polyeit", *map(str, arguments)]
    return subprocess.run(called, check=True, capture_output=True, text=True).stdout


def simulated_frames(folder):
    """An even body, then one with a conductive bump at (4, 0), read between neighbours."""
    frames = []
    for bumps in ([], [{"centre": [4.0, 0.0], "std": 3.0, "log_amplitude": 0.7}]):
        body = BODY | {"conductivity": {"background": 0.3, "bumps": bumps}}
        (folder / "body.json").write_text(json.dumps(body))
        solved = json.loads(command("forward", "body.json", "--mesh", "fine"))
        frames.append((np.array(BODY["currents"]).T @ solved["potentials"]).T.ravel())
    return frames * np.random.default_rng(0).normal(1, 1e-3, (2, 64))


def study(params, out="study"):
    command("run", params, "--out", out, "--until", "projection")
    for entry in Path(out).iterdir():
        if entry.suffix in (".html", ".ipynb") or entry.name == "figures":
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def a883182(folder):
    (folder / "small.yaml").write_text(SETTINGS)
    frames = simulated_frames(folder)
    for name, rows in (("empty", frames[:1]), ("bump", frames[1:]), ("series", frames)):
        np.savetxt(folder / f"{name}.txt", rows)
    study("small.yaml")
    common = {"surrogate": "study/surrogate.zarr"}
    polyeit.reconstruct("bump.txt", samples=8, out="results/bump", **common)
    polyeit.reconstruct(
        "series.txt",
        reference="empty.txt",
        overrides={"prior.kind": "tv"},
        out="results/series",
        **common,
    )


def b30caa3(folder):
    """A solid that breathes on its +x side, and a plane body with a phase."""
    (folder / "solid.yaml").write_text(SOLID)
    (folder / "complex.yaml").write_text(COMPLEX)
    empty, full = (
        polyeit.simulate(body, params="solid.yaml", currents="adjacent", noise=0, mesh="paper")
        for body in (0.3, lambda x, y, z: 0.3 - 0.1 * np.exp(-((x - 5) ** 2 + y**2) / 18))
    )
    filled = np.sin(np.pi * np.arange(33) / 8)[:, None] ** 2
    frames = empty.voltages + filled * (full.voltages - empty.voltages)
    frames = frames * np.random.default_rng(0).normal(1, 1e-4, frames.shape)
    phased = polyeit.simulate(
        lambda x, y: 0.3 + (0.3 + 0.15j) * np.exp(-((x - 4) ** 2 + y**2) / 18),
        params="complex.yaml",
        currents="adjacent",
    )
    for name, voltages in (("empty", frames[0]), ("series", frames), ("complex", phased.voltages)):
        patterns = {"CurrentPattern": empty.currents[::8].T, "MeasPattern": empty.measures[:8].T}
        np.savez(name, Uel=voltages.reshape(*voltages.shape[:-1], 8, 8).T, **patterns)
    study("solid.yaml")
    timed = polyeit.Measurement(empty.currents, empty.measures, frames, times=np.arange(33) / 2)
    polyeit.reconstruct(
        timed, surrogate="study/surrogate.zarr", reference="empty.npz", out="results/series"
    )
    polyeit.reconstruct("complex.npz", params="complex.yaml", out="results/complex")


def r5245911(folder):
    """A mesh's surrogate and result, and a study with its reports and one of its cases."""
    disk, turns = MeshTri.init_circle(3).scaled([100, 100]), np.arange(8) * np.pi / 4
    meshio.write_points_cells("disk.vtu", np.c_[disk.p.T, 0 * disk.p[0]], {"triangle": disk.t.T})
    np.savetxt("centres.txt", 10 * np.c_[np.cos(turns), np.sin(turns)], "%.3f")
    (folder / "mesh.yaml").write_text(MESH)
    bump = polyeit.simulate(
        lambda x, y: 0.3 + 0.3 * np.exp(-((x - 4) ** 2 + y**2) / 18),
        params="mesh.yaml",
        currents="adjacent",
    )
    np.savetxt("bump.txt", bump.voltages[None])
    study("mesh.yaml", "mesh")
    polyeit.reconstruct("bump.txt", surrogate="mesh/surrogate.zarr", out="results/bump")
    (folder / "small.yaml").write_text(STUDY)
    command("run", "small.yaml", "--out", "study", "--until", "simulated")
    # The other releases' archives hold stores of these kinds, and cases are all alike.
    for pattern in ("*/collocation.zarr", "study/*.zarr", "*/*/squircle", "*/*/pear/fi*"):
        for path in list(folder.glob(pattern)):
            shutil.rmtree(path)
    for path in [*Path("study").glob("0*"), *Path("study").glob("figures/*.png")]:
        # Pictures and formulas would take megabytes, and this release kept no checksums.
        path.write_bytes(path.read_bytes()[:2000])


def make_portable(folder):
    """Drop the reports, which are large, and this machine's path."""
    for report in folder.glob("results/*/report.html"):
        report.unlink()
    for path in [*folder.rglob("*.json"), *folder.glob("study/0*")]:
        path.write_bytes(path.read_bytes().replace(bytes(folder), b"/recorded"))


if __name__ == "__main__":
    from contextlib import chdir

    archive = Path(__file__).with_name(sys.argv[1]).resolve()
    with TemporaryDirectory() as scratch, chdir(scratch):
        {"a883182": a883182, "b30caa3": b30caa3, "5245911": r5245911}[sys.argv[1]](Path.cwd())
        make_portable(Path.cwd())
        shutil.make_archive(str(archive), "xztar")
