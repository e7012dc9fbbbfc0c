import json
from pathlib import Path

import numpy as np

from polyeit.numerics.common import jsonable


def test_numpy_values_and_paths_become_strict_json():
    given = {
        1: np.array([[1.5, np.inf]]),
        "scalars": (np.int64(2), np.True_, np.float64("nan"), np.float32(0.5), np.str_("µ")),
        "file": Path("tank.mat"),
    }
    assert json.dumps(jsonable(given), ensure_ascii=False) == (
        '{"1": [[1.5, null]], "scalars": [2, true, null, 0.5, "µ"], "file": "tank.mat"}'
    )
