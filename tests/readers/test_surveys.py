"""Files of resistivity meters and direct-current rigs."""

import numpy as np
import pytest

import polyeit
from polyeit.imaging.readers.options import DataOptions, Request
from polyeit.imaging.readers.read import load, read
from polyeit.numerics.common import InputError

ABMN = ["a", "b", "m", "n"]
HEADER = [*ABMN, "R (ohm)"]
ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
RING = 0.1 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]


@pytest.fixture
def save(tmp_path):
    def write(rows, delimiter=",", encoding="utf-8", end="\n"):
        lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
        (tmp_path / "survey").write_bytes((end.join(lines) + end).encode(encoding))
        return tmp_path / "survey"

    return write


def rows_of(disk, quads):
    """Each row has four electrodes and a resistance in ohms."""
    ohms = 1000 * disk.measure(quads).voltages
    return [[*quad, r] for quad, r in zip((quads + 1).tolist(), ohms.tolist(), strict=True)]


@pytest.fixture(scope="module")
def rows(disk):
    return rows_of(disk, disk.quads(rotated=True))


def check_series(disk, recording, growth, missing):
    frames = np.array(list(recording.frames()))
    assert np.isnan(frames).sum(axis=1).tolist() == missing
    expected = np.outer(growth, disk.predict(recording.first))
    np.testing.assert_allclose(frames, np.where(np.isnan(frames), np.nan, expected), 1e-6)


def unified(rows, names="r", values=lambda r: [r], points=RING, axes="x y"):
    return [
        f"{len(points)}# sensors",
        f"# {axes}".split(),
        *points.round(8).tolist(),
        f"{len(rows)}",
        f"#a b m n {names}".split(),
        *([*quad, *values(r)] for *quad, r in rows),
        "0",
    ]


UNIFIED = {
    "r": lambda r: [r],
    "i u": lambda r: [5e-4, 5e-4 * r],
    "u/mV i/mA": lambda r: [2 * r, 2],
    "k rhoa": lambda r: [-3 / r, -3.0],
    "err i ip k r rhoa u valid": lambda r: [0.03, 0, 0, 2.5, r, 2.5 * r, "0.0e+00", 1],
}


def protocol(rows, string=lambda k: [k]):
    listed = ([i, *(x for k in quad for x in string(k)), r] for i, (*quad, r) in enumerate(rows, 1))
    return [f"{len(rows)}", *listed]


def packed(rows):
    return [f"{len(rows)}", *([10000 * a + b, 10000 * m + n, r] for a, b, m, n, r in rows)]


def reversed_currents(rows, swap=True, ohms=False, offset=None):
    standing = np.random.default_rng(0).normal(0, 40, 17)
    found = [[*ABMN, "I (mA)", "R (ohm)" if ohms else "U (mV)"]]
    for a, b, m, n, r in rows:
        back = [b, a, m, n, 0.4] if swap else [a, b, m, n, -0.4]
        for row, flow in ([a, b, m, n, 0.5], 0.5), (back, -0.4):
            volts = flow * r + (offset or standing[m] - standing[n])
            found.append([*row, volts / row[4] if ohms else volts])
    return found


