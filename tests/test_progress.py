import io
import time

import pytest

from polyeit import progress as module
from polyeit.imaging.effort import is_very_long, remedies
from polyeit.imaging.progress import progress
from polyeit.imaging.settings.loader import load_settings


def test_a_slow_first_step_does_not_enter_the_estimate():
    """The first of 5,000 steps takes 4 s, and the others 10 s in all."""
    work, estimates = progress(total=5000), {}
    for second in range(14):
        work.done = 0 if second < 4 else 1 + 500 * (second - 4)
        if (left := work.seconds_left(second)) is not None:
            estimates[second] = left
    assert estimates
    assert estimates == pytest.approx({second: 14 - second for second in estimates}, abs=0.01)


def test_one_long_step_shows_a_line_and_its_advice_once(monkeypatch):
    monkeypatch.setattr("sys.__stderr__", screen := io.StringIO())
    monkeypatch.delenv("POLYEIT_PROGRESS")
    for name in ("_DELAY", "_INTERVAL", "_VERY_LONG"):
        monkeypatch.setattr(module, name, 0.001)
    with progress(description="tank\x1b.mat", advice="Do less."), progress(description="fitting"):
        while screen.getvalue().count(": fitting") < 3:
            time.sleep(0.001)
    assert screen.getvalue().count("Do less.") == 1
    assert "\x1b" not in screen.getvalue()


def test_a_job_that_will_be_very_long_is_known_from_its_settings():
    large = load_settings("solid", {"conductivity.layers": 40})
    assert is_very_long(large.setup, on_surrogate=False, samples=0)
    assert "conductivity.layers" in remedies(large, on_surrogate=False, samples=0)
    plain = load_settings(None, ())
    assert not is_very_long(plain.setup, on_surrogate=False, samples=0)
    assert is_very_long(plain.setup, on_surrogate=False, samples=2000)
    assert "--surrogate" in remedies(plain, on_surrogate=False, samples=2000)
