"""Lines of words above a table give what they plainly state, and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyeit.imaging.readers.read import read
from polyeit.numerics.common import InputError

HARMLESS = """\
Cucumber in a bucket
Current in a saline bath
# Opposite current pattern
Voltage data
Drive pattern adjacent
Measured voltage and current
Current 1 mA ± 2%
I = (1.00 ± 0.02) mA
Drive 1 mA +/- 5 uA
1 mA at 25,000 Hz
Multiplexed over 32 lines
Multiple runs: 4
Bench-scale vessel 20 cm
Scale model 3
Form factor 2
Gain checked 12.03.2021
Gain checked: 2021-03-12
Weight gain: 2 kg
Data of a box 20 cm x 10 cm x 100 mm
Voltages in 2 percent agar
Humidity (%): 40
Series E-7
Camera 640 pixels wide
SNR 70 dB
Sense resistor 47 ohm
Load 1 kOhm
Contact impedance in kOhm
Noise in uV
Ripple 3 mV
Electrode offset (mV): 12
Units: SI
Unit: PICU
K 4 mM, Na 135 mM
Na 140
Cambridge, MA 02139
Reno NV 89501
J. Smith, MA
Salem, MA
Second try, current pattern
Operator: Li Na
UV cured resin
PV loop 2
Ohm's law
Georg Ohm Institute
Water of 20 ohm m
Resistivity (ohm cm): 500
Scope 20 mV/div
Supply 5 V, 250 mA max
Stirrer 12 V 300 mA
Leakage current 10 uA
Max current 5 mA
Battery 2000 mAh
Mains 50 Hz
Sampled at 100 kHz
Current version: 2.1
Current temperature: 21.5
Tank (A)
Plan A, room 2A
Electrodes: 16
Temperature 21.5 °C
Conductivity 0.3 mS/cm
Started 10:30 am
Subject 4, 72 kg, 1.8 m
Firmware v2.1
Phase 2 trial
Time of day: noon
Real tank, no object
""".splitlines()


@pytest.fixture(scope="module")
def titled(tmp_path_factory, disk):
    """Reads a table of the disk's voltages under some lines."""
    path, quads = tmp_path_factory.mktemp("titles") / "table.csv", disk.quads(rotated=True)
    values = disk.measure(quads).voltages
    tables = {
        "labelled": ["a,b,m,n,voltage"]
        + [",".join(map(str, [*quad, v])) for quad, v in zip(quads + 1, values, strict=True)],
        "row": [",".join(map(str, values))],
        "column": list(map(str, values)),
    }

    def whole(form, *lines):
        path.write_text("\n".join([*lines, *tables[form]]) + "\n", "utf-8")
        return read(path).whole()

    return whole


def assert_same(found, plain):
    np.testing.assert_array_equal(found.voltages, plain.voltages)
    np.testing.assert_array_equal(found.currents, plain.currents)
    assert (found.frequency, found.calibrated, found.warnings) == (None, True, ())


@pytest.mark.parametrize("line", HARMLESS)
def test_a_harmless_title_changes_nothing(titled, line):
    for form in "labelled", "row", "column":
        assert_same(titled(form, line), titled(form))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(lines=st.lists(st.sampled_from([h for h in HARMLESS if "mA" not in h]), max_size=4))
def test_harmless_titles_hide_no_statement(titled, lines):
    found = titled("labelled", *lines, "Current 2 mA, values in mV")
    np.testing.assert_allclose(found.voltages, titled("labelled").voltages / 1000)
    assert found.currents.max() == 2


@pytest.mark.parametrize(
    ("line", "milliamps"),
    [
        ("Low noise, current 2 mA", 2),
        ("Low noise, 2 mA", 2),
        ("CURRENT 2 MA", 2),
        ("Current,2,mA", 2),
        ("Current (mA), 2", 2),
        ("Phantom 2mA 10kHz", 2),
        ("Current 2 mA +/- 0.1 mA", 2),
        ("Current 2 ± 0.1 mA", 2),
        ("Current ±2 mA", 2),
        ("Survey at 50 mA", 50),
        ("Injected current: 50 mA", 50),
        ("Salem MA 01970, drive 2 mA, leakage 5 uA", 2),
    ],
)
def test_a_plain_current_is_taken(titled, line, milliamps):
    assert titled("row", line).currents.max() == pytest.approx(milliamps)


@pytest.mark.parametrize(
    "line",
    [
        "Current 1-2 mA",
        "Trial 3 mV",
        "Gain of the amplifier: 20",
        "Scale: 100",
        "Scale factor 0.5",
        "Multiplied by 10",
        "Voltages of the tank x1000",
        "Second run (x100)",
        "Values in percent",
    ],
)
def test_what_may_change_the_readings_is_still_refused(titled, line):
    with pytest.raises(InputError, match=r"data\.(current|gain|voltage_unit)"):
        titled("row", line)