FORMS = {
    **{name: lambda r, name=name: unified(r, name, UNIFIED[name]) for name in UNIFIED},
    "protocol": protocol,
    "one string": lambda r: protocol(r, lambda k: [1, 3 * k - 2]),
    "two strings": lambda r: protocol(r, lambda k: [(k + 7) // 8, (k - 1) % 8 + 1]),
    "packed": packed,
    "odd numbers": lambda r: [HEADER, *([47 + 2 * k for k in q] + [v] for *q, v in r)],
    "fifth cable": lambda r: [HEADER, *([64 + k for k in q] + [v] for *q, v in r)],
    "apparent": lambda r: [[*ABMN, "Rho (Ohm.m)", "K"], *([*q, 2 * v, 2] for *q, v in r)],
    "beside apparent": lambda r: [
        [*HEADER, "k", "rho (ohm m)"],
        *([*q, v, 1 + q[2] % 3, v * (1 + q[2] % 3)] for *q, v in r),
    ],
    "swapped pair": reversed_currents,
    "negative current": lambda r: reversed_currents(r, swap=False),
    "swapped, in ohms": lambda r: reversed_currents(r, ohms=True),
    "negative, in ohms": lambda r: reversed_currents(r, swap=False, ohms=True),
    "one large offset": lambda r: reversed_currents(r, offset=2500),
    "reversed afterwards": lambda r: (both := reversed_currents(r))[:1] + both[1::2] + both[2::2],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_survey_reads_alike_however_it_is_saved(save, disk, rows, form):
    disk.check(read(save(FORMS[form](rows), "\t")), 208)
    for seed in range(4):
        random = np.random.default_rng([seed, *form.encode()])
        delimiter = random.choice([",", ";", "\t", " ", "|"])
        title = random.choice(["", "# Linde, Süd", "Survey of 2024-05-06", "Tree 12"])
        lines = [
            r if isinstance(r, str) else delimiter.join(map(str, r)) for r in FORMS[form](rows)
        ]
        text = random.choice([str, str.upper, str.lower])("\n".join([title, *lines]))
        text = text.replace(".", ",") if delimiter == ";" and form != "apparent" else text
        encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        path = save(text.split("\n"), encoding=encoding, end=random.choice(["\n", "\r\n", "\r"]))
        disk.check(recording := read(path), 208)
        if form in UNIFIED:
            np.testing.assert_allclose(recording.centres, 100 * RING, atol=1e-5)


def test_only_the_coordinates_of_electrodes_in_use_are_kept(save, disk, rows):
    sparse = [[2 * k for k in quad] + [r] for *quad, r in rows]
    points = 1000 * np.c_[RING, np.full(16, 0.2)].repeat(2, axis=0) * np.tile([0.5, 1], 16)[:, None]
    recording = read(save(unified(sparse, points=points, axes="x/mm y/mm z/mm"), " "))
    disk.check(recording, 208)
    np.testing.assert_allclose(recording.whole().centres, points[1::2] / 10, atol=1e-6)


def test_coordinates_place_the_image_in_their_own_axes(save, rows):
    turned = RING[:, ::-1] + [0.3, 0]  # clockwise from +y, so the inclusion is at (32, 4)
    sizes = {"electrodes.width": 0.5, "conductivity.range": [0.3, 3]}
    own = polyeit.reconstruct(save(unified(rows, points=turned), " "), overrides=sizes)
    spare = {"electrodes.centres": (100 * turned).repeat(5, axis=0).tolist()}
    path = save(protocol(rows, lambda k: [1, 5 * k]), " ")
    for found in own, polyeit.reconstruct(path, overrides=sizes | spare):
        least = found.isel(cell=found["conductivity"].values.argmin())
        assert np.hypot(least["x"] - 32, least["y"] - 4) < 2.5


REFUSED = {
    "rhoa alone": (lambda r: unified(r, "rhoa"), "geometric factor"),
    "ohm metres": (lambda r: [[*ABMN, "value (ohm m)"], *r], "geometric factor"),
    "cut short": (lambda r: unified(r)[:-9], "announces 208 readings, but 200"),
    "no names": (lambda r: unified(r)[:19] + unified(r)[20:], "data.columns"),
    "a line": (lambda r: unified(r, points=np.c_[ANGLES, 0 * ANGLES]), "along one line"),
    "too few places": (lambda r: unified(r, points=RING[:15]), "only 15 have coordinates"),
    "infinity": (lambda r: unified([[1, 0, 3, 4, 1.5], *r]), "remote"),
    "remote": (lambda r: [HEADER, *([a, 0, m, n, v] for a, _, m, n, v in r)], "remote.*centres"),
    "more columns": (lambda r: ["208", *([*row, 0.1] for row in protocol(r)[1:])], "data.columns"),
    "packed, no count": (lambda r: packed(r)[1:], "10000 a"),
    "positions": (lambda r: [[*(f"x{k}(m)" for k in "ABMN"), "U (mV)"], *r], "positions"),
    "fractions": (lambda r: [HEADER, *([k / 4 for k in q] + [v] for *q, v in r)], "positions"),
    "second ring": (
        lambda r: [HEADER, *([k + 16 for k in q] + [v] for *q, v in r)],
        "electrodes.count to 16",
    ),
    "flags": (lambda r: [[*HEADER, "flag"], *([*q, q[0] // 16] for q in r)], "name it valid"),
    "grades": (lambda r: [[*HEADER, "quality"], *([*q, q[0] % 2] for q in r)], "name it valid"),
    "a dropped frame": (
        lambda r: [["empty_U", "object"], *([q[4], 1.2 * q[4]] for q in r)],
        "'object' looks like another frame.*data.columns",
    ),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refusal_names_the_cause(save, rows, kind):
    make, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(save(make(rows), "\t"))


def test_the_remedies_work(save, disk, rows):
    disk.check(read(save(REFUSED["second ring"][0](rows)), electrodes=16), 208)
    assert read(save(REFUSED["second ring"][0](rows)), electrodes=32).first.electrodes == 32
    named = DataOptions(columns=(*ABMN, "voltage_ohm", "rejected"))
    disk.check(read(save(REFUSED["flags"][0](rows)), named), 195)
    named = DataOptions(columns=(*ABMN, "voltage_ohm", "skip"))
    disk.check(read(save(REFUSED["more columns"][0](rows)), named), 208)
    named = DataOptions(columns=("voltage",), voltage_unit="mV")
    check_series(disk, read(save(REFUSED["a dropped frame"][0](rows)), named), [1, 1.2], [0, 0])


def test_an_idle_electrode_keeps_its_place(save, disk, rows):
    disk.check(read(save([HEADER, *(row for row in rows if 7 not in row[:4])])), 156)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("valid", 1, 0),
        ("Use", "TRUE", "FALSE"),
        ("rejected", "", "x"),
        ("status", "OK", "Rejected"),
        ("remark", "no error", "bad contact"),
        ("err", 0.02, 0.9),
        ("Error (%)", 0.2, 40),
        ("err (ohm)", 0.1, 500),
    ],
)
def test_rejected_rows_are_left_out(save, disk, rows, name, good, bad):
    marked = [[*r, good] if k % 20 else [*r[:4], 1.5 * r[4], bad] for k, r in enumerate(rows)]
    disk.check(read(save([[*HEADER, name], *marked])), 197)
    disk.check(read(save([[*HEADER, name], *([*row, good] for row in rows)])), 208)


def test_small_stated_errors_reject_nothing(save, disk, rows):
    errors = np.geomspace(1e-4, 0.04, 208)
    disk.check(read(save([[*HEADER, "err"], *map(np.append, rows, errors)])), 208)


def test_a_reading_without_its_reverse_is_left_out(save, disk, rows):
    header, *body = reversed_currents(rows)
    disk.check(read(save([header, *body[:30], *body[31:]])), 207)
    check_series(disk, read(save([header, *body, *body[:30], *body[31:]])), [1, 1], [0, 1])


def test_magnitudes_and_an_opposite_drive_are_not_paired(save, disk, rows):
    both = [[*pair, m, n, abs(r)] for a, b, m, n, r in rows for pair in ((a, b), (b, a))]
    disk.check(read(save([HEADER, *both])), 416)
    disk.check(read(save([HEADER, *rows_of(disk, disk.quads(drive=7))])), 192)


@pytest.mark.parametrize("by_level", [False, True])
@pytest.mark.parametrize("column", ["date", "frame", None])
def test_frames_may_lack_some_readings(save, disk, rows, column, by_level):
    rows = [rows[k] for k in np.arange(208).reshape(16, 13).T.ravel()] if by_level else rows
    lacking, table = [(0, 50), (7, 8, 207), (1, 100, 206, 207)], [[column, *HEADER][not column :]]
    for frame, gone in enumerate(lacking, 1):
        stamp = {"date": [f"2024-03-0{frame}"], "frame": [frame], None: []}[column]
        table += [[*stamp, *q, frame * r] for k, (*q, r) in enumerate(rows) if k not in gone]
    check_series(disk, recording := read(save(table)), [1, 2, 3], [2, 3, 4])
    assert column != "date" or recording.times.tolist() == [0, 86400, 172800]


def test_blocks_of_a_protocol_are_a_series(save, disk, rows):
    later = [[*quad, 2 * r] for *quad, r in rows[:90] + rows[92:]]
    check_series(disk, read(save(protocol(rows) + protocol(later))), [1, 2], [0, 2])


@pytest.mark.parametrize(("start", "end"), [(94, 832), (91, 832), (3, 832), (200, 700), (94, 718)])
def test_a_log_that_starts_within_a_frame(save, disk, rows, start, end):
    log = [[*quad, growth * r] for growth in (1, 2, 3, 4) for *quad, r in rows]
    recording = read(save([HEADER, *log[start:end]]))
    growth = [2, 3, 4][: end // 208 - 1]
    check_series(disk, recording, growth, [0] * len(growth))
    assert "first frame" in recording.warnings[0]


@pytest.mark.parametrize("blank", range(4))
def test_a_missing_time_leaves_the_others(save, rows, blank):
    header = ["time_ms", *("_".join(map(str, row[:4])) for row in rows)]
    table = [["" if k == blank else 50 * k, *(row[4] for row in rows)] for k in range(4)]
    np.testing.assert_allclose(read(save([header, *table])).times, [0, 0.05, 0.1, 0.15], atol=1e-9)


def test_phases_in_milliradians(save, disk, rows):
    lag, request = np.random.default_rng(0).uniform(25, 35, 208), Request(keep_complex=True)
    for name, sign in ("ip (mrad)", 1), ("phase_mrad", -1), ("-phase [mrad]", 1):
        first = load(save([[*HEADER, name], *map(np.append, rows, sign * lag)]), request).first
        np.testing.assert_allclose(first.voltages, disk.predict(first) * np.exp(-1e-3j * lag))
    with pytest.raises(InputError, match="milliradians"):
        load(save([[*HEADER, "phase"], *map(np.append, rows, -lag)]), request)
    disk.check(read(save([[*HEADER, "ip"], *map(np.append, rows, lag)])), 208)


@pytest.mark.parametrize("count", [8, 16, 32])
def test_two_electrode_readings(save, make_disk, count):
    disk = make_disk(count)
    rows = rows_of(disk, np.tile(np.transpose(np.triu_indices(count, 1)), 2))
    for table in (
        [["source", "sink", "R (ohm)"], *(row[2:] for row in rows)],
        [["e1", "e2", "R (ohm)"], *(row[2:] for row in rows)],
        [["pair", "R (ohm)"], *([f"{a}-{b}", r] for a, b, _, _, r in rows)],
    ):
        disk.check(read(save(table)), len(rows))
    with pytest.raises(InputError, match="two-electrode"):
        read(save([[row[4] for row in rows]]))


def test_three_small_frames_are_not_taken_for_two_electrode_readings(save, make_disk):
    disk = make_disk(8)
    values = np.outer([1, 1.1, 1.2], disk.measure(disk.quads(rotated=True)).voltages)
    check_series(disk, read(save(np.abs(values).reshape(120, 1))), [1, 1.1, 1.2], [0, 0, 0])


@pytest.mark.parametrize("other", [RING, RING[::-1]], ids=["same", "mirrored"])
def test_a_folder_joins_only_surveys_of_the_same_electrodes(rows, save, tmp_path, other):
    (folder := tmp_path / "days").mkdir()
    for day, points in enumerate([RING, RING, RING, other]):
        save(unified(rows, points=points), delimiter=" ").rename(folder / f"day{day}.ohm")
    if other is RING:
        assert polyeit.read(folder).voltages.shape == (4, len(rows))
    else:
        with pytest.raises(InputError, match="another set-up"):
            polyeit.read(folder)


@pytest.mark.parametrize(
    ("title", "told", "scale"),
    [
        ("# coordinates in feet", {}, 100 / 30.48),
        ("# Positions (cm)", {}, 100),
        ("# a trunk 2 m tall", {}, 1),
        ("# lime", {"electrodes.centres_unit": "mm"}, 1000),
    ],
)
def test_the_unit_of_a_surveys_coordinates_may_stand_elsewhere(rows, save, title, told, scale):
    found = polyeit.read(save([title, *unified(rows, points=scale * RING)], " "), overrides=told)
    np.testing.assert_allclose(found.centres, 100 * RING, atol=1e-5)


def test_map_coordinates_give_the_same_image_and_another_numbering_is_refused(rows, save):
    told = {"conductivity.rings": 3, "electrodes.width": 0.5, "fit.probes": 0}
    surveys = [
        polyeit.read(save(unified(rows, points=points), " "))
        for points in (RING, RING + np.array([5.6e5, 5.6e6]), np.roll(RING, 4, axis=0))
    ]
    near, far = (polyeit.reconstruct(survey, overrides=told) for survey in surveys[:2])
    np.testing.assert_allclose(far.conductivity, near.conductivity, rtol=0.02)
    np.testing.assert_allclose(far.y - 5.6e8, near.y, atol=0.02)
    with pytest.raises(InputError, match="elsewhere than the reference"):
        polyeit.reconstruct(surveys[0], reference=surveys[2], overrides=told)
