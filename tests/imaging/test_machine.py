import os

import pytest

from polyeit.imaging.machine import cores


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cores cannot be allotted")
def test_only_the_allotted_cores_count():
    allotted = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allotted)})
    try:
        assert cores() == 1
    finally:
        os.sched_setaffinity(0, allotted)
