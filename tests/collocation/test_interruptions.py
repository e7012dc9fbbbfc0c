"""Real local runs, in processes of their own, stopped partway."""

import ipaddress
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import polyeit
from polyeit import InputError

SCRIPT = """
import signal, sys, polyeit
signal.signal(signal.SIGINT, signal.default_int_handler)
polyeit.solve_nodes(polyeit.Model(overrides={settings}), out=sys.argv[1])
"""


def chunks(stage):
    return {
        path: path.stat().st_mtime_ns for path in Path(stage.collocation).glob("pairs/c/*/0/0/0")
    }


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@pytest.fixture
def running(empty, wait_until):
    """The processes of a run that has finished its first chunks, the run itself first."""
    script = SCRIPT.format(settings=empty.settings | {"cluster.workers": 1})
    run = psutil.Popen(
        [sys.executable, "-c", script, empty.collocation],
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        wait_until(lambda: len(chunks(empty)) >= 2 or run.poll() is not None)
        yield [run, *run.children(recursive=True)]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def assert_resumes(stage, clean):
    finished = chunks(stage)
    with pytest.raises(InputError, match="is unfinished"):
        polyeit.project(stage.collocation)
    assert stage.run() <= 39 - len(finished)
    assert stage.told("Reused")
    assert finished.items() <= chunks(stage).items()
    assert not list(stage.folder.rglob("*.partial"))
    stage.assert_same(clean)


def test_a_second_run_is_refused_and_a_killed_one_resumes(running, empty, clean, wait_until):
    os.killpg(running[0].pid, signal.SIGSTOP)
    with pytest.raises(InputError, match="another polyeit run is using"):
        empty.run()
    running[0].kill()
    os.killpg(running[0].pid, signal.SIGCONT)
    wait_until(lambda: not alive(running))
    Path(empty.collocation, "pairs", f"0.{'a' * 32}.partial").write_text("half a chunk")
    assert_resumes(empty, clean)


def test_ctrl_c_leaves_no_process_and_the_run_resumes(running, empty, clean, wait_until):
    os.killpg(running[0].pid, signal.SIGINT)
    assert running[0].wait(60) != 0
    wait_until(lambda: not alive(running))
    assert_resumes(empty, clean)


def test_a_run_listens_on_loopback_and_outlives_a_killed_worker(running, empty, clean):
    listeners = {
        process: [c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
        for process in running
    }
    assert all(ipaddress.ip_address(ip).is_loopback for ips in listeners.values() for ip in ips)
    (worker,) = (process for process in running[1:] if listeners[process])
    worker.kill()
    assert len(chunks(empty)) < 33
    assert running[0].wait(120) == 0
    assert empty.run() == 0
    empty.assert_same(clean)
