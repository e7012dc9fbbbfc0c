import io
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy
from openpyxl import Workbook
from scipy import sparse
from scipy.io import loadmat, savemat

from polyeit.imaging.readers import matfile
from polyeit.imaging.readers.options import DataOptions
from polyeit.imaging.readers.read import read, split_selector
from polyeit.numerics.common import InputError

ADJACENT = np.eye(16) - np.roll(np.eye(16), 1, axis=0)


def kit4(disk, measures=ADJACENT):
    currents = 1.4 * ADJACENT[:, :15]
    return {
        "CurrentPattern": currents,
        "MeasPattern": measures,
        "Uel": measures.T @ disk.resistance @ currents,
    }


def eidors(disk):
    """The stimulation struct for 5 mA, and its readings."""
    truth = disk.measure(disk.quads())
    stim = np.empty(
        (1, 16), dtype=[("stimulation", "O"), ("stim_pattern", "O"), ("meas_pattern", "O")]
    )
    for k in range(16):
        drive, sense = 0.005 * truth.currents[13 * k, :, None], truth.measures[13 * k : 13 * k + 13]
        stim[0, k] = "Amp", sparse.csc_array(drive), sparse.csc_array(sense)
    return stim, 5 * truth.voltages[:, None]


def save_v73(path, variables):
    def put(group, name, value):
        if sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = value.shape[0]
            node.update(
                data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
            )
        elif value.dtype == object:
            items = [put(refs, str(len(refs)), item).ref for item in value.ravel()]
            node = group.create_dataset(name, data=np.array(items, dtype=h5py.ref_dtype)[:, None])
            node.attrs["MATLAB_class"] = np.bytes_("cell")
        elif value.dtype.names:
            node = group.create_group(name)
            for field in value.dtype.names[1:]:
                items = [put(refs, str(len(refs)), item).ref for item in value[field].ravel()]
                node[field] = np.array(items, dtype=h5py.ref_dtype)[:, None]
        else:
            node = group.create_dataset(name, data=value.T, compression="gzip")
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_v7(path, variables):
    savemat(path, variables, do_compression=True)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.mat"


@pytest.mark.parametrize("save", [savemat, save_v7, save_v73, save_npz])
def test_kit4(path, disk, save):
    save(path, kit4(disk))
    disk.check(read(path), 240)


@pytest.mark.parametrize("suffix", ["", "ref"])
def test_ktc2023_with_missing_readings(path, disk, suffix):
    currents, measures, voltages = kit4(disk, ADJACENT[:, :13].astype("int16")).values()
    voltages[:2] = np.nan
    savemat(
        path,
        {f"Inj{suffix}": currents, "Mpat": measures, f"Uel{suffix}": voltages.T.reshape(-1, 1)},
    )
    disk.check(read(path), 11 * 15)


def test_an_unknown_ground_is_removed_from_the_readings_that_remain(path, disk):
    variables = kit4(disk, np.eye(16))
    variables["Uel"] += np.arange(15)
    variables["Uel"][3, 5] = np.nan
    savemat(path, variables)
    disk.check(read(path), 239)
    recording = read(path, DataOptions(exclude=(1,)))
    disk.check(recording, 14 * 15 - 1)
    assert np.abs(recording.first.measures[np.isfinite(recording.first.voltages), 0]).max() < 1e-12


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_eidors(path, disk, save):
    stim, voltages = eidors(disk)
    save(path, {"stim": stim, "v": voltages * [1, 2, 3]})
    recording = read(path)
    disk.check(recording, 208)
    assert recording.frame_count == 3
    assert recording.first.currents.max() == pytest.approx(5)


def test_eidors_magnitudes(path, disk):
    stim, voltages = eidors(disk)
    savemat(path, {"stim": stim, "v": np.abs(voltages)})
    disk.check(read(path), 208)
    savemat(path, kit4(disk) | {"Uel": np.abs(kit4(disk)["Uel"])})
    disk.check(read(path), 240)


def test_eidors_nested_with_several_data(path, disk):
    stim, voltages = eidors(disk)
    model = {"fwd_model": {"name": "tank", "stimulation": stim}}
    savemat(path, {"img": model, "vh": {"meas": voltages}, "vi": {"meas": 2 * voltages}})
    with pytest.raises(InputError, match=r"data\.variable.*vh.*vi"):
        read(path)
    disk.check(read(f"{path}:vh"), 208)
    disk.check(read(f"{path}:vh", DataOptions(variable="vi")), 208)
    disk.check(read(path, DataOptions(variable="vh")), 208)


