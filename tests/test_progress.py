import io
import re
import threading
import time

import pytest

from polyeit.imaging import progress as module
from polyeit.imaging.progress import progress


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setattr("sys.__stderr__", screen := io.StringIO())
    monkeypatch.delenv("POLYEIT_PROGRESS")
    for name in ("_DELAY", "_TICK"):
        monkeypatch.setattr(module, name, 0.001)
    return screen


def lines(screen, start):
    return [line.strip() for line in screen.getvalue()[start:].split("\r")]


def wait_for(screen, pattern, times=1):
    """Until so many more lines match."""
    deadline, start = time.monotonic() + 10, screen.tell()
    while sum(bool(re.fullmatch(pattern, line)) for line in lines(screen, start)) < times:
        assert time.monotonic() < deadline, screen.getvalue()[-200:]
        time.sleep(0.001)


def test_a_bar_shows_the_share_that_is_done(screen):
    for share in progress(iter([0, 25, 50, 75]), 4, "Frames"):
        wait_for(screen, rf"{share}%\|.*\| \d\d:\d\d spent, .* left  Frames")
    assert screen.getvalue().endswith(" \r")


def test_one_long_step_ticks_until_it_ends(screen):
    before = set(threading.enumerate())
    with progress(description="tank\x1b.mat"):
        wait_for(screen, r"00:0\d spent  tank\\x1b.mat", times=3)
    assert "\x1b" not in screen.getvalue()
    assert set(threading.enumerate()) <= before


def test_nested_work_shares_one_line_and_its_outermost_count_is_shown(screen):
    with progress(description="tank.mat"):
        for share in progress([0, 50], description="Frames"):
            with progress(total=1, description="Sampling"):
                wait_for(screen, f"{share}%.* tank.mat: Frames", times=3)
        wait_for(screen, ".* spent  tank.mat")
    assert "Sampling" not in screen.getvalue()
    assert "\n" not in screen.getvalue()


def test_quick_counted_work_does_not_hide_the_long_step_round_it(screen, monkeypatch):
    with progress(description="Stage"):
        monkeypatch.setattr(module, "_DELAY", 60)
        with progress(total=2, description="Frames"):
            wait_for(screen, ".* spent  Stage", times=2)
    assert "Frames" not in screen.getvalue()


@pytest.mark.parametrize(("delay", "wanted"), [(60, "1"), (0.001, "0")], ids=["quick", "hidden"])
def test_work_that_is_not_drawn_is_still_counted(screen, monkeypatch, delay, wanted):
    monkeypatch.setattr(module, "_DELAY", delay)
    monkeypatch.setenv("POLYEIT_PROGRESS", wanted)
    with progress(total=1, description="Sampling") as bar:
        for share in (0.25, 0.75):
            time.sleep(0.005)
            bar.update(share - bar.done)
    assert bar.done == 0.75
    assert screen.getvalue() == ""
