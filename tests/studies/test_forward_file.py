import json

import numpy as np
import pytest

from polyeit.cli import main
from polyeit.numerics.forward.resistance import potentials, relative_error
from polyeit_studies.exact.disk import disk_resistance

STARTS, CONTACTS = np.array([0.2, 1.5, 3.0, 5.0]), np.array([0.3, 0.5, 0.7, 1.0])
CURRENTS = np.array([[1, 0], [-1, 2], [0, -3], [0, 1]])
PROBLEM = {
    "note": "A disk.",
    "radius": {"mean": 10, "cos": [], "sin": []},
    "electrode_start_angles": STARTS.tolist(),
    "electrode_width": 2,
    "contact_impedances": CONTACTS.tolist(),
    "conductivity": {"background": 0.5, "bumps": []},
    "currents": CURRENTS.tolist(),
}


@pytest.fixture
def forward(tmp_path, capsys):
    def run(content, *more, encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(PROBLEM | content)
        (tmp_path / "body.json").write_text(text, encoding)
        status, printed = main(["forward", str(tmp_path / "body.json"), *more]), capsys.readouterr()
        assert status == (2 if printed.err else 0)
        return printed.err or np.array(json.loads(printed.out)["potentials"])

    return run


def test_a_disk_gives_the_series(forward):
    exact = potentials(disk_resistance(10, 0.5, STARTS, 2, CONTACTS, 300), CURRENTS)
    assert relative_error(forward({}, "--mesh", "fine", encoding="utf-16"), exact) < 5e-4


def test_electrodes_may_come_in_any_order(forward):
    order = [0, 3, 1, 2]
    shuffled = {
        "electrode_start_angles": (STARTS[order] - [0, 2 * np.pi, 0, 0]).tolist(),
        "contact_impedances": CONTACTS[order].tolist(),
        "currents": CURRENTS[order].tolist(),
    }
    assert relative_error(forward(shuffled), forward({})[order]) < 1e-9


def test_turning_the_whole_body_changes_nothing(forward):
    def body(turn):
        wave, centre = np.exp(2j * turn), (4 + 2j) * np.exp(1j * turn)
        bump = {"centre": [centre.real, centre.imag], "std": 3, "log_amplitude": 1.5}
        return {
            "radius": {"mean": 10, "cos": [0, wave.real], "sin": [0, wave.imag]},
            "electrode_start_angles": (STARTS + turn).tolist(),
            "conductivity": {"background": 0.5, "bumps": [bump]},
        }

    upright = forward(body(0.0))
    assert relative_error(forward(body(np.pi / 4)), upright) < 2e-3
    assert relative_error(forward({}), upright) > 0.05


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: not valid JSON"),
        ('{"radius":\n', "line 2: not valid JSON"),
        ("[1]", "the file should be an object"),
        ("{}", "radius is missing"),
        ('{"radius": 1, "radius": 2}', "radius is given twice"),
        ({"radius": {"mean": 10, "coss": [1]}}, "radius.coss is not a known key"),
        ({"radius": {"mean": 10, "cos": [11]}}, "radius is not positive"),
        ({"electrode_width": "2"}, "electrode_width should be a valid number"),
        ({"electrode_width": 14}, "overlap"),
        ({"electrode_width": 1e-5}, "spans under"),
        ({"electrode_start_angles": [0, 90, 180, 270]}, "radians"),
        ({"electrode_start_angles": [0] * 65}, "at most 64"),
        ({"contact_impedances": [1, 1, 0, 1]}, "contact_impedances[2] should be greater"),
        ({"contact_impedances": [1, 1, np.nan, 1]}, "contact_impedances[2] should be"),
        ({"contact_impedances": [1]}, "4 electrodes have 1 contact_impedances"),
        ({"currents": CURRENTS.T.tolist()}, "one row an electrode"),
        ({"currents": [[1, 1], [-1, 0], [0, 0], [0, 0]]}, "column 2 do not sum to zero"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_cause(forward, content, cause):
    (message,) = forward(content).splitlines()
    assert "body.json" in message
    assert cause in message