def test_eidors_series_with_a_selection_and_a_label(path, disk):
    stim, voltages = eidors(disk)
    stim["stimulation"] = "mA"
    select = np.array([len(set(quad)) == 4 for quad in disk.quads(driven=True)])
    data = np.empty(3, dtype=[("meas", "O"), ("time", "O")])
    for k in range(3):
        data[k] = np.full((256, 1), 9.0), 7 + k / 2
        data[k]["meas"][select] = voltages * (k + 1)
    savemat(path, {"fmdl": {"stimulation": stim, "meas_select": select}, "vv": data})
    recording = read(path)
    disk.check(recording, 208)
    np.testing.assert_allclose(list(recording.frames()), (voltages * [1, 2, 3]).T)
    assert recording.times == pytest.approx([0, 0.5, 1])
    assert any("labelled mA" in note for note in recording.notes)


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_a_cell_array_is_a_series(path, disk, save):
    frame, cells = disk.measure(disk.quads()).voltages, np.empty(3, object)
    cells[:] = [frame[:, None] * k for k in (1, 2, 3)]
    save(path, {"frames": cells})
    np.testing.assert_allclose(list(read(path).frames()), np.outer([1, 2, 3], frame))
    np.testing.assert_allclose(list(read(f"{path}:frames{{2}}").frames()), [2 * frame])


def test_variables_inside_a_struct(path, disk):
    savemat(path, {"data": kit4(disk), "depth": 2})
    disk.check(recording := read(path), 240)
    assert "These variables are not used: depth." in recording.notes


def test_version_4_with_a_current_and_a_unit(path, disk):
    frame = disk.measure(disk.quads()).voltages
    savemat(path, {"v_mV": 2000 * frame, "current_mA": 2, "who": "Ada"}, format="4")
    disk.check(read(path), 208)


@pytest.mark.parametrize("forks", [matfile._FORKS, False])
def test_hdf5_whatever_its_header_says(path, disk, monkeypatch, forks):
    monkeypatch.setattr(matfile, "_FORKS", forks)
    save_v73(path, kit4(disk))
    path.write_bytes(path.read_bytes().replace(b"MATLAB 7.3", b"MATLAB 7.0"))
    disk.check(read(path), 240)


def test_a_colon_in_a_name_selects_nothing(path):
    path.touch()
    assert split_selector(f"{path}:x") == (path, "x")
    (odd := path.with_name("data.mat:x")).touch()
    assert split_selector(odd) == (odd, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Uel": np.ones((16, 14))}, "240 readings"),
        ({"CurrentPattern": np.ones((16, 15))}, "sum to zero"),
        ({"CurrentPattern": np.full((16, 15), np.nan)}, "missing values"),
        ({"CurrentPattern": np.ones((16, 2000))}, "limit of 25,000 readings"),
        ({"MeasPattern": np.ones((15, 16))}, "one row an electrode"),
        ({"Uel": np.full((16, 15), np.nan)}, "no readings"),
    ],
)
def test_faults(path, disk, change, message):
    savemat(path, kit4(disk) | change)
    with pytest.raises(InputError, match=message):
        read(path)


def test_files_written_by_matlab_read_as_in_scipy():
    folder = scipy.io.matlab.__path__[0] + "/tests/data/"
    for name in "test3dmatrix_6.1_SOL2", "testmatrix_7.4_GLNX86", "testsparse_6.5.1_GLNX86":
        if not (file := Path(folder, f"{name}.mat")).exists():
            pytest.skip("SciPy is installed without its test files")
        ((key, found),) = matfile.load_mat(file).items()
        expected = loadmat(file, spmatrix=False)[key]
        np.testing.assert_array_equal(
            found, expected.toarray() if sparse.issparse(expected) else expected
        )


@pytest.mark.parametrize("save", [save_v7, save_v73, save_npz])
def test_the_limit_applies_to_the_unpacked_size(path, monkeypatch, save):
    for module in "matfile", "limits":
        monkeypatch.setattr(f"polyeit.imaging.readers.{module}.MAX_LOADED_BYTES", 100_000)
    save(path, {"v": np.zeros((208, 1000))})
    with pytest.raises(InputError, match="100,000 bytes unpacked"):
        read(path)


def test_huge_inputs_are_refused(path):
    savemat(path, {"v": sparse.csc_array((10**9, 10))})
    with pytest.raises(InputError, match="unpacked"):
        read(path)
    with path.open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(InputError, match="2,000,000,000 bytes"):
        read(path)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_nothing_is_unpickled(path, tmp_path, save):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with path.open("wb") as file:
        save(file, np.array([Marker()]))
    with pytest.raises(InputError):
        read(path)
    assert not (tmp_path / "unpickled").exists()


@pytest.fixture(scope="module")
def originals(tmp_path_factory, disk, make_disk):
    """The bytes of one sound file of each kind."""
    path, small, files = tmp_path_factory.mktemp("damage") / "file", make_disk(8), {}
    stim, voltages = eidors(disk)
    quads = small.quads()
    values = small.measure(quads).voltages
    table = np.c_[quads + 1, values]

    def save_xlsx():
        book, packed = Workbook(), io.BytesIO()
        book.active.append(values.tolist())
        book.save(packed)
        path.write_bytes(packed.getvalue())

    def save_npy():
        with path.open("wb") as file:
            np.save(file, values)

    for kind, save in {
        "v6": lambda: savemat(path, kit4(disk), appendmat=False),
        "v7": lambda: save_v7(path, kit4(disk)),
        "v73": lambda: save_v73(path, kit4(disk)),
        "eidors": lambda: savemat(path, {"s": stim, "v": voltages}, appendmat=False),
        "npz": lambda: save_npz(path, kit4(disk)),
        "npy": save_npy,
        "xlsx": save_xlsx,
        "bare": lambda: np.savetxt(path, [values, values], "%.4f"),
        "readings": lambda: np.savetxt(path, table, "%.4g", ",", header="a,b,m,n,u"),
        "frames": lambda: np.savetxt(path, [values], "%.4g", ";", header=";".join(map(str, quads))),
    }.items():
        save()
        first = read(path).first
        (small if kind in ("npy", "xlsx", "bare", "readings", "frames") else disk).check(
            read(path), len(first.voltages), 1e-3
        )
        files[kind] = path.read_bytes(), first.voltages
    return path, files


def damage_and_read(originals, kind, seed):
    """Whether the damaged file still gives nearly all of the original's readings."""
    path, files = originals
    random, data = np.random.default_rng(seed), bytearray(files[kind][0])
    for _ in range(random.integers(1, 4)):
        at = int(len(data) * random.random() ** 2)
        junk = random.choice(
            [random.bytes(1), random.bytes(4), b"\xff" * 4, b"0", b",", b"\n", b""]
        )
        data[at : at + random.choice([len(junk), 1, len(data)], p=[0.8, 0.1, 0.1])] = junk
    path.write_bytes(data)
    try:
        recording = read(path)
    except InputError as fault:
        assert path.name in str(fault)
        return False
    found, original = recording.first.voltages, files[kind][1]
    assert np.isfinite(recording.first.currents).all()
    assert [len(frame) for frame in recording.frames()] == [len(found)] * recording.frame_count
    return np.isin(original, found).mean() > 0.9


@pytest.mark.parametrize(
    "kind", ["v6", "v7", "eidors", "npz", "npy", "xlsx", "bare", "readings", "frames"]
)
def test_damage_gives_a_message_or_a_whole_recording(originals, kind):
    outcomes = [damage_and_read(originals, kind, seed) for seed in range(40)]
    assert not all(outcomes)
    # Some damage is harmless, though little in a packed file.
    assert any(outcomes) or any(damage_and_read(originals, kind, seed) for seed in range(40, 400))


@pytest.mark.parametrize("seed", range(3))
def test_damage_to_hdf5(originals, seed):
    damage_and_read(originals, "v73", seed)


def test_real_montreal_frames(public_data):
    (file,) = public_data("montreal/*.mat")
    recording = read(f"{file}:zc_demo3")
    counts = loadmat(file)["zc_demo3"].T
    assert not recording.calibrated
    np.testing.assert_array_equal(list(recording.frames()), np.where(counts, -counts, np.nan))


def test_real_act3_saline_has_its_known_conductivity(public_data):
    first = read(public_data("act3/ACT2006r.txt")[0]).first
    drive = first.currents[0]  # cos θ, whose potential is current density × radius / conductivity
    resistance = first.voltages[:32] @ drive / (drive @ drive)
    assert 32 / (2 * np.pi * 1.6 * resistance) == pytest.approx(4.24, rel=0.1)
    assert drive.max() == pytest.approx(0.2)
